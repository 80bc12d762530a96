//! One application's calls, from `C_Initialize` to `C_Finalize`: it translates their handles, sends
//! them, and repeats those that may be repeated.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use cryptoki_sys::*;
use parking_lot::{Mutex, MutexGuard};

use super::connector::{Attachment, Connector, NO_SESSION, ask};
use super::link::Break;
use super::mirror::{Mirror, Session, new_handle};
use super::signing::Init;
use crate::config::Config;
use crate::crypto::Secret;
use crate::engine::{self, Kind, ObjectHandle, SessionHandle, is_profile};
use crate::error::{Error, Result};
use crate::limits;
use crate::log::{self, Level};
use crate::mechanism::Output;
use crate::os::Wipe;
use crate::service::wire::{Answer, Call, Named, Refusal, Reply, Request, SignInit, frame};

/// Stands for a handle that names nothing, so that the server reports it in its place among the
/// other faults of a call.
const NO_OBJECT: ObjectHandle = ObjectHandle(CK_OBJECT_HANDLE::MAX);

pub(super) struct Application {
    connector: Connector,
    mirror: Mutex<Mirror>,
    /// At the slots, on any server.
    has_looked: AtomicBool,
}

impl Application {
    pub(super) fn new(config: Config, may_start_threads: bool) -> Self {
        let application = Self {
            connector: Connector::new(config, may_start_threads),
            mirror: Mutex::default(),
            has_looked: false.into(),
        };
        // A server may come; until then each call that needs one reports why there is none.
        if let Err(error) = application.connector.attach(&application.mirror) {
            log::write(Level::Error, format_args!("{error}"));
        }
        application
    }

    pub(super) fn end(&self) {
        self.connector.end();
        *self.mirror.lock() = Mirror::default();
    }

    pub(super) fn mirror(&self) -> MutexGuard<'_, Mirror> {
        self.mirror.lock()
    }

    /// The handles in the answer are the application's. A call with nothing but output answers
    /// with its length.
    pub(super) fn call(
        &self,
        session: SessionHandle,
        call: Call,
        output: Option<&mut dyn Output>,
    ) -> Result<Answer> {
        let sending = self.mirror().session(session).map(|session| session.sending.clone());
        let turn = sending.as_ref().map(|sending| sending.wait());
        let first = self.mirror().session(session).and_then(|session| session.signing.release());
        let _turn = turn.filter(|_| first.is_some());
        let result = Wipe::Shallow.after(|| self.send(session, first, call, output));
        let is_closed = |it: &Error| it.is(CKR_SESSION_HANDLE_INVALID) || it.is(CKR_DEVICE_REMOVED);
        if result.as_ref().is_err_and(is_closed) {
            self.forget_session(session);
        }
        result
    }

    /// Comes before a change, which must not affect an `Init` that the caller has made before it.
    pub(super) fn send_held_back(&self) {
        let holds = |(handle, it): (_, &Session)| it.signing.known_len().map(|_| handle);
        let holding = Vec::from_iter(self.mirror().sessions().filter_map(holds));
        holding.into_iter().for_each(|session| drop(self.call(session, Call::SessionInfo, None)));
    }

    /// For a call that only ends something, which the mirror has already lost. With no server,
    /// there is nothing left to end.
    pub(super) fn call_to_end(&self, session: SessionHandle, call: Call) -> Result<()> {
        let Some(attachment) = self.connector.settled() else { return Ok(()) };
        let on_server = attachment.numbering.lock().session(session);
        let Some(on_server) = on_server.or((session == NO_SESSION).then_some(session)) else {
            return Ok(());
        };
        let answer = ask(&attachment.link, on_server, call).unwrap_or(Ok(Answer::Nothing));
        answer.map(drop).map_err(Refusal::into_error)
    }

    /// The session opens on a server along with those that are restored there.
    pub(super) fn open_detached(
        &self,
        slot: CK_SLOT_ID,
        flags: CK_FLAGS,
        incarnation: i64,
    ) -> Option<SessionHandle> {
        self.connector.while_detached(|| self.mirror().open(slot, flags, incarnation))
    }

    pub(super) fn check_session(&self, session: SessionHandle) -> Result<()> {
        let is_open = self.mirror().session(session).is_some();
        ensure!(is_open, CKR_SESSION_HANDLE_INVALID, "there is no session {session}");
        Ok(())
    }

    pub(super) fn has_session_objects(&self, session: SessionHandle) -> bool {
        self.connector.current().is_some_and(|it| it.numbering.lock().owns_objects(session))
    }

    pub(super) fn forget_session(&self, session: SessionHandle) {
        let ended = self.mirror().close(session);
        self.forget_objects(ended);
        self.connector.current().inspect(|it| it.numbering.lock().remove_session(session));
    }

    pub(super) fn forget_objects(&self, objects: impl IntoIterator<Item = ObjectHandle>) {
        if let Some(attachment) = self.connector.current() {
            let mut numbering = attachment.numbering.lock();
            objects.into_iter().for_each(|object| numbering.remove_object(object));
        }
    }

    fn send(
        &self,
        session: SessionHandle,
        first: Option<Arc<Init>>,
        call: Call,
        mut output: Option<&mut dyn Output>,
    ) -> Result<Answer> {
        // With its `Init`, a signature is whole in one request.
        let is_repeatable =
            call.is_repeatable() || first.is_some() && matches!(call, Call::Finish { .. });
        let first = first.as_deref().map(|it| SignInit { mechanism: &it.mechanism, key: it.key });
        let room = output.as_ref().and_then(|output| output.room());
        let (mut request, mut may_retry) = (Request { session, first, room, call }, true);
        loop {
            let attachment = self.connector.attach(&self.mirror)?;
            self.guard_unseen_tokens(&attachment, &request.call)?;
            if request.call.counts_nonces() && !attachment.link.is_to_first_server {
                let cause = "this server would count from zero again, and so repeat a nonce";
                let cause = Refusal::Code(CKR_FUNCTION_FAILED, cause.into());
                request.call = Call::Reject { call: request.call.step(), cause };
            }
            let Break { was_sent, cause } = match self.exchange(&attachment, &mut request) {
                Ok(reply) => match self.take_in(&attachment, &mut request, &reply, &mut output) {
                    Ok(result) => return result,
                    Err(cause) => Break { was_sent: true, cause },
                },
                // Only of the request: a greeting or a reply that is too large breaks the link.
                Err(Break { cause, .. })
                    if cause.kind() == ErrorKind::FileTooLarge && attachment.link.is_usable() =>
                {
                    // Like any other bad argument, it ends its operation.
                    let cause = Refusal::Code(too_long(request.call.step()), cause.to_string());
                    request.call = Call::Reject { call: request.call.step(), cause };
                    continue;
                }
                Err(broken) => broken,
            };
            attachment.link.close();
            if frame::is_timeout(&cause) {
                self.connector.pass_over(&attachment.link);
            }
            let address = &attachment.link.address;
            if !std::mem::take(&mut may_retry) || was_sent && !is_repeatable {
                let doubt = if was_sent { "; the call may or may not have been made" } else { "" };
                refuse!(CKR_DEVICE_ERROR, "the server at {address} is lost: {cause}{doubt}");
            }
            log::write(Level::Info, format_args!("connecting anew, since {address}: {cause}"));
        }
    }

    /// `C_InitToken` erases no token that has come since the application last looked. A server
    /// knows only of the looks that it has answered itself.
    fn guard_unseen_tokens(&self, attachment: &Attachment, call: &Call) -> Result<()> {
        match call {
            Call::SlotList { .. } | Call::TokenInfo { .. } => {
                self.has_looked.store(true, Relaxed);
                attachment.has_looked.store(true, Relaxed);
            }
            Call::InitToken { .. } => ensure!(
                attachment.has_looked.load(Relaxed) || !self.has_looked.load(Relaxed),
                CKR_DEVICE_ERROR,
                "the connection is new since this application last looked at the slots"
            ),
            _ => {}
        }
        Ok(())
    }

    /// Sends the request in the server's handles, and leaves it in the application's.
    fn exchange(&self, attachment: &Attachment, request: &mut Request) -> Result<Secret, Break> {
        let session = request.session;
        let own = Vec::from_iter(handles(request).map(|handle| ObjectHandle(*handle)));
        let translated = own.iter().map(|own| self.on_server(attachment, session, *own));
        let translated: Vec<_> = translated.collect::<Result<_, _>>()?;
        let put = |request: &mut Request, session, objects: Vec<ObjectHandle>| {
            request.session = session;
            handles(request).zip(objects).for_each(|(place, handle)| *place = handle.0);
        };
        put(
            request,
            attachment.numbering.lock().session(session).unwrap_or(NO_SESSION),
            translated,
        );
        let encoded = frame::encode(request);
        put(request, session, own);
        attachment.link.exchange(&encoded.map_err(|cause| Break { was_sent: false, cause })?)
    }

    fn on_server(
        &self,
        attachment: &Attachment,
        session: SessionHandle,
        own: ObjectHandle,
    ) -> Result<ObjectHandle, Break> {
        let fixed = (own == ObjectHandle::INVALID || is_profile(own)).then_some(own);
        if let Some(known) = fixed.or_else(|| attachment.numbering.lock().object(own)) {
            return Ok(known);
        }
        let name = self.mirror().slot_of(session).and_then(|slot| slot.name_of(own));
        let on_server = attachment.numbering.lock().session(session);
        let (Some(name), Some(session)) = (name, on_server) else { return Ok(NO_OBJECT) };
        let located = ask(&attachment.link, session, Call::Locate { name });
        match located.map_err(|broken| Break { was_sent: false, ..broken })? {
            Ok(Answer::Objects(found)) if let [Named { handle, .. }] = found[..] => {
                attachment.numbering.lock().add_object(own, handle, None);
                Ok(handle)
            }
            _ => Ok(NO_OBJECT),
        }
    }

    /// Gives the caller what the reply has. The outer error is a reply that does not fit.
    fn take_in(
        &self,
        attachment: &Attachment,
        request: &mut Request,
        reply: &[u8],
        output: &mut Option<&mut dyn Output>,
    ) -> io::Result<Result<Answer>> {
        let Reply { result, output: bytes, written_bytes, written_handles } = frame::decode(reply)?;
        let session = request.session;
        let adopt = |named: &Named| self.adopt(attachment, session, *named);
        if let Some(params) = request.call.params_mut() {
            for (place, written) in params.byte_places().into_iter().zip(&written_bytes) {
                place.iter().zip(written.iter().flatten()).for_each(|(cell, byte)| cell.set(*byte));
            }
            for (place, written) in params.handle_places().into_iter().zip(&written_handles) {
                written.iter().for_each(|named| place.set(adopt(named).0));
            }
        }
        let unfit = || io::Error::new(ErrorKind::InvalidData, "its output does not fit the call");
        let mut answer = match (result, output) {
            (Ok(answer), Some(output)) => {
                output.write(bytes).map_err(|_| unfit())?;
                if let Answer::Nothing = answer { Answer::Number(bytes.len() as _) } else { answer }
            }
            (Ok(answer), None) => answer,
            // The caller would try to allocate it.
            (Err(Refusal::NoRoom(len)), _) if len > limits::SERVED_BYTES => return Err(unfit()),
            // Asking for the room tells the caller the length.
            (Err(Refusal::NoRoom(len)), Some(output)) if request.room.is_none_or(|it| it < len) => {
                return output.reserve(len).err().map(Err).ok_or_else(unfit);
            }
            (Err(Refusal::NoRoom(_)), _) => return Err(unfit()),
            (Err(refusal), _) => return Ok(Err(refusal.into_error())),
        };
        match (&mut answer, &request.call) {
            (Answer::Objects(all), _) => all.iter_mut().for_each(|it| it.handle = adopt(it)),
            (Answer::Session { handle, incarnation }, &Call::OpenSession { slot, flags }) => {
                let mut mirror = self.mirror();
                let own = mirror.open(slot, flags, *incarnation);
                attachment.numbering.lock().add_session(own, std::mem::replace(handle, own));
                // A newer link may have been restored without it.
                if !attachment.link.is_usable() {
                    mirror.close(own);
                    return Err(io::Error::other("another connection has failed"));
                }
            }
            _ => {}
        }
        Ok(Ok(answer))
    }

    /// The application's handle for an object that the server has named.
    fn adopt(&self, attachment: &Attachment, session: SessionHandle, named: Named) -> ObjectHandle {
        let Named { handle, name } = named;
        let (mut mirror, mut numbering) = (self.mirror(), attachment.numbering.lock());
        let fixed = (handle == ObjectHandle::INVALID || is_profile(handle)).then_some(handle);
        fixed.or(numbering.own_object(handle)).unwrap_or_else(|| {
            let lasting = name.zip(mirror.slot_of(session)).map(|(name, it)| it.handle_for(name));
            let own = lasting.unwrap_or_else(|| ObjectHandle(new_handle()));
            numbering.add_object(own, handle, lasting.is_none().then_some(session));
            own
        })
    }
}

fn handles<'a>(request: &'a mut Request) -> impl Iterator<Item = &'a mut CK_OBJECT_HANDLE> {
    let first = request.first.as_mut().map(|init| &mut init.key.0);
    first.into_iter().chain(request.call.handles_mut())
}

fn too_long(step: engine::Call) -> CK_RV {
    use engine::Call::*;
    match step {
        Part(Kind::Decrypt)
        | Whole(Kind::Decrypt)
        | Dual([Kind::Decrypt, _])
        | Message(Kind::MessageDecrypt, _) => CKR_ENCRYPTED_DATA_LEN_RANGE,
        _ => CKR_DATA_LEN_RANGE,
    }
}
