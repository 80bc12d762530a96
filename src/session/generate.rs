//! Generating keys and key pairs.

use std::time::{Duration, Instant};

use cryptoki_sys::*;

use super::background::Job;
use super::{Module, Parameters, Request, Session};
use crate::error::Result;
use crate::mechanism::{Mechanism, PairMaterial, Progress};
use crate::object::{Attributes, Origin};
use crate::os::gate;

/// The least time between two surrender callbacks.
const SURRENDER_INTERVAL: Duration = Duration::from_millis(1);

#[derive(Clone, Copy)]
pub struct Pair<T> {
    pub public: T,
    pub private: T,
}

/// A key pair that has been asked for.
pub(super) struct Order {
    mechanism: &'static Mechanism,
    templates: Pair<Attributes>,
}

impl Order {
    pub fn try_clone(&self) -> Result<Self> {
        let Pair { public, private } = &self.templates;
        let templates = Pair { public: public.try_clone()?, private: private.try_clone()? };
        Ok(Self { mechanism: self.mechanism, templates })
    }

    pub fn generate(&self, progress: Progress) -> Result<PairMaterial> {
        let Pair { public, private } = &self.templates;
        self.mechanism.family.generate_pair(public, private, progress)
    }
}

impl Module {
    /// In an asynchronous session, slow work fails with `CKR_PENDING` and goes on.
    pub fn generate_pair<'a>(
        &self,
        handle: CK_SESSION_HANDLE,
        request: Request<impl Parameters<'a>>,
        templates: Pair<Attributes>,
    ) -> Result<Pair<CK_OBJECT_HANDLE>> {
        let mut session = self.session(handle)?;
        let order = session.order(request, templates)?;
        if !order.mechanism.family.is_slow() {
            let material = order.generate(&mut || true)?;
            return session.add_pair(order, material);
        }
        if session.flags & CKF_ASYNC_SESSION != 0 {
            session.job = Some(Job::start(&session, order)?);
            refuse!(CKR_PENDING, "the key pair is being generated");
        }

        // The callback may call the module, so the session must be free meanwhile.
        let (notify, cancellations) = (session.notify.clone(), session.cancellations);
        drop(session);
        let mut surrendered: Option<Instant> = None;
        let is_wanted =
            || self.sessions.get(handle).is_some_and(|s| s.cancellations == cancellations);
        let material = order.generate(&mut || {
            let is_due = surrendered.is_none_or(|then| then.elapsed() >= SURRENDER_INTERVAL);
            // With its session, the application may have let go of the callback's data.
            let notify = notify.as_ref().filter(|_| is_due && is_wanted());
            let goes_on = gate::outside(|| notify.is_none_or(|notify| notify(handle)));
            if is_due {
                surrendered = Some(Instant::now());
            }
            goes_on && is_wanted()
        });
        self.session_again(handle)?.add_pair(order, material?)
    }
}

impl Session {
    pub fn generate_key<'a>(
        &mut self,
        request: Request<impl Parameters<'a>>,
        template: Attributes,
    ) -> Result<CK_OBJECT_HANDLE> {
        let mechanism = self.slot.mechanisms.find(request.id, CKF_GENERATE)?;
        let params = request.params.read(mechanism.layout)?;
        check_template(&template, mechanism, None)?;
        self.check_may_hold(&template)?;
        let mut material = mechanism.family.generate_key(&params, &template)?;
        material.set_default(CKA_CLASS, CKO_SECRET_KEY);
        if let [key_type] = mechanism.key_types {
            material.set_default(CKA_KEY_TYPE, *key_type);
        }
        let key = self.new_object(template, material, Origin::Generated(mechanism.id))?;
        self.add(key)
    }

    /// Refuses at once what would be refused after the work.
    fn order<'a>(
        &self,
        request: Request<impl Parameters<'a>>,
        templates: Pair<Attributes>,
    ) -> Result<Order> {
        ensure!(
            self.job.as_ref().is_none_or(|job| job.is_over()),
            CKR_OPERATION_ACTIVE,
            "a key pair is still pending"
        );
        // GnuTLS 3.7 asks for an Ed25519 pair by the name of the signature.
        let id = if request.id == CKM_EDDSA { CKM_EC_EDWARDS_KEY_PAIR_GEN } else { request.id };
        let mechanism = self.slot.mechanisms.find(id, CKF_GENERATE_KEY_PAIR)?;
        request.params.read(mechanism.layout)?;
        check_template(&templates.public, mechanism, Some(CKO_PUBLIC_KEY))?;
        check_template(&templates.private, mechanism, Some(CKO_PRIVATE_KEY))?;
        self.check_may_hold(&templates.public)?;
        self.check_may_hold(&templates.private)?;
        ensure!(
            self.user().is_some() || templates.private.contains(CKA_PRIVATE),
            CKR_USER_NOT_LOGGED_IN,
            "a private key is a private object by default, which only the user can make"
        );
        Ok(Order { mechanism, templates })
    }

    pub(super) fn add_pair(
        &mut self,
        Order { mechanism, templates }: Order,
        material: PairMaterial,
    ) -> Result<Pair<CK_OBJECT_HANDLE>> {
        let half = |class: CK_OBJECT_CLASS, template, material: Attributes| {
            let material =
                material.with(CKA_CLASS, class).with(CKA_KEY_TYPE, mechanism.key_types[0]);
            self.new_object(template, material, Origin::Generated(mechanism.id))
        };
        let public = half(CKO_PUBLIC_KEY, templates.public, material.public)?;
        let private = half(CKO_PRIVATE_KEY, templates.private, material.private)?;
        self.policy().check_pair(&public, &private)?;
        let handles = self.add_all(vec![public, private])?;
        Ok(Pair { public: handles[0], private: handles[1] })
    }
}

/// A template need not give the class and type that the mechanism makes, but cannot give others.
fn check_template(
    template: &Attributes,
    mechanism: &Mechanism,
    class: Option<CK_OBJECT_CLASS>,
) -> Result<()> {
    let is_made =
        |key_type| mechanism.key_types.is_empty() || mechanism.key_types.contains(&key_type);
    ensure!(
        template.ulong(CKA_KEY_TYPE).is_none_or(is_made)
            && template.ulong(CKA_CLASS).zip(class).is_none_or(|(given, made)| given == made),
        CKR_TEMPLATE_INCONSISTENT,
        "{} does not make keys of the template's class and type",
        mechanism.name
    );
    Ok(())
}
