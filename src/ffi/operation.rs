//! The steps that the entry points of digests, ciphers and signatures share. Arguments are read
//! inside each step, so that a bad one ends the operation like any other failure.
//!
//! The functions here have the safety requirements of [`memory`].

use cryptoki_sys::*;

use super::buffer::{self, Buffer, Bytes, Destination, NO_BYTES};
use super::{MODULE, memory, params};
use crate::error::Result;
use crate::session::Kind;

/// A NULL mechanism cancels the operation.
#[inline(always)]
pub unsafe fn start(
    session: CK_SESSION_HANDLE,
    kind: Kind,
    mechanism: *mut CK_MECHANISM,
    key: CK_OBJECT_HANDLE,
    signature: Bytes,
) -> Result<()> {
    let mut session = MODULE.session(session)?;
    if mechanism.is_null() {
        session.cancel(kind.flag());
        return Ok(());
    }
    // SAFETY: the caller's promise.
    let (request, signature) =
        unsafe { (params::mechanism(mechanism)?, bytes(signature, "the signature")?) };
    session.start(kind, request, key, signature)
}

#[inline]
pub unsafe fn absorb(session: CK_SESSION_HANDLE, kind: Kind, part: Bytes) -> Result<()> {
    // SAFETY: the caller's promise.
    MODULE.session(session)?.update(kind, |running| running.absorb(unsafe { bytes(part, DATA) }?))
}

#[inline]
pub unsafe fn transform(
    session: CK_SESSION_HANDLE,
    kind: Kind,
    part: Bytes,
    output: Destination,
) -> Result<()> {
    let result = MODULE.session(session)?.update(kind, |running| {
        // SAFETY: the caller's promise.
        unsafe { with_buffers(part, output, |part, output| running.transform(part, output)) }
    });
    buffer::answer(output.0, result)
}

/// A dual-function step: `kinds` are the cipher and the operation that gets the plaintext.
pub unsafe fn transform_with(
    session: CK_SESSION_HANDLE,
    kinds: [Kind; 2],
    part: Bytes,
    output: Destination,
) -> Result<()> {
    let result = MODULE.session(session)?.update_both(kinds, |cipher, other| {
        let step = |part: &[u8], output: &mut Buffer| cipher.transform_with(other, part, output);
        // SAFETY: the caller's promise.
        unsafe { with_buffers(part, output, step) }
    });
    buffer::answer(output.0, result)
}

/// With `whole` input this is a single-part call; without, the last of a multi-part operation.
#[inline(always)]
pub unsafe fn finish(
    session: CK_SESSION_HANDLE,
    kind: Kind,
    whole: Option<Bytes>,
    output: Destination,
) -> Result<()> {
    let result = MODULE.session(session)?.conclude(kind, |running| {
        let running = if whole.is_some() { running.single_part()? } else { running };
        let step = |input: &[u8], output: &mut Buffer| running.finish(input, output);
        // SAFETY: the caller's promise.
        unsafe { with_buffers(whole.unwrap_or(NO_BYTES), output, step) }
    });
    buffer::answer(output.0, result)
}

/// As [`finish`]. With no `signature`, it is the one given at the start.
#[inline]
pub unsafe fn verify(
    session: CK_SESSION_HANDLE,
    whole: Option<Bytes>,
    signature: Option<Bytes>,
) -> Result<()> {
    let kind = if signature.is_some() { Kind::Verify } else { Kind::VerifySignature };
    MODULE.session(session)?.conclude(kind, |running| {
        let running = if whole.is_some() { running.single_part()? } else { running };
        // SAFETY: the caller's promise.
        unsafe {
            let signature = signature.map(|signature| bytes(signature, "the signature"));
            running.verify(bytes(whole.unwrap_or(NO_BYTES), DATA)?, signature.transpose()?)
        }
    })
}

pub const DATA: &str = "the data";

#[inline]
pub unsafe fn bytes<'a>((start, len): Bytes, name: &str) -> Result<&'a [u8]> {
    // SAFETY: the caller's promise.
    unsafe { memory::slice(start, len, name) }
}

#[inline]
pub unsafe fn with_buffers(
    input: Bytes,
    output: Destination,
    step: impl FnOnce(&[u8], &mut Buffer) -> Result<()>,
) -> Result<()> {
    // SAFETY: the caller's promise.
    let mut output = unsafe { Buffer::new(output) }?;
    // SAFETY: the caller's promise.
    step(&unsafe { output.input(input, DATA) }?, &mut output)
}
