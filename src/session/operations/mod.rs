//! The cryptographic operations that run in a session, and when each ends.

mod messages;
mod running;
mod saved;
mod sealer;

use cryptoki_sys::*;

use self::running::{Running, Work};
use self::sealer::Sealer;
use super::access::Access;
use super::caller::Caller;
use super::context_login::{Clearance, ContextLogin};
use super::key_use::{Intent, KeyAccess};
use super::objects::Objects;
use super::{Call, Kind, MessagePart, MessageResult, ObjectHandle, Position, Request};
use crate::crypto::hash::Hasher;
use crate::error::{Error, Result};
use crate::mechanism::params::Params;
use crate::mechanism::{Digesting, Mechanism, Output};
use crate::object::KeyUse;
use crate::os::{Wipe, gate};

/// Any failure of a step ends its operation, but for a lack of room or of a context login.
#[derive(Default)]
pub(crate) struct Operations {
    running: Vec<Running>,
    /// At most one finished operation that is as good as new. Reusing it saves a sixth of a short
    /// MAC. An `Option` would make every session larger, and slower to open.
    spare: Vec<Running>,
    context_login: ContextLogin,
    sealer: Sealer,
}

impl Operations {
    /// A digest has no `key`, and only [`Kind::VerifySignature`] has a `signature`.
    pub(crate) fn start(
        &mut self,
        caller: &Caller,
        objects: &mut Objects,
        kind: Kind,
        request: Request,
        key: ObjectHandle,
        signature: &[u8],
    ) -> Result<()> {
        self.make_way(kind)?;
        let has_no_params = matches!(request.params, Ok(Params::None)) && signature.is_empty();
        let is_alike = |spare: &mut Running| spare.kind == kind && spare.mechanism.id == request.id;
        if let Some(spare) = self.spare.pop_if(|spare| has_no_params && is_alike(spare))
            && let (Some(earlier), Some(purpose)) = (&spare.key, kind.purpose())
            && self.key_access(caller, objects).authorize_again(
                key,
                Intent::Use(spare.mechanism, purpose),
                earlier,
            )?
        {
            self.running.push(spare);
            return Ok(());
        }
        let mechanism = caller.mechanism(request.id, kind.flag())?;
        let Some(purpose) = kind.purpose() else {
            request.params?;
            let digest = Work::Digest(Digesting::new(mechanism.family.hash()?));
            self.running.push(Running::new(kind, mechanism, None, digest));
            return Ok(());
        };
        let key =
            self.key_access(caller, objects).authorize(key, Intent::Use(mechanism, purpose))?;
        // Borrowed in place, since they are large.
        let work = match request.params {
            Ok(ref params) => Work::start(kind, mechanism, purpose, &key, params, signature)?,
            Err(error) => return Err(error),
        };
        let mut running = Running::new(kind, mechanism, Some(key), work);
        running.is_reusable = has_no_params
            && running.clearance == Clearance::Granted
            && mechanism.family.is_reusable();
        self.context_login.note_started(kind, running.clearance);
        self.running.push(running);
        Ok(())
    }

    pub(crate) fn absorb(&mut self, kind: Kind, part: &[u8]) -> Result<()> {
        self.update(kind, |running| running.absorb(part))
    }

    pub(crate) fn digest_key(
        &mut self,
        caller: &Caller,
        objects: &mut Objects,
        key: ObjectHandle,
    ) -> Result<()> {
        self.position(Kind::Digest)?;
        let key = self.key_access(caller, objects).authorize(key, Intent::Digest);
        self.update(Kind::Digest, |digest| digest.absorb_key(&key?))
    }

    pub(crate) fn transform(
        &mut self,
        kind: Kind,
        part: &[u8],
        output: &mut dyn Output,
    ) -> Result<()> {
        self.update(kind, |running| running.transform(part, output))
    }

    /// `kinds` are the cipher and the operation that gets the plaintext.
    pub(crate) fn transform_with(
        &mut self,
        kinds: [Kind; 2],
        part: &[u8],
        output: &mut dyn Output,
    ) -> Result<()> {
        self.update_both(kinds, |cipher, other| cipher.transform_with(other, part, output))
    }

    /// With `whole` input this is a single-part call; without, the last of a multi-part operation.
    pub(crate) fn finish(
        &mut self,
        kind: Kind,
        whole: Option<&[u8]>,
        output: &mut dyn Output,
    ) -> Result<()> {
        self.conclude(kind, whole, |running| running.finish(whole.unwrap_or_default(), output))
    }

    /// As [`Self::finish`]. With no `signature`, it is the one given at the start.
    pub(crate) fn verify(&mut self, whole: Option<&[u8]>, signature: Option<&[u8]>) -> Result<()> {
        let kind = if signature.is_some() { Kind::Verify } else { Kind::VerifySignature };
        self.conclude(kind, whole, |running| running.verify(whole.unwrap_or_default(), signature))
    }

    pub(crate) fn mechanism_of(&self, kind: Kind) -> Result<CK_MECHANISM_TYPE> {
        Ok(self.running[self.position(kind)?].mechanism.id)
    }

    pub(crate) fn message(&mut self, part: MessagePart, result: MessageResult) -> Result<()> {
        self.in_message(part.kind, part.position, |running| running.message(part, result))
    }

    pub(crate) fn end_messages(&mut self, kind: Kind) -> Result<()> {
        self.running.swap_remove(self.position(kind)?);
        Ok(())
    }

    /// Fails as the call would have, had it met `cause` itself.
    pub(crate) fn reject(&mut self, call: Call, cause: Error) -> Result<()> {
        match call {
            Call::Part(kind) => self.update(kind, |_| Err(cause)),
            Call::Whole(kind) => self.conclude(kind, Some(&[]), |_| Err(cause)),
            Call::Dual(kinds) => self.update_both(kinds, |_, _| Err(cause)),
            Call::Message(kind, position) => self.in_message(kind, position, |_| Err(cause)),
            Call::Other => Err(cause),
        }
    }

    pub(crate) fn save(&mut self, caller: &Caller, output: &mut dyn Output) -> Result<()> {
        Wipe::Shallow.after(|| self.sealer.seal(caller, saved::encode(&self.running)?, output))
    }

    /// `keys` are the encryption key and the authentication key. A failure changes nothing.
    pub(crate) fn restore(
        &mut self,
        caller: &Caller,
        objects: &mut Objects,
        state: &[u8],
        keys: [ObjectHandle; 2],
    ) -> Result<()> {
        let restored = Wipe::Shallow.after(|| {
            let content = self.sealer.open(caller, state)?;
            saved::decode(&content, &mut self.key_access(caller, objects), keys)
        });
        self.running = restored.map_err(saved::blame_state)?;
        self.context_login.forget_single_call();
        objects.drop_search();
        Ok(())
    }

    pub(super) fn key_access<'a>(
        &'a mut self,
        caller: &'a Caller,
        objects: &'a mut Objects,
    ) -> KeyAccess<'a> {
        KeyAccess::new(caller, objects, &mut self.context_login)
    }

    /// A running operation's mechanism and key, and whether it has been given a part.
    pub(super) fn progress(
        &self,
        kind: Kind,
    ) -> Option<(&'static Mechanism, Option<&KeyUse>, bool)> {
        let running = self.running.iter().find(|running| running.kind == kind)?;
        Some((running.mechanism, running.key.as_ref(), running.in_parts))
    }

    pub(super) fn input_hash(&mut self, kind: Kind) -> Option<&mut Option<Box<Hasher>>> {
        self.running.iter_mut().find(|it| it.kind == kind).map(|it| &mut it.input_hash)
    }

    /// What a context-specific login would be for.
    pub(super) fn awaited_clearance(&mut self) -> Result<&mut Clearance> {
        self.context_login.awaited(self.running.iter_mut().map(|it| (it.kind, &mut it.clearance)))
    }

    /// Ends the operations that have any of the flags.
    pub(super) fn cancel(&mut self, flags: CK_FLAGS) {
        self.running.retain(|running| running.kind.flag() & flags == 0);
    }

    /// After any change to the objects, since a key that is destroyed must not linger.
    pub(crate) fn forget_spare(&mut self) {
        self.spare.clear();
        self.running.iter_mut().for_each(|running| running.is_reusable = false);
    }

    /// At the end of a login.
    pub(super) fn end_private(&mut self) {
        self.running.retain(|running| !running.is_private());
        self.context_login.forget_single_call();
    }

    /// After the rules, or the user for whom they hold, may have changed.
    pub(super) fn end_forbidden(&mut self, access: &Access) {
        self.running.retain(|running| running.is_allowed_by(access));
    }

    pub(super) fn forget_sealing_key(&mut self) {
        self.sealer = Sealer::default();
    }

    /// They may be half changed, so they are not even dropped.
    pub(super) fn abandon(&mut self) {
        std::mem::forget(std::mem::take(&mut self.running));
    }

    /// Runs a step that leaves the operation going.
    fn update(&mut self, kind: Kind, step: impl FnOnce(&mut Running) -> Result<()>) -> Result<()> {
        let at = self.cleared(kind)?;
        let result = run(&mut self.running[at], false, step);
        if is_fatal(&result) {
            self.running.swap_remove(at);
        }
        result
    }

    /// Runs a dual-function step; a failure ends both operations.
    fn update_both(
        &mut self,
        kinds: [Kind; 2],
        step: impl FnOnce(&mut Running, &mut Running) -> Result<()>,
    ) -> Result<()> {
        let places = [self.cleared(kinds[0])?, self.cleared(kinds[1])?];
        let Ok([first, second]) = self.running.get_disjoint_mut(places) else {
            refuse!(CKR_ARGUMENTS_BAD, "a dual-function call needs two operations");
        };
        let result = Wipe::Deep.after(|| gate::aside(|| step(first, second)));
        if is_fatal(&result) {
            self.running.retain(|running| !kinds.contains(&running.kind));
        }
        result
    }

    /// Runs the step that ends the operation, unless it only learns the output's length.
    fn conclude(
        &mut self,
        kind: Kind,
        whole: Option<&[u8]>,
        step: impl FnOnce(&mut Running) -> Result<()>,
    ) -> Result<()> {
        let at = self.cleared(kind)?;
        let running = &mut self.running[at];
        let allowed = if whole.is_some() { running.check_single_part() } else { Ok(()) };
        let is_quick = whole.is_some_and(|input| running.is_quick_on(input));
        let result = allowed.and_then(|()| run(running, is_quick, step));
        if result.is_ok() && running.is_reusable && !running.in_parts {
            self.spare.clear();
            self.spare.push(self.running.swap_remove(at));
        } else if result.is_ok() || is_fatal(&result) {
            self.running.swap_remove(at);
        }
        result
    }

    /// Runs a step of a message. A failure ends only that message.
    fn in_message(
        &mut self,
        kind: Kind,
        position: Position,
        step: impl FnOnce(&mut Running) -> Result<()>,
    ) -> Result<()> {
        ensure!(kind.is_by_message(), CKR_ARGUMENTS_BAD, "a {kind:?} operation takes no messages");
        let at = self.cleared(kind)?;
        let running = &mut self.running[at];
        match (matches!(position, Position::Next | Position::Last), running.in_parts) {
            (true, false) => refuse!(CKR_OPERATION_NOT_INITIALIZED, "no message has been begun"),
            (false, true) => refuse!(CKR_OPERATION_ACTIVE, "a multi-part message is unfinished"),
            _ => {}
        }
        let result = run(running, false, step);
        if result.is_ok() && matches!(position, Position::Begin | Position::Next) {
            running.in_parts = true;
        } else if result.is_ok() || is_fatal(&result) {
            running.in_parts = false;
            running.clearance = Clearance::of(running.key.as_ref());
        }
        result
    }

    fn position(&self, kind: Kind) -> Result<usize> {
        let at = self.running.iter().position(|running| running.kind == kind);
        at.ok_or_else(|| refusal!(CKR_OPERATION_NOT_INITIALIZED, "no {kind:?} operation runs"))
    }

    /// The place of an operation that has the context login which it may need.
    fn cleared(&mut self, kind: Kind) -> Result<usize> {
        let at = self.position(kind)?;
        self.context_login.check_operation(kind, &mut self.running[at].clearance).map(|()| at)
    }

    fn make_way(&mut self, kind: Kind) -> Result<()> {
        let flag = kind.flag();
        if let Some(at) = self.running.iter().position(|running| running.kind.flag() == flag) {
            ensure!(
                self.running[at].clearance == Clearance::Missed,
                CKR_OPERATION_ACTIVE,
                "a {kind:?} operation is running"
            );
            self.running.swap_remove(at);
        }
        Ok(())
    }
}

/// Unless the step is quick, a `fork` need not wait for it.
fn run(
    running: &mut Running,
    is_quick: bool,
    step: impl FnOnce(&mut Running) -> Result<()>,
) -> Result<()> {
    let _visit = (!is_quick).then(gate::step_aside);
    Wipe::after_if(running.wipe(), || step(running))
}

fn is_fatal(result: &Result<()>) -> bool {
    result.as_ref().is_err_and(|error| !error.is_no_room())
}
