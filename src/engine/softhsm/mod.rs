//! The dialect of the drop-in for SoftHSM: its configuration, slot numbers, names, defaults and
//! leniencies, in front of the usual engine.

mod names;
mod slots;
mod templates;

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use cryptoki_sys::*;
use parking_lot::Mutex;

use self::slots::{Numbers, Place};
use self::templates::{complete, lenient};
use super::api::{Engine, Front, Options};
use super::info;
use super::local::Local;
use crate::config::{Config, SoftHsmSettings};
use crate::error::{Error, Result};
use crate::log::{self, Level};
use crate::mechanism::Output;
use crate::mechanism::name::Name;
use crate::object::{Attributes, Reading, Value};
use crate::os::{Wipe, fork};
use crate::session::{self, *};
use crate::store::SlotId;

const NEVER: u64 = u64::MAX;

pub(crate) struct SoftHsm {
    inner: &'static Local,
    numbers: Mutex<Numbers>,
    /// Under `library.reset_on_fork`, the first fork generation that must initialise again.
    ends_in_generation: AtomicU64,
}

impl SoftHsm {
    pub(crate) const fn new(inner: &'static Local) -> Self {
        let numbers = Mutex::new(Numbers::new());
        Self { inner, numbers, ends_in_generation: AtomicU64::new(NEVER) }
    }

    fn settings(&self) -> Result<SoftHsmSettings> {
        Ok(self.inner.config()?.softhsm.clone().unwrap_or_default())
    }

    fn place(&self, slot: CK_SLOT_ID) -> Result<Place> {
        self.numbers.lock().place(slot)
    }

    /// The application's ID for one of the engine's slots. Like SoftHSM, this gives none to a token
    /// that cannot be read, such as another user's.
    fn number(&self, inner: CK_SLOT_ID) -> Result<CK_SLOT_ID> {
        if let Some(known) = self.numbers.lock().id_of(inner) {
            return Ok(known);
        }
        let serial = match self.inner.token_info(inner) {
            Err(error) if error.is(CKR_TOKEN_NOT_PRESENT) => self.serial_of_ejected(inner)?,
            info => info?.serialNumber,
        };
        let wanted = SlotId::of_softhsm_serial(&serial).map_or(inner, CK_SLOT_ID::from);
        Ok(self.numbers.lock().add(inner, wanted))
    }

    /// What SoftHSM makes of a failure in a running operation.
    fn step_failed(&self, session: SessionHandle, kind: Kind, error: Error) -> Error {
        if error.is(CKR_USER_NOT_LOGGED_IN) {
            // No context login can come late. This fails only if the session has ended anyway.
            drop(self.inner.cancel(session, kind.flag()));
        }
        match kind {
            Kind::Decrypt => error.recode(CKR_DATA_LEN_RANGE, CKR_ENCRYPTED_DATA_LEN_RANGE),
            _ => error,
        }
    }

    fn serial_of_ejected(&self, inner: CK_SLOT_ID) -> Result<[u8; 16]> {
        let slots = self.inner.application().slots()?;
        Ok(slots.tokens().open(SlotId::new(inner)?)?.identity().serial)
    }

    /// The template of a key that `maker` unwraps or derives, and binds by its `own` template.
    fn complete_under(
        &self,
        (session, maker, own): (SessionHandle, ObjectHandle, CK_ATTRIBUTE_TYPE),
        class: CK_OBJECT_CLASS,
        template: Attributes,
    ) -> Result<Attributes> {
        // The call itself reports a bad handle, with its own code. An ejection is told only once.
        let maker = match self.inner.describe_object(session, maker) {
            Err(error) if error.is(CKR_DEVICE_REMOVED) => return Err(error),
            maker => maker.ok(),
        };
        Ok(complete(template, class, maker.as_ref().and_then(|maker| maker.template(own))))
    }
}

impl Front for SoftHsm {
    fn inner(&self) -> &dyn Engine {
        self.inner
    }

    fn initialize(&self, options: Options) -> Result<()> {
        // Even in a child of `fork`, which goes on with what it has inherited.
        ensure!(
            Front::check_initialized(self).is_err(),
            CKR_CRYPTOKI_ALREADY_INITIALIZED,
            "the library is initialised already"
        );
        let config = Config::load_softhsm()?;
        let resets = config.softhsm.as_ref().is_some_and(|softhsm| softhsm.resets_on_fork);
        self.inner.initialize(Options { config: Some(config), ..options })?;
        self.ends_in_generation.store(if resets { fork::generation() + 1 } else { NEVER }, SeqCst);
        *self.numbers.lock() = Numbers::new();
        // If the folder cannot be listed, each call that needs it says why.
        drop(Front::slot_list(self, true));
        Ok(())
    }

    fn check_initialized(&self) -> Result<()> {
        ensure!(
            fork::generation() < self.ends_in_generation.load(SeqCst),
            CKR_CRYPTOKI_NOT_INITIALIZED,
            "under library.reset_on_fork, a child must call C_Initialize"
        );
        self.inner.check_initialized()
    }

    fn library_info(&self) -> CK_INFO {
        names::library(self.inner.library_info())
    }

    fn slot_list(&self, look_again: bool) -> Result<Vec<CK_SLOT_ID>> {
        if look_again {
            for inner in self.inner.slot_list(true)? {
                if let Err(error) = self.number(inner) {
                    log::write(Level::Error, format_args!("a token is not listed: {error}"));
                }
            }
            self.numbers.lock().ensure_blank();
        }
        Ok(self.numbers.lock().list())
    }

    fn ejected_slots(&self, look_again: bool) -> Result<Vec<CK_SLOT_ID>> {
        let ejected = self.inner.ejected_slots(look_again)?;
        Ok(ejected.into_iter().filter_map(|inner| self.numbers.lock().id_of(inner)).collect())
    }

    fn slot_info(&self, slot: CK_SLOT_ID) -> Result<CK_SLOT_INFO> {
        let present = match self.place(slot)? {
            Place::Token(inner) => self.inner.slot_info(inner)?.flags & CKF_TOKEN_PRESENT,
            Place::Blank => CKF_TOKEN_PRESENT,
        };
        let is_removable = self.settings()?.is_removable;
        // The standard lets only a removable device be absent.
        let removable = if is_removable || present == 0 { CKF_REMOVABLE_DEVICE } else { 0 };
        Ok(names::slot(slot, present | removable))
    }

    fn token_info(&self, slot: CK_SLOT_ID) -> Result<CK_TOKEN_INFO> {
        Ok(names::token(match self.place(slot)? {
            Place::Token(inner) => self.inner.token_info(inner)?,
            Place::Blank => info::blank_token_info(&*self.inner.application().slots()?),
        }))
    }

    fn wait_for_slot_event(&self, block: bool) -> Result<CK_SLOT_ID> {
        loop {
            if let Ok(slot) = self.number(self.inner.wait_for_slot_event(block)?) {
                return Ok(slot);
            }
        }
    }

    fn mechanism_list(&self, slot: CK_SLOT_ID) -> Result<Vec<CK_MECHANISM_TYPE>> {
        let mut ids = match self.place(slot)? {
            Place::Token(inner) => self.inner.mechanism_list(inner)?,
            Place::Blank => self.inner.application().slots()?.mechanisms().ids(),
        };
        let listed = self.settings()?.mechanisms;
        ids.sort_by_cached_key(|id| listed.iter().position(|name| *name == Name(*id).to_string()));
        Ok(ids)
    }

    fn mechanism_info(&self, slot: CK_SLOT_ID, id: CK_MECHANISM_TYPE) -> Result<CK_MECHANISM_INFO> {
        match self.place(slot)? {
            Place::Token(inner) => self.inner.mechanism_info(inner, id),
            Place::Blank => info::offered_mechanism(self.inner.application(), id),
        }
    }

    fn init_token(&self, slot: CK_SLOT_ID, so_pin: Pin, label: &[u8]) -> Result<()> {
        if let Place::Token(inner) = self.place(slot)? {
            return self.inner.init_token(inner, so_pin, label);
        }
        // Each process has a blank token of its own, so none takes another's.
        let application = self.inner.application();
        let made = Wipe::Full.after(|| session::create_token(application, None, so_pin, label))?;
        self.numbers.lock().fill_blank(slot, made.into());
        Ok(())
    }

    fn open_session(
        &self,
        slot: CK_SLOT_ID,
        flags: CK_FLAGS,
        notify: Option<Notify>,
    ) -> Result<SessionHandle> {
        match self.place(slot)? {
            Place::Token(inner) => self.inner.open_session(inner, flags, notify),
            Place::Blank => refuse!(CKR_TOKEN_NOT_RECOGNIZED, "slot {slot} needs C_InitToken"),
        }
    }

    fn close_all_sessions(&self, slot: CK_SLOT_ID) -> Result<()> {
        match self.place(slot)? {
            Place::Token(inner) => self.inner.close_all_sessions(inner),
            Place::Blank => Ok(()),
        }
    }

    fn session_info(&self, session: SessionHandle) -> Result<CK_SESSION_INFO> {
        let info = self.inner.session_info(session)?;
        Ok(CK_SESSION_INFO { slotID: self.number(info.slotID)?, ..info })
    }

    fn reject(&self, session: SessionHandle, call: Call, cause: Error) -> Error {
        // A bad argument ends only a cipher.
        let call = match call {
            Call::Part(Kind::Digest | Kind::Sign | Kind::Verify)
            | Call::Whole(Kind::Digest | Kind::Sign | Kind::Verify) => Call::Other,
            call => call,
        };
        self.inner.reject(session, call, cause)
    }

    fn log_out(&self, session: SessionHandle) -> Result<()> {
        let result = self.inner.log_out(session);
        result.or_else(|error| if error.is(CKR_USER_NOT_LOGGED_IN) { Ok(()) } else { Err(error) })
    }

    fn create_object(&self, session: SessionHandle, template: Attributes) -> Result<ObjectHandle> {
        let class = template.ulong(CKA_CLASS).unwrap_or(CK_UNAVAILABLE_INFORMATION);
        self.inner.create_object(session, complete(template, class, None))
    }

    fn copy_object(
        &self,
        session: SessionHandle,
        object: ObjectHandle,
        template: Attributes,
    ) -> Result<ObjectHandle> {
        ensure!(
            template.bool(CKA_PRIVATE) != Some(false)
                || !self.inner.describe_object(session, object)?.is_private(),
            CKR_TEMPLATE_INCONSISTENT,
            "as in SoftHSM, the copy of a private object is private"
        );
        self.inner.copy_object(session, object, template)
    }

    fn read_attributes(
        &self,
        session: SessionHandle,
        object: ObjectHandle,
        wanted: &[CK_ATTRIBUTE_TYPE],
        answer: &mut dyn FnMut(Reading),
    ) -> Result<()> {
        let lists_mechanisms = wanted.contains(&CKA_ALLOWED_MECHANISMS)
            && self.inner.describe_object(session, object)?.key_type().is_some();
        let mut attributes = wanted.iter();
        self.inner.read_attributes(session, object, wanted, &mut |reading| match (
            attributes.next(),
            reading,
        ) {
            (Some(&CKA_ALLOWED_MECHANISMS), Reading::Absent) if lists_mechanisms => {
                answer(Reading::Value(&Value::Mechanisms(Vec::new())));
            }
            // `pkcs11-tool` would print it, and scripts look for "ID:" in what that prints.
            (Some(&CKA_UNIQUE_ID), _) => answer(Reading::Absent),
            (_, reading) => answer(reading),
        })
    }

    fn continue_search(
        &self,
        session: SessionHandle,
        most: usize,
        report: &mut dyn FnMut(ObjectHandle),
    ) -> Result<()> {
        // The profile objects come last, so a batch that is short of them is the last one too.
        self.inner.continue_search(session, most, &mut |handle| {
            if !session::is_profile(handle) {
                report(handle);
            }
        })
    }

    fn start(
        &self,
        session: SessionHandle,
        kind: Kind,
        request: Request,
        key: ObjectHandle,
        signature: &[u8],
    ) -> Result<()> {
        let started = self.inner.start(session, kind, lenient(request), key, signature);
        started.map_err(|error| error.recode(CKR_KEY_HANDLE_INVALID, CKR_OBJECT_HANDLE_INVALID))
    }

    fn absorb(&self, session: SessionHandle, kind: Kind, part: &[u8]) -> Result<()> {
        self.inner.absorb(session, kind, part).map_err(|it| self.step_failed(session, kind, it))
    }

    fn digest_key(&self, session: SessionHandle, key: ObjectHandle) -> Result<()> {
        // A bad handle does not end the digest.
        self.inner.mechanism_of(session, Kind::Digest)?;
        let found = self.inner.object_size(session, key);
        found.map_err(|error| error.recode(CKR_OBJECT_HANDLE_INVALID, CKR_KEY_HANDLE_INVALID))?;
        self.inner.digest_key(session, key)
    }

    fn transform(
        &self,
        session: SessionHandle,
        kind: Kind,
        part: &[u8],
        output: &mut dyn Output,
    ) -> Result<()> {
        let result = self.inner.transform(session, kind, part, output);
        result.map_err(|error| self.step_failed(session, kind, error))
    }

    fn finish(
        &self,
        session: SessionHandle,
        kind: Kind,
        whole: Option<&[u8]>,
        output: &mut dyn Output,
    ) -> Result<()> {
        let result = self.inner.finish(session, kind, whole, output);
        result.map_err(|error| self.step_failed(session, kind, error))
    }

    fn generate_key(
        &self,
        session: SessionHandle,
        request: Request,
        template: Attributes,
    ) -> Result<ObjectHandle> {
        let template = complete(template, templates::generated_class(request.id), None);
        self.inner.generate_key(session, lenient(request), template)
    }

    fn generate_pair(
        &self,
        session: SessionHandle,
        request: Request,
        templates: Pair<Attributes>,
    ) -> Result<Pair<ObjectHandle>> {
        let public = complete(templates.public, CKO_PUBLIC_KEY, None);
        let private = complete(templates.private, CKO_PRIVATE_KEY, None);
        self.inner.generate_pair(session, lenient(request), Pair { public, private })
    }

    fn wrap_key(
        &self,
        session: SessionHandle,
        wrapping: Wrapping,
        key: ObjectHandle,
        output: &mut dyn Output,
    ) -> Result<()> {
        let wrapping = Wrapping { request: lenient(wrapping.request), ..wrapping };
        self.inner.wrap_key(session, wrapping, key, output)
    }

    fn unwrap_key(
        &self,
        session: SessionHandle,
        wrapping: Wrapping,
        wrapped: &[u8],
        template: Attributes,
    ) -> Result<ObjectHandle> {
        let maker = (session, wrapping.key, CKA_UNWRAP_TEMPLATE);
        let template =
            self.complete_under(maker, templates::unwrapped_class(&template), template)?;
        let wrapping = Wrapping { request: lenient(wrapping.request), ..wrapping };
        self.inner.unwrap_key(session, wrapping, wrapped, template)
    }

    fn derive_key(
        &self,
        session: SessionHandle,
        request: Request,
        base: ObjectHandle,
        mut template: Attributes,
    ) -> Result<ObjectHandle> {
        if templates::is_softhsms_derivation(request.id) {
            let maker = (session, base, CKA_DERIVE_TEMPLATE);
            template = self.complete_under(maker, CKO_SECRET_KEY, template)?;
        }
        self.inner.derive_key(session, request, base, template)
    }
}
