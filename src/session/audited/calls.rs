//! Recording the calls that make, change, wrap or derive objects.

use std::borrow::Cow;

use cryptoki_sys::*;

use super::revocable::Revocable;
use crate::audit::Event;
use crate::error::{Error, Result};
use crate::mechanism::Output;
use crate::object::Attributes;
use crate::session::record::{CallRecord, is_secret, named};
use crate::session::{ObjectHandle, Session};

/// What a call is about, as far as its arguments say.
#[derive(Clone, Copy)]
pub(crate) struct Subject<'a> {
    function: &'a str,
    mechanism: Option<CK_MECHANISM_TYPE>,
    keys: &'a [ObjectHandle],
    /// Named in the record, but not used.
    object: Option<ObjectHandle>,
}

impl<'a> Subject<'a> {
    pub(crate) fn new(function: &'a str) -> Self {
        Self { function, mechanism: None, keys: &[], object: None }
    }

    pub(crate) fn using(self, mechanism: CK_MECHANISM_TYPE) -> Self {
        Self { mechanism: Some(mechanism), ..self }
    }

    pub(crate) fn with(self, keys: &'a [ObjectHandle]) -> Self {
        Self { keys, ..self }
    }

    pub(crate) fn about(self, object: ObjectHandle) -> Self {
        Self { object: Some(object), ..self }
    }

    fn event(self, session: &Session) -> Event {
        let mut event = session.caller.event(self.function.to_owned());
        event.mechanism = self.mechanism.map(|id| match session.caller.mechanism(id, 0) {
            Ok(mechanism) => Cow::Borrowed(mechanism.name),
            Err(_) => format!("{id:#x}").into(),
        });
        event
    }

    fn record(self, session: &mut Session) -> CallRecord {
        let mut record = CallRecord::new(self.event(session));
        if let Some(Ok(object)) = self.object.map(|it| session.objects.get(&session.caller, it)) {
            record.note_object(object);
        }
        // Also those that the call is refused before it asks for.
        for handle in self.keys {
            if let Ok(key) = session.objects.get(&session.caller, *handle) {
                record.note_key(key);
            }
        }
        record
    }
}

/// Runs a call, and records it if the session has a trail.
#[inline]
pub(crate) fn call<T>(
    session: &mut Session,
    subject: Subject,
    work: impl FnOnce(&mut Session) -> Result<T>,
) -> Result<T> {
    if !session.caller.is_audited() {
        return work(session);
    }
    let (result, recorded) = run(session, subject, work);
    recorded.and(result)
}

pub(crate) fn call_with_output<T>(
    session: &mut Session,
    subject: Subject,
    output: &mut dyn Output,
    work: impl FnOnce(&mut Session, &mut dyn Output) -> Result<T>,
) -> Result<T> {
    if !session.caller.is_audited() {
        return work(session, output);
    }
    let mut output = Revocable::new(output);
    let (result, recorded) = run(session, subject, |session| work(session, &mut output));
    recorded.inspect_err(|_| output.revoke()).and(result)
}

/// Gives the call's result, and whether that may be passed on.
#[cold]
fn run<T>(
    session: &mut Session,
    subject: Subject,
    work: impl FnOnce(&mut Session) -> Result<T>,
) -> (Result<T>, Result<()>) {
    let record = subject.record(session);
    session.caller.replace_record(Some(record));
    let result = work(session);
    let record = session.caller.replace_record(None);
    let recorded = record.map_or(Ok(()), |record| record.finish(result.as_ref().err()));
    (result, recorded)
}

/// For a call that has failed before it could use a key or change anything.
#[cold]
pub(crate) fn refused(session: &mut Session, subject: Subject, error: &Error) {
    if session.caller.is_audited() {
        drop(subject.record(session).finish(Some(error)));
    }
}

pub(crate) fn set_attributes(
    session: &mut Session,
    handle: ObjectHandle,
    template: Attributes,
) -> Result<()> {
    let Session { caller, objects, .. } = session;
    let object = caller.is_audited().then(|| objects.get(caller, handle).ok()).flatten();
    // A session key is no part of the token, but a new label would hide what becomes of it.
    let Some(object) = object.filter(|object| object.is_token() || is_secret(object)) else {
        return objects.change(caller, handle, template);
    };
    let mut event = caller.event("C_SetAttributeValue").relabelling(template.bytes(CKA_LABEL));
    event.key = Some(named(object));
    event.around(|| objects.change(caller, handle, template))
}

/// A cipher that goes on from saved state has no first call, so this is its record.
pub(crate) fn restore(session: &mut Session, state: &[u8], keys: [ObjectHandle; 2]) -> Result<()> {
    let restore = |Session { caller, objects, operations, .. }: &mut Session| {
        operations.restore(caller, objects, state, keys)
    };
    if !session.caller.is_audited() {
        return restore(session);
    }
    let (result, recorded) = run(session, Subject::new("C_SetOperationState").with(&keys), restore);
    if result.is_ok() && recorded.is_err() {
        session.operations.cancel(CK_FLAGS::MAX);
    }
    recorded.and(result)
}
