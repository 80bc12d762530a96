//! Generating keys and key pairs.

use cryptoki_sys::*;

use crate::error::Result;
use crate::mechanism::{Mechanism, PairMaterial, Progress};
use crate::object::key::edwards;
use crate::object::{Attributes, Origin};
use crate::session::caller::Caller;
use crate::session::key_use::KeyAccess;
use crate::session::{ObjectHandle, Pair, Request};

pub(crate) fn generate_key(
    access: &mut KeyAccess,
    request: Request,
    template: Attributes,
) -> Result<ObjectHandle> {
    let caller = access.caller();
    let mechanism = caller.mechanism(request.id, CKF_GENERATE)?;
    let params = request.params?;
    check_template(&template, mechanism, mechanism.key_types, None)?;
    caller.check_may_hold(&template)?;
    let mut material = mechanism.family.generate_key(&params, &template)?;
    material.set_default(CKA_CLASS, CKO_SECRET_KEY);
    if let [key_type] = mechanism.key_types {
        material.set_default(CKA_KEY_TYPE, *key_type);
    }
    let key = caller.new_object(template, material, Origin::Generated(mechanism.id))?;
    access.objects().add(caller, key)
}

/// A key pair that has been asked for.
pub(crate) struct PairRequest {
    mechanism: &'static Mechanism,
    templates: Pair<Attributes>,
}

impl PairRequest {
    /// Refuses at once what would be refused after the work.
    pub(crate) fn new(
        caller: &Caller,
        request: Request,
        templates: Pair<Attributes>,
    ) -> Result<Self> {
        // GnuTLS 3.7 asks for an Ed25519 pair by the name of the signature.
        let id = if request.id == CKM_EDDSA { CKM_EC_EDWARDS_KEY_PAIR_GEN } else { request.id };
        let mechanism = caller.mechanism(id, CKF_GENERATE_KEY_PAIR)?;
        request.params?;
        let made = &[key_type(mechanism, &templates)];
        check_template(&templates.public, mechanism, made, Some(CKO_PUBLIC_KEY))?;
        check_template(&templates.private, mechanism, made, Some(CKO_PRIVATE_KEY))?;
        caller.check_may_hold(&templates.public)?;
        caller.check_may_hold(&templates.private)?;
        ensure!(
            caller.user().is_some() || templates.private.contains(CKA_PRIVATE),
            CKR_USER_NOT_LOGGED_IN,
            "a private key is a private object by default, which only the user can make"
        );
        Ok(Self { mechanism, templates })
    }

    pub(crate) fn mechanism(&self) -> CK_MECHANISM_TYPE {
        self.mechanism.id
    }

    pub(crate) fn is_slow(&self) -> bool {
        self.mechanism.family.is_slow()
    }

    pub(crate) fn try_clone(&self) -> Result<Self> {
        let Pair { public, private } = &self.templates;
        let templates = Pair { public: public.try_clone()?, private: private.try_clone()? };
        Ok(Self { mechanism: self.mechanism, templates })
    }

    pub(crate) fn generate(&self, progress: Progress) -> Result<PairMaterial> {
        let Pair { public, private } = &self.templates;
        self.mechanism.family.generate_pair(public, private, progress)
    }

    pub(crate) fn add(
        self,
        access: &mut KeyAccess,
        material: PairMaterial,
    ) -> Result<Pair<ObjectHandle>> {
        let (Self { mechanism, templates }, caller) = (self, access.caller());
        let key_type = key_type(mechanism, &templates);
        let half = |class: CK_OBJECT_CLASS, template, material: Attributes| {
            let material = material.with(CKA_CLASS, class).with(CKA_KEY_TYPE, key_type);
            caller.new_object(template, material, Origin::Generated(mechanism.id))
        };
        let public = half(CKO_PUBLIC_KEY, templates.public, material.public)?;
        let private = half(CKO_PRIVATE_KEY, templates.private, material.private)?;
        caller.policy().check_pair(&public, &private)?;
        let handles = access.objects().add_all(caller, vec![public, private])?;
        Ok(Pair { public: handles[0], private: handles[1] })
    }
}

/// That of the mechanism, unless a template asks for the other type of an X25519 or X448 pair.
fn key_type(mechanism: &Mechanism, Pair { public, private }: &Pair<Attributes>) -> CK_KEY_TYPE {
    let (usual, is_possible) = (mechanism.key_types[0], |it| edwards::may_have_type(public, it));
    let asked = public.ulong(CKA_KEY_TYPE).or(private.ulong(CKA_KEY_TYPE));
    asked.filter(|asked| is_possible(*asked) && is_possible(usual)).unwrap_or(usual)
}

/// A template need not give the class and type that the mechanism makes, but cannot give others.
fn check_template(
    template: &Attributes,
    mechanism: &Mechanism,
    key_types: &[CK_KEY_TYPE],
    class: Option<CK_OBJECT_CLASS>,
) -> Result<()> {
    let is_made = |key_type| key_types.is_empty() || key_types.contains(&key_type);
    ensure!(
        template.ulong(CKA_KEY_TYPE).is_none_or(is_made)
            && template.ulong(CKA_CLASS).zip(class).is_none_or(|(given, made)| given == made),
        CKR_TEMPLATE_INCONSISTENT,
        "{} does not make keys of the template's class and type",
        mechanism.name
    );
    Ok(())
}
