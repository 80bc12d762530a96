//! The engine that works on the tokens itself, in this process.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;

use cryptoki_sys::*;

use super::faults::rule::Rule;
use super::{Engine, Options, info};
use crate::config::Config;
use crate::crypto::random;
use crate::error::{Error, Result};
use crate::limits;
use crate::mechanism::{Enabled, Output};
use crate::object::{Attributes, Object, Reading};
use crate::os::fork::OnlyThread;
use crate::os::{self, Queue, Wipe, gate};
use crate::session::audited::{self, Subject};
use crate::session::{self, *};
use crate::token::{Tokens, Who};

/// No process has this ID.
const NOWHERE: u32 = 0;

pub(crate) struct Local {
    application: Application,
    /// Tokens that others in the process use too. Without, each `C_Initialize` opens its own.
    shared: Option<Arc<Tokens>>,
    /// The process that has called `C_Initialize`. A child of `fork` may call it anew.
    initialized_in: AtomicU32,
    /// Held throughout initialising and finalising.
    transition: Queue,
}

impl Local {
    pub(crate) const fn new(shared: Option<Arc<Tokens>>) -> Self {
        Self {
            application: Application::new(),
            shared,
            initialized_in: AtomicU32::new(NOWHERE),
            transition: Queue::new(1),
        }
    }

    pub(super) fn application(&self) -> &Application {
        &self.application
    }

    /// As `C_Initialize` has read it.
    pub(super) fn config(&self) -> Result<Arc<Config>> {
        Ok(self.application.slots()?.tokens().config.clone())
    }

    fn shut_down(&self) {
        self.initialized_in.store(NOWHERE, SeqCst);
        self.application.detach(|tokens| {
            if self.shared.is_none() {
                tokens.disconnect();
            }
        });
    }

    /// For calls that make, copy or move a key.
    fn with_keys<T>(
        &self,
        session: SessionHandle,
        work: impl FnOnce(&mut Session) -> Result<T>,
    ) -> Result<T> {
        Wipe::Deep.after(|| work(&mut *self.application.session(session)?))
    }

    /// As [`Self::with_keys`], with a record in the audit trail.
    fn recorded<T>(
        &self,
        session: SessionHandle,
        subject: Subject,
        work: impl FnOnce(&mut Session) -> Result<T>,
    ) -> Result<T> {
        self.with_keys(session, |session| audited::call(session, subject, work))
    }
}

impl Engine for Local {
    fn initialize(&self, options: Options) -> Result<()> {
        let _turn = self.transition.wait();
        let process = std::process::id();
        ensure!(
            self.initialized_in.load(SeqCst) != process,
            CKR_CRYPTOKI_ALREADY_INITIALIZED,
            "the library is initialised already"
        );
        // This also ends a `C_Finalize` of the parent's that a fork has cut short.
        self.shut_down();
        crate::crypto::aws_lc::init();
        os::named_counters::prepare(limits::NONCE_COUNTERS);
        let load = || Config::load(options.reserved.as_deref());
        let tokens = match &self.shared {
            Some(tokens) => tokens.clone(),
            None => Tokens::new(options.config.map_or_else(load, Ok)?)?.into(),
        };
        let mechanisms = Enabled::new(&tokens.config)?;
        // A wrapper applies the rules, but a bad one is a fault of the configuration.
        Rule::all_of(&tokens.config)?;
        let Options { may_start_threads, peer, .. } = options;
        self.application.attach(Slots::new(tokens, mechanisms, may_start_threads, peer));
        self.initialized_in.store(process, SeqCst);
        Ok(())
    }

    fn finalize(&self) -> Result<()> {
        let _turn = self.transition.wait();
        self.check_initialized()?;
        Wipe::Full.after(|| self.shut_down());
        Ok(())
    }

    fn check_initialized(&self) -> Result<()> {
        self.application.check_attached()
    }

    fn library_info(&self) -> CK_INFO {
        info::library_info()
    }

    fn recover(&self, child: &OnlyThread) {
        self.application.recover(child);
    }

    fn disconnect(&self) {
        if let Ok(slots) = self.application.slots() {
            slots.tokens().disconnect();
        }
    }

    fn slot_list(&self, look_again: bool) -> Result<Vec<CK_SLOT_ID>> {
        Ok(self.application.slot_ids(look_again)?.into_iter().map(CK_SLOT_ID::from).collect())
    }

    fn ejected_slots(&self, look_again: bool) -> Result<Vec<CK_SLOT_ID>> {
        Ok(self.application.ejected_slots(look_again)?.into_iter().map(CK_SLOT_ID::from).collect())
    }

    fn slot_info(&self, slot: CK_SLOT_ID) -> Result<CK_SLOT_INFO> {
        info::slot_info(&self.application, slot)
    }

    fn token_info(&self, slot: CK_SLOT_ID) -> Result<CK_TOKEN_INFO> {
        info::token_info(&self.application, slot)
    }

    fn wait_for_slot_event(&self, block: bool) -> Result<CK_SLOT_ID> {
        self.application.wait_for_event(block).map(CK_SLOT_ID::from)
    }

    fn mechanism_list(&self, slot: CK_SLOT_ID) -> Result<Vec<CK_MECHANISM_TYPE>> {
        info::mechanism_list(&self.application, slot)
    }

    fn mechanism_info(&self, slot: CK_SLOT_ID, id: CK_MECHANISM_TYPE) -> Result<CK_MECHANISM_INFO> {
        info::mechanism_info(&self.application, slot, id)
    }

    fn init_token(&self, slot: CK_SLOT_ID, so_pin: Pin, label: &[u8]) -> Result<()> {
        Wipe::Full.after(|| session::init_token(&self.application, slot, so_pin, label))
    }

    fn open_session(
        &self,
        slot: CK_SLOT_ID,
        flags: CK_FLAGS,
        notify: Option<Notify>,
    ) -> Result<SessionHandle> {
        self.application.open_session(slot, flags, notify)
    }

    fn close_session(&self, session: SessionHandle) -> Result<()> {
        self.application.close_session(session)
    }

    fn close_all_sessions(&self, slot: CK_SLOT_ID) -> Result<()> {
        Wipe::Full.after(|| self.application.close_all_sessions(slot))
    }

    fn session_info(&self, session: SessionHandle) -> Result<CK_SESSION_INFO> {
        let caller = &self.application.session(session)?.caller;
        let slot = caller.slot().id().into();
        Ok(CK_SESSION_INFO {
            slotID: slot,
            state: caller.state(),
            flags: caller.flags(),
            ulDeviceError: 0,
        })
    }

    fn cancel(&self, session: SessionHandle, flags: CK_FLAGS) -> Result<()> {
        self.application.cancel(session, flags)
    }

    fn reject(&self, session: SessionHandle, call: Call, cause: Error) -> Error {
        // The arguments that were read may have held a key.
        let result =
            Wipe::Deep.after(|| self.application.session(session)?.operations.reject(call, cause));
        result.expect_err("a rejected call fails")
    }

    fn log_in(
        &self,
        session: SessionHandle,
        user_type: CK_USER_TYPE,
        name: &[u8],
        pin: Pin,
    ) -> Result<()> {
        let log_in = || login::log_in(&self.application, session, user_type, name, pin);
        Wipe::Full
            .after(|| audited_pins::log_in(&self.application, session, (user_type, name), log_in))
    }

    fn log_out(&self, session: SessionHandle) -> Result<()> {
        Wipe::Full.after(|| login::log_out(&self.application, session))
    }

    fn init_pin(&self, session: SessionHandle, pin: Pin) -> Result<()> {
        let set = || Wipe::Full.after(|| login::init_pin(&self.application, session, pin));
        audited_pins::set_pin(&self.application, session, "C_InitPIN", Some(Who::User), set)
    }

    fn set_pin(&self, session: SessionHandle, old: Pin, new: Pin) -> Result<()> {
        let set = || Wipe::Full.after(|| login::set_pin(&self.application, session, old, new));
        audited_pins::set_pin(&self.application, session, "C_SetPIN", None, set)
    }

    fn create_object(&self, session: SessionHandle, template: Attributes) -> Result<ObjectHandle> {
        self.recorded(session, Subject::new("C_CreateObject"), |session| {
            session.objects.create(&session.caller, template)
        })
    }

    fn copy_object(
        &self,
        session: SessionHandle,
        object: ObjectHandle,
        template: Attributes,
    ) -> Result<ObjectHandle> {
        self.recorded(session, Subject::new("C_CopyObject").with(&[object]), |session| {
            keys::copy(&mut session.key_access(), object, template)
        })
    }

    fn destroy_object(&self, session: SessionHandle, object: ObjectHandle) -> Result<()> {
        let session = &mut *self.application.session(session)?;
        session.operations.forget_spare();
        audited::call(session, Subject::new("C_DestroyObject").about(object), |session| {
            session.objects.destroy(&session.caller, object)
        })
    }

    fn object_size(&self, session: SessionHandle, object: ObjectHandle) -> Result<usize> {
        let Session { caller, objects, .. } = &mut *self.application.session(session)?;
        Ok(objects.get(caller, object)?.size())
    }

    fn read_attributes(
        &self,
        session: SessionHandle,
        object: ObjectHandle,
        wanted: &[CK_ATTRIBUTE_TYPE],
        answer: &mut dyn FnMut(Reading),
    ) -> Result<()> {
        session::read_attributes(
            &mut self.application.session(session)?.key_access(),
            object,
            wanted,
            answer,
        )
    }

    fn describe_object(&self, session: SessionHandle, object: ObjectHandle) -> Result<Object> {
        let Session { caller, objects, .. } = &mut *self.application.session(session)?;
        objects.get(caller, object)?.without_secrets()
    }

    fn set_attributes(
        &self,
        session: SessionHandle,
        object: ObjectHandle,
        template: Attributes,
    ) -> Result<()> {
        self.with_keys(session, |session| audited::set_attributes(session, object, template))
    }

    fn start_search(&self, session: SessionHandle, template: Option<Attributes>) -> Result<()> {
        login::retry_automatic(&self.application, session);
        let Session { caller, objects, .. } = &mut *self.application.session(session)?;
        objects.start_search(caller, template)
    }

    fn continue_search(
        &self,
        session: SessionHandle,
        most: usize,
        report: &mut dyn FnMut(ObjectHandle),
    ) -> Result<()> {
        let Session { caller, objects, .. } = &mut *self.application.session(session)?;
        objects.continue_search(caller, most, report)
    }

    fn end_search(&self, session: SessionHandle) -> Result<()> {
        self.application.session(session)?.objects.end_search()
    }

    fn apply(&self, session: SessionHandle, changes: Changes) -> Result<Vec<ObjectHandle>> {
        self.recorded(session, Subject::new("transaction"), |session| {
            session.operations.forget_spare();
            keys::apply(&mut session.key_access(), changes)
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
        let (session, mechanism) = (&mut *self.application.session(session)?, request.id);
        let Session { caller, objects, operations, .. } = session;
        operations
            .start(caller, objects, kind, request, key, signature)
            .inspect_err(|error| audited::refused_start(session, kind, mechanism, key, error))
    }

    fn absorb(&self, session: SessionHandle, kind: Kind, part: &[u8]) -> Result<()> {
        let session = &mut *self.application.session(session)?;
        if session.caller.is_audited() {
            return audited::absorb(session, kind, part);
        }
        session.operations.absorb(kind, part)
    }

    fn digest_key(&self, session: SessionHandle, key: ObjectHandle) -> Result<()> {
        audited::digest_key(&mut *self.application.session(session)?, key)
    }

    fn transform(
        &self,
        session: SessionHandle,
        kind: Kind,
        part: &[u8],
        output: &mut dyn Output,
    ) -> Result<()> {
        let session = &mut *self.application.session(session)?;
        if session.caller.is_audited() {
            return audited::transform(session, kind, part, output);
        }
        session.operations.transform(kind, part, output)
    }

    fn transform_with(
        &self,
        session: SessionHandle,
        kinds: [Kind; 2],
        part: &[u8],
        output: &mut dyn Output,
    ) -> Result<()> {
        let session = &mut *self.application.session(session)?;
        if session.caller.is_audited() {
            return audited::transform_with(session, kinds, part, output);
        }
        session.operations.transform_with(kinds, part, output)
    }

    fn finish(
        &self,
        session: SessionHandle,
        kind: Kind,
        whole: Option<&[u8]>,
        output: &mut dyn Output,
    ) -> Result<()> {
        let session = &mut *self.application.session(session)?;
        if session.caller.is_audited() {
            return audited::finish(session, kind, whole, output);
        }
        session.operations.finish(kind, whole, output)
    }

    fn verify(
        &self,
        session: SessionHandle,
        whole: Option<&[u8]>,
        signature: Option<&[u8]>,
    ) -> Result<()> {
        let session = &mut *self.application.session(session)?;
        if session.caller.is_audited() {
            return audited::verify(session, whole, signature);
        }
        session.operations.verify(whole, signature)
    }

    fn mechanism_of(&self, session: SessionHandle, kind: Kind) -> Result<CK_MECHANISM_TYPE> {
        self.application.session(session)?.operations.mechanism_of(kind)
    }

    fn message(
        &self,
        session: SessionHandle,
        part: MessagePart,
        result: MessageResult,
    ) -> Result<()> {
        let session = &mut *self.application.session(session)?;
        if session.caller.is_audited() {
            return audited::message(session, part, result);
        }
        session.operations.message(part, result)
    }

    fn end_messages(&self, session: SessionHandle, kind: Kind) -> Result<()> {
        self.application.session(session)?.operations.end_messages(kind)
    }

    fn save_state(&self, session: SessionHandle, output: &mut dyn Output) -> Result<()> {
        let Session { caller, operations, .. } = &mut *self.application.session(session)?;
        operations.save(caller, output)
    }

    fn restore_state(
        &self,
        session: SessionHandle,
        state: &[u8],
        keys: [ObjectHandle; 2],
    ) -> Result<()> {
        audited::restore(&mut *self.application.session(session)?, state, keys)
    }

    fn generate_key(
        &self,
        session: SessionHandle,
        request: Request,
        template: Attributes,
    ) -> Result<ObjectHandle> {
        self.recorded(session, Subject::new("C_GenerateKey").using(request.id), |session| {
            keys::generate_key(&mut session.key_access(), request, template)
        })
    }

    fn generate_pair(
        &self,
        session: SessionHandle,
        request: Request,
        templates: Pair<Attributes>,
    ) -> Result<Pair<ObjectHandle>> {
        Wipe::Deep.after(|| key_pairs::generate(&self.application, session, request, templates))
    }

    fn wrap_key(
        &self,
        session: SessionHandle,
        wrapping: Wrapping,
        key: ObjectHandle,
        output: &mut dyn Output,
    ) -> Result<()> {
        let function = wrapping.associated_data.map_or("C_WrapKey", |_| "C_WrapKeyAuthenticated");
        let keys = [wrapping.key, key];
        let subject = Subject::new(function).using(wrapping.request.id).with(&keys);
        self.with_keys(session, |session| {
            audited::call_with_output(session, subject, output, |session, output| {
                keys::wrap(&mut session.key_access(), wrapping, key, output)
            })
        })
    }

    fn unwrap_key(
        &self,
        session: SessionHandle,
        wrapping: Wrapping,
        wrapped: &[u8],
        template: Attributes,
    ) -> Result<ObjectHandle> {
        let function =
            wrapping.associated_data.map_or("C_UnwrapKey", |_| "C_UnwrapKeyAuthenticated");
        let keys = [wrapping.key];
        let subject = Subject::new(function).using(wrapping.request.id).with(&keys);
        self.recorded(session, subject, |session| {
            keys::unwrap(&mut session.key_access(), wrapping, wrapped, template)
        })
    }

    fn derive_key(
        &self,
        session: SessionHandle,
        request: Request,
        base: ObjectHandle,
        template: Attributes,
    ) -> Result<ObjectHandle> {
        self.recorded(
            session,
            Subject::new("C_DeriveKey").using(request.id).with(&[base]),
            |session| keys::derive(&mut session.key_access(), request, base, template),
        )
    }

    fn encapsulate_key(
        &self,
        session: SessionHandle,
        request: Request,
        key: ObjectHandle,
        template: Attributes,
        ciphertext: &mut dyn Output,
    ) -> Result<ObjectHandle> {
        let keys = [key];
        let subject = Subject::new("C_EncapsulateKey").using(request.id).with(&keys);
        self.recorded(session, subject, |session| {
            keys::encapsulate(&mut session.key_access(), request, key, template, ciphertext)
        })
    }

    fn decapsulate_key(
        &self,
        session: SessionHandle,
        request: Request,
        key: ObjectHandle,
        template: Attributes,
        ciphertext: &[u8],
    ) -> Result<ObjectHandle> {
        let keys = [key];
        let subject = Subject::new("C_DecapsulateKey").using(request.id).with(&keys);
        self.recorded(session, subject, |session| {
            keys::decapsulate(&mut session.key_access(), request, key, template, ciphertext)
        })
    }

    fn async_check(&self, session: SessionHandle, function: &[u8]) -> Result<()> {
        key_pairs::check_pending(&self.application, session, function)
    }

    fn async_complete(
        &self,
        session: SessionHandle,
        function: &[u8],
    ) -> Result<Pair<ObjectHandle>> {
        Wipe::Deep.after(|| key_pairs::complete(&self.application, session, function))
    }

    fn async_id(&self, session: SessionHandle, function: &[u8]) -> Result<CK_ULONG> {
        key_pairs::keep(&self.application, session, function)
    }

    fn async_join(&self, session: SessionHandle, function: &[u8], id: CK_ULONG) -> Result<()> {
        key_pairs::join(&self.application, session, function, id)
    }

    fn seed_random(&self, session: SessionHandle, seed: &[u8]) -> Result<()> {
        drop(self.application.session(session)?);
        random::mix_in(seed).map_err(|error| {
            refusal!(CKR_RANDOM_SEED_NOT_SUPPORTED, "the kernel takes no seed: {error}")
        })
    }

    fn generate_random(&self, session: SessionHandle, output: &mut [u8]) -> Result<()> {
        drop(self.application.session(session)?);
        Ok(gate::aside(|| random::fill(output))?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::Secret;
    use crate::engine::testing::*;

    fn sign(engine: &Local, session: SessionHandle, key: ObjectHandle) -> Result<Secret> {
        let mut mac = Secret::default();
        engine.start(session, Kind::Sign, hmac(), key, &[])?;
        engine.finish(session, Kind::Sign, Some(b"data"), &mut mac).map(|()| mac)
    }

    #[test]
    fn applications_share_a_token_but_no_login_or_handle() {
        let store = Store::new();
        let [(first, in_first), (second, in_second)] = [(); 2].map(|()| store.application());
        let first_key = log_in_and_find_key(&first, in_first);
        let mac = sign(&first, in_first, first_key).unwrap();

        // The key is in the shared cache by now.
        assert_eq!(second.session_info(in_second).unwrap().state, CKS_RW_PUBLIC_SESSION);
        assert_eq!(find_keys(&second, in_second), []);
        let second_key = log_in_and_find_key(&second, in_second);
        assert!(sign(&second, in_second, first_key).unwrap_err().is(CKR_KEY_HANDLE_INVALID));

        first.log_out(in_first).unwrap();
        assert!(sign(&first, in_first, first_key).unwrap_err().is(CKR_KEY_HANDLE_INVALID));
        first.finalize().unwrap();
        assert_eq!(sign(&second, in_second, second_key).unwrap(), mac);
    }

    #[test]
    fn an_application_sees_at_once_what_another_has_destroyed() {
        let store = Store::new();
        let [(first, in_first), (second, in_second)] = [(); 2].map(|()| store.application());
        let key = log_in_and_find_key(&first, in_first);
        sign(&first, in_first, key).unwrap();
        second.destroy_object(in_second, log_in_and_find_key(&second, in_second)).unwrap();
        assert!(sign(&first, in_first, key).unwrap_err().is(CKR_KEY_HANDLE_INVALID));
    }

    #[test]
    fn changes_are_refused_whole_if_a_search_no_longer_gives_what_they_expect() {
        let store = Store::new();
        let (engine, session) = store.application();
        let key = log_in_and_find_key(&engine, session);
        let changes = |expected: &[ObjectHandle]| Changes {
            expect: vec![(Attributes::default().with(CKA_CLASS, CKO_SECRET_KEY), expected.into())],
            copy: vec![(key, Attributes::default())],
            destroy: vec![key],
            ..Changes::default()
        };
        assert!(engine.apply(session, changes(&[])).unwrap_err().is(CKR_FUNCTION_REJECTED));
        assert_eq!(find_keys(&engine, session), [key]);
        let copies = engine.apply(session, changes(&[key])).unwrap();
        assert!(copies != [key] && find_keys(&engine, session) == copies);
    }

    /// The C API cannot ask for these, but the trait can.
    #[test]
    fn a_verification_never_hands_out_a_mac() {
        let store = Store::new();
        let (engine, session) = store.application();
        let (key, mut mac) = (log_in_and_find_key(&engine, session), Secret::default());
        for kind in [Kind::Verify, Kind::VerifySignature, Kind::MessageVerify] {
            engine.start(session, kind, hmac(), key, &[]).unwrap();
            let (position, params) = (Position::Whole, &hmac().params.unwrap());
            let part = MessagePart { kind, position, params, associated_data: &[], data: b"data" };
            let by_message = engine.message(session, part, MessageResult::Output(&mut mac));
            assert!(by_message.unwrap_err().is(CKR_ARGUMENTS_BAD));
            let at_once = engine.finish(session, kind, Some(b"data"), &mut mac);
            assert!(at_once.unwrap_err().is(CKR_ARGUMENTS_BAD));
        }
        assert!(mac.is_empty());
    }

    #[test]
    fn a_message_brings_only_what_its_function_has() {
        use crate::mechanism::params::Params;
        use {MessageResult::*, Position::*};
        let store = Store::new();
        let (engine, session) = store.application();
        let (key, kind) = (log_in_and_find_key(&engine, session), Kind::MessageSign);
        engine.start(session, kind, hmac(), key, &[]).unwrap();
        let params = &Params::None;
        let begin = MessagePart { kind, position: Begin, params, associated_data: &[], data: &[] };
        for (part, result, code) in [
            (MessagePart { position: Whole, ..begin }, Signature(&[0; 32]), CKR_ARGUMENTS_BAD),
            (MessagePart { data: b"data", ..begin }, Nothing, CKR_ARGUMENTS_BAD),
            (MessagePart { associated_data: b"data", ..begin }, Nothing, CKR_ARGUMENTS_BAD),
            (
                MessagePart { params: &Params::Ulong(1), ..begin },
                Nothing,
                CKR_MECHANISM_PARAM_INVALID,
            ),
        ] {
            assert!(engine.message(session, part, result).unwrap_err().is(code));
        }
        engine.message(session, begin, Nothing).unwrap();
    }

    #[test]
    fn a_description_has_no_secret_even_of_a_readable_key() {
        let store = Store::new();
        let (engine, session) = store.application();
        let key = log_in_and_find_key(&engine, session);
        let described = engine.describe_object(session, key).unwrap();
        assert!(!described.is_protected() && described.ulong(CKA_VALUE_LEN) == Some(32));
        assert!(!described.matches(&Attributes::default().with(CKA_VALUE, vec![7; 32])));
    }
}
