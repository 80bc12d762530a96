//! The steps that the entry points of digests, ciphers and signatures share.
//!
//! Each function here requires of its pointers what those of [`super::memory`] do.

use cryptoki_sys::*;

use super::barrier::{read, read_for};
use super::buffer::{Buffer, Bytes, DATA, Destination, NO_BYTES, SIGNATURE, bytes};
use super::report::naming;
use super::{engine, params};
use crate::engine::{Call, Kind, ObjectHandle, SessionHandle};
use crate::error::Result;
use crate::mechanism::Function;

/// A NULL mechanism cancels the operation.
#[inline]
pub(crate) unsafe fn start(
    session: SessionHandle,
    kind: Kind,
    mechanism: *mut CK_MECHANISM,
    key: ObjectHandle,
    signature: Bytes,
) -> Result<()> {
    if mechanism.is_null() {
        return engine().cancel(session, kind.flag());
    }
    // SAFETY: see the module's documentation.
    unsafe {
        let mechanism = read(session, || params::mechanism(mechanism))?;
        let signature = read(session, || bytes(signature, SIGNATURE))?;
        let request = mechanism.request(Function(kind.flag()));
        let named = naming(request.id);
        engine().start(session, kind, request, key, signature).map_err(named)
    }
}

pub(crate) unsafe fn absorb(session: SessionHandle, kind: Kind, part: Bytes) -> Result<()> {
    // SAFETY: see the module's documentation.
    let part = read_for(session, Call::Part(kind), || unsafe { bytes(part, DATA) })?;
    engine().absorb(session, kind, part)
}

pub(crate) unsafe fn transform(
    session: SessionHandle,
    kind: Kind,
    part: Bytes,
    output: Destination,
) -> Result<()> {
    let step = |part: &[u8], output: &mut Buffer| engine().transform(session, kind, part, output);
    // SAFETY: see the module's documentation.
    unsafe { with_buffers(session, Call::Part(kind), part, output, step) }
}

/// A dual-function step: `kinds` are the cipher and the operation that gets the plaintext.
pub(crate) unsafe fn transform_with(
    session: SessionHandle,
    kinds: [Kind; 2],
    part: Bytes,
    output: Destination,
) -> Result<()> {
    let step =
        |part: &[u8], output: &mut Buffer| engine().transform_with(session, kinds, part, output);
    // SAFETY: see the module's documentation.
    unsafe { with_buffers(session, Call::Dual(kinds), part, output, step) }
}

/// With `whole` input this is a single-part call; without, the last of a multi-part operation.
#[inline]
pub(crate) unsafe fn finish(
    session: SessionHandle,
    kind: Kind,
    whole: Option<Bytes>,
    output: Destination,
) -> Result<()> {
    let step = |input: &[u8], output: &mut Buffer| {
        engine().finish(session, kind, whole.and(Some(input)), output)
    };
    // SAFETY: see the module's documentation.
    unsafe {
        with_buffers(session, last_call(kind, whole), whole.unwrap_or(NO_BYTES), output, step)
    }
}

/// As [`finish`]. With no `signature`, it is the one given at the start.
pub(crate) unsafe fn verify(
    session: SessionHandle,
    whole: Option<Bytes>,
    signature: Option<Bytes>,
) -> Result<()> {
    let kind = if signature.is_some() { Kind::Verify } else { Kind::VerifySignature };
    let optional = |given: Option<Bytes>, name| {
        read_for(session, last_call(kind, whole), || {
            // SAFETY: see the module's documentation.
            given.map(|it| unsafe { bytes(it, name) }).transpose()
        })
    };
    engine().verify(session, optional(whole, DATA)?, optional(signature, SIGNATURE)?)
}

fn last_call(kind: Kind, whole: Option<Bytes>) -> Call {
    if whole.is_some() { Call::Whole(kind) } else { Call::Part(kind) }
}

#[inline]
unsafe fn with_buffers(
    session: SessionHandle,
    call: Call,
    input: Bytes,
    destination: Destination,
    step: impl FnOnce(&[u8], &mut Buffer) -> Result<()>,
) -> Result<()> {
    // SAFETY: see the module's documentation.
    let mut output = read_for(session, call, || unsafe { Buffer::new(destination) })?;
    // SAFETY: likewise.
    let input = read_for(session, call, || unsafe { output.input(input, DATA) })?;
    let result = step(&input, &mut output);
    output.answer_for(&input, result)
}
