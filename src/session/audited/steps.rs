//! Recording operations: one line for each signature, verification, cipher run or message, and one
//! for each failure. A cipher is recorded at its first call, before any of its output is released.

use std::borrow::Cow;

use super::calls::{self, Subject};
use super::names;
use super::revocable::Revocable;
use crate::audit::Named;
use crate::crypto::hash::{Hasher, SHA256};
use crate::error::{Error, Result};
use crate::mechanism::Output;
use crate::session::record::{is_secret, named};
use crate::session::{Call, Kind, MessagePart, MessageResult, ObjectHandle, Position, Session};

#[cold]
pub(crate) fn refused_start(
    session: &mut Session,
    kind: Kind,
    mechanism: cryptoki_sys::CK_MECHANISM_TYPE,
    key: ObjectHandle,
    error: &Error,
) {
    if session.caller.is_audited() && kind != Kind::Digest {
        let function = names::of_start(kind);
        calls::refused(session, Subject::new(&function).using(mechanism).with(&[key]), error);
    }
}

#[cold]
pub(crate) fn absorb(session: &mut Session, kind: Kind, part: &[u8]) -> Result<()> {
    let step = Step::before(session, kind, Position::Next);
    let result = session.operations.absorb(kind, part);
    let recorded = step.map_or(Ok(()), |step| step.record(session, part, &result));
    recorded.inspect_err(|_| session.operations.cancel(kind.flag())).and(result)
}

pub(crate) fn digest_key(session: &mut Session, key: ObjectHandle) -> Result<()> {
    let (keys, mechanism) = ([key], session.operations.mechanism_of(Kind::Digest)?);
    let subject = Subject::new("C_DigestKey").using(mechanism).with(&keys);
    let result =
        calls::call(session, subject, |Session { caller, objects, operations, .. }| {
            operations.digest_key(caller, objects, key)
        });
    result.inspect_err(|_| session.operations.cancel(Kind::Digest.flag()))
}

#[cold]
pub(crate) fn transform(
    session: &mut Session,
    kind: Kind,
    part: &[u8],
    output: &mut dyn Output,
) -> Result<()> {
    let (step, mut output) = (Step::before(session, kind, Position::Next), Revocable::new(output));
    let result = session.operations.transform(kind, part, &mut output);
    let recorded = step.map_or(Ok(()), |step| step.record(session, part, &result));
    if recorded.is_err() {
        output.revoke();
        session.operations.cancel(kind.flag());
    }
    recorded.and(result)
}

#[cold]
pub(crate) fn transform_with(
    session: &mut Session,
    kinds: [Kind; 2],
    part: &[u8],
    output: &mut dyn Output,
) -> Result<()> {
    let steps = kinds.map(|kind| Step::before(session, kind, Position::Next));
    let mut output = Revocable::new(output);
    let result = session.operations.transform_with(kinds, part, &mut output);
    let recorded = steps
        .into_iter()
        .flatten()
        .try_for_each(|step| Step { dual: Some(kinds), ..step }.record(session, part, &result));
    // No C function signs what it decrypts. Here `part` is not what would be signed.
    if kinds[0] != Kind::Encrypt
        && let Some(input) = session.operations.input_hash(kinds[1])
    {
        *input = None;
    }
    if recorded.is_err() {
        output.revoke();
        session.operations.cancel(kinds[0].flag() | kinds[1].flag());
    }
    recorded.and(result)
}

#[cold]
pub(crate) fn finish(
    session: &mut Session,
    kind: Kind,
    whole: Option<&[u8]>,
    output: &mut dyn Output,
) -> Result<()> {
    let tells_length = kind == Kind::Decrypt && !output.is_query();
    let step = Step::before(session, kind, ending(whole)).map(|step| Step { tells_length, ..step });
    let mut output = Revocable::new(output);
    let result = session.operations.finish(kind, whole, &mut output);
    let rest = whole.unwrap_or_default();
    let recorded = step.map_or(Ok(()), |step| step.record(session, rest, &result));
    recorded.inspect_err(|_| output.revoke()).and(result)
}

#[cold]
pub(crate) fn verify(
    session: &mut Session,
    whole: Option<&[u8]>,
    signature: Option<&[u8]>,
) -> Result<()> {
    let kind = if signature.is_some() { Kind::Verify } else { Kind::VerifySignature };
    let step = Step::before(session, kind, ending(whole));
    let result = session.operations.verify(whole, signature);
    step.map_or(Ok(()), |step| step.record(session, &[], &result)).and(result)
}

#[cold]
pub(crate) fn message(session: &mut Session, part: MessagePart, to: MessageResult) -> Result<()> {
    let step = Step::before(session, part.kind, part.position);
    let (result, mut output) = match to {
        MessageResult::Output(output) => {
            let mut output = Revocable::new(output);
            (session.operations.message(part, MessageResult::Output(&mut output)), Some(output))
        }
        other => (session.operations.message(part, other), None),
    };
    let data = if part.position == Position::Begin { &[] } else { part.data };
    let Some(Err(error)) = step.map(|step| step.record(session, data, &result)) else {
        return result;
    };
    output.iter_mut().for_each(Revocable::revoke);
    if result.is_ok() && part.kind == Kind::MessageEncrypt {
        // The tag is in the parameters.
        part.params.byte_places().into_iter().skip(1).flatten().for_each(|byte| byte.set(0));
    }
    if result.is_ok() && part.position == Position::Begin {
        return session.operations.reject(Call::Message(part.kind, Position::Next), error);
    }
    Err(error)
}

fn ending(whole: Option<&[u8]>) -> Position {
    if whole.is_some() { Position::Whole } else { Position::Last }
}

/// A step with a private or secret key. It is noted beforehand, since it may end its operation.
struct Step {
    kind: Kind,
    position: Position,
    dual: Option<[Kind; 2]>,
    mechanism: &'static str,
    key: Named,
    is_first: bool,
    /// Whether a buffer that is too short learns the length of a plaintext.
    tells_length: bool,
    /// Of a signature's earlier input. `None` if some of that came in saved state.
    input: Option<Hasher>,
}

impl Step {
    fn before(session: &mut Session, kind: Kind, position: Position) -> Option<Self> {
        let (mechanism, key, in_parts) = session.operations.progress(kind)?;
        let key = named(key.filter(|key| is_secret(key))?);
        let input = match kind {
            Kind::Sign | Kind::MessageSign if in_parts => {
                session.operations.input_hash(kind)?.as_deref().cloned()
            }
            Kind::Sign | Kind::MessageSign | Kind::SignRecover => Some(Hasher::new(&SHA256)),
            _ => None,
        };
        let (mechanism, is_first) = (mechanism.name, !in_parts);
        Some(Self {
            kind,
            position,
            dual: None,
            mechanism,
            key,
            is_first,
            tells_length: false,
            input,
        })
    }

    /// If this fails, the step's output and its result must be withheld.
    fn record(mut self, session: &mut Session, data: &[u8], result: &Result<()>) -> Result<()> {
        use Kind::*;
        let is_cipher = matches!(self.kind, Encrypt | Decrypt | MessageEncrypt | MessageDecrypt);
        let is_last = matches!(self.position, Position::Whole | Position::Last);
        match result {
            Err(error) if error.is_no_room() && !self.tells_length => return Ok(()),
            Ok(()) if is_cipher && !self.is_first => return Ok(()),
            Ok(()) if !is_cipher && !is_last => {
                self.input.iter_mut().for_each(|input| input.update(data));
                if let Some(kept) = session.operations.input_hash(self.kind) {
                    *kept = self.input.map(Box::new);
                }
                return Ok(());
            }
            _ => {}
        }
        let function = self.dual.map(names::of_dual);
        let mut event = session
            .caller
            .event(function.unwrap_or_else(|| names::of_step(self.kind, self.position)));
        (event.mechanism, event.key) = (Some(Cow::Borrowed(self.mechanism)), Some(self.key));
        event.input_sha256 =
            self.input.filter(|_| is_last).map(|it| hex::encode(&*it.finish(data)));
        event.record(result.as_ref().err())
    }
}
