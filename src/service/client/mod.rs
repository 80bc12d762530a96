//! The engine of an application that works through a server.

mod application;
mod connector;
mod link;
mod mirror;
mod numbering;
mod signing;
mod transport;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use cryptoki_sys::*;
use parking_lot::Mutex;

use self::application::Application;
use self::connector::NO_SESSION;
use self::mirror::Login;
use self::signing::{Init, Signing};
use super::wire::{self, Answer, Call, Mechanism, MessageEnd, frame};
use crate::crypto::Secret;
use crate::engine::{
    self, Changes, Engine, Kind, MessagePart, MessageResult, Notify, ObjectHandle, Options, Pair,
    Pin, Request, SessionHandle, Wrapping,
};
use crate::error::{Error, Result};
use crate::limits;
use crate::mechanism::Output;
use crate::object::{Attributes, Object, Reading};
use crate::os::fork::OnlyThread;
use crate::os::{Locked, Queue, Wipe, gate};

const EVENT_POLL: Duration = Duration::from_millis(200);

pub(crate) struct Client {
    /// With the process that has called `C_Initialize`. A child of `fork` may call it anew.
    application: Mutex<Option<(u32, Arc<Application>)>>,
    /// Held throughout initialising and finalising.
    transition: Queue,
    /// Of the tokens in which earlier applications of this process, or of its parent, had sessions.
    earlier_incarnations: Mutex<BTreeMap<CK_SLOT_ID, i64>>,
}

/// Takes the one kind of answer that a call can have.
macro_rules! answer {
    ($result:expr, $pattern:pat => $value:expr) => {
        match $result? {
            $pattern => Ok($value),
            _ => Err(unfit()),
        }
    };
    ($result:expr, $variant:ident) => {
        answer!($result, Answer::$variant(value) => value)
    };
}

impl Client {
    pub(crate) const fn new() -> Self {
        Self {
            application: Mutex::new(None),
            transition: Queue::new(1),
            earlier_incarnations: Mutex::new(BTreeMap::new()),
        }
    }

    fn application(&self) -> Result<Arc<Application>> {
        let application = self.application.lock().as_ref().map(|(_, it)| it.clone());
        application.ok_or_else(|| {
            refusal!(CKR_CRYPTOKI_NOT_INITIALIZED, "C_Initialize has not been called")
        })
    }

    fn shut_down(&self) {
        let Some((_, application)) = self.application.lock().take() else { return };
        self.earlier_incarnations.lock().extend(application.mirror().incarnations());
        Wipe::Shallow.after(|| application.end());
    }

    /// libp11 waits for ever if it cannot open its first session, as a worker of nginx would in an
    /// outage. So a token that is known gets one, and the next call reports the outage.
    fn open_without_server(&self, slot: CK_SLOT_ID, flags: CK_FLAGS) -> Option<SessionHandle> {
        let application = self.application().ok().filter(|_| flags & CKF_SERIAL_SESSION != 0)?;
        let own = application.mirror().incarnations().find(|(id, _)| *id == slot).map(|it| it.1);
        let incarnation = own.or_else(|| self.earlier_incarnations.lock().get(&slot).copied())?;
        application.open_detached(slot, flags, incarnation)
    }

    fn ask(&self, session: SessionHandle, call: Call) -> Result<Answer> {
        self.application()?.call(session, call, None)
    }

    fn tell(&self, session: SessionHandle, call: Call) -> Result<()> {
        self.ask(session, call).map(drop)
    }

    fn fill(&self, session: SessionHandle, call: Call, output: &mut dyn Output) -> Result<()> {
        self.application()?.call(session, call, Some(output)).map(drop)
    }

    /// For a call after which an earlier `Init` might not succeed again.
    fn change(&self, session: SessionHandle, call: Call) -> Result<Answer> {
        let application = self.application()?;
        application.send_held_back();
        let result = application.call(session, call, None);
        application.mirror().note_change();
        result
    }

    fn with_signing<T>(
        &self,
        session: SessionHandle,
        work: impl FnOnce(&mut Signing) -> T,
    ) -> Option<T> {
        Some(work(&mut self.application().ok()?.mirror().session(session)?.signing))
    }

    fn forget_objects(&self, session: SessionHandle, objects: &[ObjectHandle]) -> Result<()> {
        let application = self.application()?;
        if let Some(slot) = application.mirror().slot_of(session) {
            objects.iter().for_each(|object| slot.forget(*object));
        }
        application.forget_objects(objects.iter().copied());
        Ok(())
    }
}

fn unfit() -> Error {
    refusal!(CKR_DEVICE_ERROR, "the server's answer does not fit the call")
}

fn objects(answer: Result<Answer>) -> Result<Vec<ObjectHandle>> {
    answer!(answer, Answer::Objects(all) => all.iter().map(|named| named.handle).collect())
}

fn object(answer: Result<Answer>) -> Result<ObjectHandle> {
    objects(answer)?.try_into().map(|[only]: [_; 1]| only).map_err(|_| unfit())
}

fn pair(answer: Result<Answer>) -> Result<Pair<ObjectHandle>> {
    let [public, private] = objects(answer)?.try_into().map_err(|_| unfit())?;
    Ok(Pair { public, private })
}

/// In pieces that fit a frame; an empty one if there is no more.
fn pieces(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.chunks(limits::SERVED_PIECE_BYTES).chain(bytes.is_empty().then_some(bytes))
}

impl Engine for Client {
    fn initialize(&self, options: Options) -> Result<()> {
        let (_turn, process) = (self.transition.wait(), std::process::id());
        ensure!(
            self.application.lock().as_ref().is_none_or(|(earlier, _)| *earlier != process),
            CKR_CRYPTOKI_ALREADY_INITIALIZED,
            "the library is initialised already"
        );
        self.shut_down();
        let config = options.config.filter(|config| !config.servers.is_empty());
        let config = config.ok_or_else(|| refusal!(CKR_FUNCTION_FAILED, "no server is named"))?;
        let application = Application::new(config, options.may_start_threads);
        *self.application.lock() = Some((process, application.into()));
        Ok(())
    }

    fn finalize(&self) -> Result<()> {
        let _turn = self.transition.wait();
        self.check_initialized().map(|()| self.shut_down())
    }

    fn check_initialized(&self) -> Result<()> {
        self.application().map(drop)
    }

    fn library_info(&self) -> CK_INFO {
        engine::library_info()
    }

    /// The child's first call finds that the link is its parent's, and makes its own.
    fn recover(&self, _: &OnlyThread) {}

    /// The end of the process closes the connections.
    fn disconnect(&self) {}

    fn slot_list(&self, look_again: bool) -> Result<Vec<CK_SLOT_ID>> {
        answer!(self.ask(NO_SESSION, Call::SlotList { look_again }), Numbers)
    }

    fn ejected_slots(&self, look_again: bool) -> Result<Vec<CK_SLOT_ID>> {
        answer!(self.ask(NO_SESSION, Call::EjectedSlots { look_again }), Numbers)
    }

    fn slot_info(&self, slot: CK_SLOT_ID) -> Result<CK_SLOT_INFO> {
        answer!(self.ask(NO_SESSION, Call::SlotInfo { slot }), SlotInfo)
    }

    fn token_info(&self, slot: CK_SLOT_ID) -> Result<CK_TOKEN_INFO> {
        answer!(self.ask(NO_SESSION, Call::TokenInfo { slot }), TokenInfo)
    }

    fn wait_for_slot_event(&self, block: bool) -> Result<CK_SLOT_ID> {
        let first = Arc::downgrade(&self.application()?);
        loop {
            match self.ask(NO_SESSION, Call::SlotEvent) {
                Err(error) if block && error.is(CKR_NO_EVENT) => {}
                event => return answer!(event, Number),
            }
            gate::outside(|| std::thread::sleep(EVENT_POLL));
            let is_same = Arc::as_ptr(&self.application()?) == first.as_ptr();
            ensure!(is_same, CKR_CRYPTOKI_NOT_INITIALIZED, "C_Finalize has been called");
        }
    }

    fn mechanism_list(&self, slot: CK_SLOT_ID) -> Result<Vec<CK_MECHANISM_TYPE>> {
        answer!(self.ask(NO_SESSION, Call::MechanismList { slot }), Numbers)
    }

    fn mechanism_info(&self, slot: CK_SLOT_ID, id: CK_MECHANISM_TYPE) -> Result<CK_MECHANISM_INFO> {
        answer!(self.ask(NO_SESSION, Call::MechanismInfo { slot, id }), MechanismInfo)
    }

    fn init_token(&self, slot: CK_SLOT_ID, so_pin: Pin, label: &[u8]) -> Result<()> {
        let call = Call::InitToken { slot, so_pin: so_pin.map(Into::into), label: label.into() };
        self.tell(NO_SESSION, call)
    }

    fn open_session(
        &self,
        slot: CK_SLOT_ID,
        flags: CK_FLAGS,
        _: Option<Notify>,
    ) -> Result<SessionHandle> {
        let opened = self.ask(NO_SESSION, Call::OpenSession { slot, flags });
        match opened {
            Err(error) if error.is(CKR_DEVICE_ERROR) => {
                self.open_without_server(slot, flags).ok_or(error)
            }
            opened => answer!(opened, Answer::Session { handle, .. } => handle),
        }
    }

    fn close_session(&self, session: SessionHandle) -> Result<()> {
        let application = self.application()?;
        application.check_session(session)?;
        // Its keys end with it.
        if application.has_session_objects(session) {
            application.send_held_back();
        }
        let ended = application.mirror().close(session);
        let result = application.call_to_end(session, Call::CloseSession);
        application.forget_objects(ended);
        application.forget_session(session);
        result
    }

    fn close_all_sessions(&self, slot: CK_SLOT_ID) -> Result<()> {
        let application = self.application()?;
        let mirror = application.mirror();
        let open = Vec::from_iter(mirror.sessions().filter(|it| it.1.slot == slot).map(|it| it.0));
        drop(mirror);
        open.into_iter().for_each(|session| application.forget_session(session));
        application.call_to_end(NO_SESSION, Call::CloseAllSessions { slot })
    }

    fn session_info(&self, session: SessionHandle) -> Result<CK_SESSION_INFO> {
        answer!(self.ask(session, Call::SessionInfo), SessionInfo)
    }

    fn cancel(&self, session: SessionHandle, flags: CK_FLAGS) -> Result<()> {
        self.tell(session, Call::Cancel { flags })
    }

    fn reject(&self, session: SessionHandle, call: engine::Call, cause: Error) -> Error {
        self.tell(session, Call::Reject { call, cause: cause.into() }).err().unwrap_or_else(unfit)
    }

    fn log_in(
        &self,
        session: SessionHandle,
        user_type: CK_USER_TYPE,
        name: &[u8],
        pin: Pin,
    ) -> Result<()> {
        let (application, mut ticket) = (self.application()?, Secret::default());
        application.send_held_back();
        let logouts = application.mirror().slot_of(session).map(|slot| slot.logouts);
        let call = Call::LogIn { user_type, name: name.into(), pin: pin.map(Into::into) };
        let result = application.call(session, call, Some(&mut ticket));
        let mut mirror = application.mirror();
        mirror.note_change();
        result?;
        let slot = mirror.slot_of(session).filter(|slot| Some(slot.logouts) == logouts);
        if let Some(slot) = slot.filter(|_| user_type != CKU_CONTEXT_SPECIFIC) {
            // With no page for its ticket, a login holds but cannot be restored.
            let ticket = Wipe::Shallow.after(|| Locked::new(*ticket.as_array()?).ok());
            let is_restorable = ticket.is_some() || pin.is_none();
            slot.login =
                is_restorable.then(|| Login { user_type, name: name.into(), ticket }.into());
        }
        Ok(())
    }

    fn log_out(&self, session: SessionHandle) -> Result<()> {
        let application = self.application()?;
        application.check_session(session)?;
        application.send_held_back();
        // An automatic login has no ticket. It outlasts the call, and so do its handles.
        let login = application.mirror().slot_of(session).and_then(|slot| slot.login.clone());
        let log_out = || application.call_to_end(session, Call::LogOut);
        let answer = login.is_none_or(|login| login.ticket.is_none()).then(log_out);
        let is_user = |info: CK_SESSION_INFO| {
            matches!(info.state, CKS_RO_USER_FUNCTIONS | CKS_RW_USER_FUNCTIONS)
        };
        if matches!(answer, Some(Ok(()))) && self.session_info(session).is_ok_and(is_user) {
            return Ok(());
        }
        // First, so that no other thread restores the login meanwhile.
        let ended = application.mirror().slot_of(session).map(|slot| slot.log_out());
        application.mirror().note_change();
        application.forget_objects(ended.into_iter().flatten());
        answer.unwrap_or_else(log_out)
    }

    fn init_pin(&self, session: SessionHandle, pin: Pin) -> Result<()> {
        self.tell(session, Call::InitPin { pin: pin.map(Into::into) })
    }

    fn set_pin(&self, session: SessionHandle, old: Pin, new: Pin) -> Result<()> {
        self.tell(session, Call::SetPin { old: old.map(Into::into), new: new.map(Into::into) })
    }

    fn create_object(&self, session: SessionHandle, template: Attributes) -> Result<ObjectHandle> {
        object(self.ask(session, Call::CreateObject { template }))
    }

    fn copy_object(
        &self,
        session: SessionHandle,
        original: ObjectHandle,
        template: Attributes,
    ) -> Result<ObjectHandle> {
        object(self.ask(session, Call::CopyObject { object: original, template }))
    }

    fn destroy_object(&self, session: SessionHandle, object: ObjectHandle) -> Result<()> {
        self.change(session, Call::DestroyObject { object })?;
        self.forget_objects(session, &[object])
    }

    fn object_size(&self, session: SessionHandle, object: ObjectHandle) -> Result<usize> {
        answer!(self.ask(session, Call::ObjectSize { object }), Answer::Number(it) => it as usize)
    }

    fn read_attributes(
        &self,
        session: SessionHandle,
        object: ObjectHandle,
        wanted: &[CK_ATTRIBUTE_TYPE],
        answer: &mut dyn FnMut(Reading),
    ) -> Result<()> {
        let call = Call::ReadAttributes { object, wanted: wanted.into() };
        let readings = answer!(self.ask(session, call), Readings)?;
        if readings.len() != wanted.len() {
            return Err(unfit());
        }
        for (attribute, reading) in wanted.iter().zip(&readings) {
            Wipe::Shallow.after(|| match reading {
                wire::Reading::Value(one) => answer(one.get(*attribute).into()),
                wire::Reading::Sensitive => answer(Reading::Sensitive),
                wire::Reading::Absent => answer(Reading::Absent),
            });
        }
        Ok(())
    }

    fn describe_object(&self, session: SessionHandle, object: ObjectHandle) -> Result<Object> {
        let description = self.ask(session, Call::DescribeObject { object });
        Object::described_by(answer!(description, Description)?)
    }

    fn set_attributes(
        &self,
        session: SessionHandle,
        object: ObjectHandle,
        template: Attributes,
    ) -> Result<()> {
        self.change(session, Call::SetAttributes { object, template }).map(drop)
    }

    fn start_search(&self, session: SessionHandle, template: Option<Attributes>) -> Result<()> {
        self.tell(session, Call::StartSearch { template })
    }

    fn continue_search(
        &self,
        session: SessionHandle,
        mut most: usize,
        report: &mut dyn FnMut(ObjectHandle),
    ) -> Result<()> {
        loop {
            let asked = most.min(limits::SERVED_HANDLES);
            let found = objects(self.ask(session, Call::ContinueSearch { most: asked }))?;
            found.iter().take(asked).for_each(|handle| report(*handle));
            most -= asked;
            if found.len() < asked || most == 0 {
                return Ok(());
            }
        }
    }

    fn end_search(&self, session: SessionHandle) -> Result<()> {
        self.tell(session, Call::EndSearch)
    }

    fn apply(&self, session: SessionHandle, changes: Changes) -> Result<Vec<ObjectHandle>> {
        let destroyed = changes.destroy.clone();
        let made = objects(self.change(session, Call::Apply { changes }))?;
        self.forget_objects(session, &destroyed).map(|()| made)
    }

    fn start(
        &self,
        session: SessionHandle,
        kind: Kind,
        request: Request,
        key: ObjectHandle,
        signature: &[u8],
    ) -> Result<()> {
        let (mechanism, changes) =
            (Mechanism::from(request), self.application()?.mirror().changes());
        let encoded = (kind == Kind::Sign).then(|| frame::encode(&mechanism).ok()).flatten();
        let init = encoded.map(|mechanism| Init { mechanism, key, changes });
        let hold_back = |init| self.with_signing(session, |signing| signing.hold_back(init));
        if init.as_ref().and_then(hold_back) == Some(true) {
            return Ok(());
        }
        self.tell(session, Call::Start { kind, mechanism, key, signature: signature.into() })?;
        init.and_then(|init| self.with_signing(session, |it| *it = Signing::Running(init.into())));
        Ok(())
    }

    fn absorb(&self, session: SessionHandle, kind: Kind, part: &[u8]) -> Result<()> {
        pieces(part)
            .try_for_each(|part| self.tell(session, Call::Absorb { kind, part: part.into() }))
    }

    fn digest_key(&self, session: SessionHandle, key: ObjectHandle) -> Result<()> {
        self.tell(session, Call::DigestKey { key })
    }

    fn transform(
        &self,
        session: SessionHandle,
        kind: Kind,
        part: &[u8],
        output: &mut dyn Output,
    ) -> Result<()> {
        self.fill(session, Call::Transform { kind, part: part.into() }, output)
    }

    fn transform_with(
        &self,
        session: SessionHandle,
        kinds: [Kind; 2],
        part: &[u8],
        output: &mut dyn Output,
    ) -> Result<()> {
        self.fill(session, Call::TransformWith { kinds, part: part.into() }, output)
    }

    fn finish(
        &self,
        session: SessionHandle,
        kind: Kind,
        whole: Option<&[u8]>,
        output: &mut dyn Output,
    ) -> Result<()> {
        let call = Call::Finish { kind, whole: whole.map(Into::into) };
        if kind != Kind::Sign {
            return self.fill(session, call, output);
        }
        if let Some(len) = self.with_signing(session, |signing| signing.known_len()).flatten() {
            output.estimate(len)?;
        }
        let result = self.application()?.call(session, call, Some(output));
        if !result.as_ref().is_err_and(Error::is_no_room) {
            let len = answer!(result, Answer::Number(len) => len as usize);
            let known = len.as_ref().ok().copied().filter(|len| *len <= limits::SERVED_BYTES);
            self.with_signing(session, |signing| signing.end(known));
            return len.map(drop);
        }
        result.map(drop)
    }

    fn verify(
        &self,
        session: SessionHandle,
        whole: Option<&[u8]>,
        signature: Option<&[u8]>,
    ) -> Result<()> {
        let (whole, signature) = (whole.map(Into::into), signature.map(Into::into));
        self.tell(session, Call::Verify { whole, signature })
    }

    fn mechanism_of(&self, session: SessionHandle, kind: Kind) -> Result<CK_MECHANISM_TYPE> {
        answer!(self.ask(session, Call::MechanismOf { kind }), Number)
    }

    fn message(
        &self,
        session: SessionHandle,
        part: MessagePart,
        result: MessageResult,
    ) -> Result<()> {
        let (end, output) = match result {
            MessageResult::Nothing => (MessageEnd::Nothing, None),
            MessageResult::Output(output) => (MessageEnd::Output, Some(output)),
            MessageResult::Signature(signature) => (MessageEnd::Signature(signature.into()), None),
        };
        let MessagePart { kind, position, params, associated_data, data } = part;
        let (params, associated_data, data) = (params.view(), associated_data.into(), data.into());
        let call = Call::Message { kind, position, params, associated_data, data, end };
        self.application()?.call(session, call, output).map(drop)
    }

    fn end_messages(&self, session: SessionHandle, kind: Kind) -> Result<()> {
        self.tell(session, Call::EndMessages { kind })
    }

    fn save_state(&self, session: SessionHandle, output: &mut dyn Output) -> Result<()> {
        self.fill(session, Call::SaveState, output)
    }

    fn restore_state(
        &self,
        session: SessionHandle,
        state: &[u8],
        keys: [ObjectHandle; 2],
    ) -> Result<()> {
        self.tell(session, Call::RestoreState { state: state.into(), keys })?;
        self.with_signing(session, |signing| *signing = Signing::Unknown);
        Ok(())
    }

    fn generate_key(
        &self,
        session: SessionHandle,
        request: Request,
        template: Attributes,
    ) -> Result<ObjectHandle> {
        object(self.ask(session, Call::GenerateKey { mechanism: request.into(), template }))
    }

    fn generate_pair(
        &self,
        session: SessionHandle,
        request: Request,
        templates: Pair<Attributes>,
    ) -> Result<Pair<ObjectHandle>> {
        pair(self.ask(session, Call::GeneratePair { mechanism: request.into(), templates }))
    }

    fn wrap_key(
        &self,
        session: SessionHandle,
        wrapping: Wrapping,
        key: ObjectHandle,
        output: &mut dyn Output,
    ) -> Result<()> {
        let (mechanism, wrapper) = (wrapping.request.into(), wrapping.key);
        let associated_data = wrapping.associated_data.map(Into::into);
        self.fill(session, Call::WrapKey { mechanism, wrapper, associated_data, key }, output)
    }

    fn unwrap_key(
        &self,
        session: SessionHandle,
        wrapping: Wrapping,
        wrapped: &[u8],
        template: Attributes,
    ) -> Result<ObjectHandle> {
        let (mechanism, wrapper, wrapped) = (wrapping.request.into(), wrapping.key, wrapped.into());
        let associated_data = wrapping.associated_data.map(Into::into);
        let call = Call::UnwrapKey { mechanism, wrapper, associated_data, wrapped, template };
        object(self.ask(session, call))
    }

    fn derive_key(
        &self,
        session: SessionHandle,
        request: Request,
        key: ObjectHandle,
        template: Attributes,
    ) -> Result<ObjectHandle> {
        object(self.ask(session, Call::DeriveKey { mechanism: request.into(), key, template }))
    }

    fn encapsulate_key(
        &self,
        session: SessionHandle,
        request: Request,
        key: ObjectHandle,
        template: Attributes,
        ciphertext: &mut dyn Output,
    ) -> Result<ObjectHandle> {
        let call = Call::EncapsulateKey { mechanism: request.into(), key, template };
        object(self.application()?.call(session, call, Some(ciphertext)))
    }

    fn decapsulate_key(
        &self,
        session: SessionHandle,
        request: Request,
        key: ObjectHandle,
        template: Attributes,
        ciphertext: &[u8],
    ) -> Result<ObjectHandle> {
        let (mechanism, ciphertext) = (request.into(), ciphertext.into());
        object(self.ask(session, Call::DecapsulateKey { mechanism, key, template, ciphertext }))
    }

    fn async_check(&self, session: SessionHandle, function: &[u8]) -> Result<()> {
        self.tell(session, Call::AsyncCheck { function: function.into() })
    }

    fn async_complete(
        &self,
        session: SessionHandle,
        function: &[u8],
    ) -> Result<Pair<ObjectHandle>> {
        pair(self.ask(session, Call::AsyncComplete { function: function.into() }))
    }

    fn async_id(&self, session: SessionHandle, function: &[u8]) -> Result<CK_ULONG> {
        answer!(self.ask(session, Call::AsyncId { function: function.into() }), Number)
    }

    fn async_join(&self, session: SessionHandle, function: &[u8], id: CK_ULONG) -> Result<()> {
        self.tell(session, Call::AsyncJoin { function: function.into(), id })
    }

    fn seed_random(&self, session: SessionHandle, seed: &[u8]) -> Result<()> {
        pieces(seed).try_for_each(|seed| self.tell(session, Call::SeedRandom { seed: seed.into() }))
    }

    fn generate_random(&self, session: SessionHandle, output: &mut [u8]) -> Result<()> {
        if output.is_empty() {
            return self.session_info(session).map(drop);
        }
        output.chunks_mut(limits::SERVED_PIECE_BYTES).try_for_each(|piece| {
            let mut random = Secret::default();
            self.fill(session, Call::GenerateRandom { len: piece.len() }, &mut random)?;
            let is_whole = random.len() == piece.len();
            is_whole.then(|| piece.copy_from_slice(&random)).ok_or_else(unfit)
        })
    }
}
