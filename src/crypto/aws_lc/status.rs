//! Turns AWS-LC's return values into results.
//!
//! AWS-LC queues the causes of its failures per thread. Each check here empties that queue, so
//! that nothing builds up and no stale cause is read later.

use std::ffi::c_int;

use aws_lc_sys as sys;

use crate::crypto::{Error, Result};

/// For a call that returns 1 unless the library fails to do `action`.
#[inline]
pub fn check(status: c_int, action: &'static str) -> Result<()> {
    if status == 1 { Ok(()) } else { Err(take_error(Error::Failed(action))) }
}

/// For a call that returns 1 unless its input has the given `fault`.
#[inline]
pub(crate) fn check_input(status: c_int, fault: &'static str) -> Result<()> {
    if status == 1 { Ok(()) } else { Err(take_error(Error::Invalid(fault))) }
}

/// For a call whose failure is an answer, as a verification's is.
#[inline]
pub(crate) fn succeeded(status: c_int) -> bool {
    if status != 1 {
        clear_errors();
    }
    status == 1
}

#[cold]
pub(crate) fn clear_errors() {
    // SAFETY: it touches only this thread's queue.
    unsafe { sys::ERR_clear_error() }
}

/// Empties the queue, and returns `error` unless the real cause was a lack of memory.
#[cold]
pub(super) fn take_error(error: Error) -> Error {
    // SAFETY: it reads only this thread's queue.
    let first = unsafe { sys::ERR_peek_error() };
    clear_errors();
    match error {
        _ if sys::ERR_GET_REASON(first) != sys::ERR_R_MALLOC_FAILURE => error,
        Error::Failed(action) => Error::OutOfMemory(action),
        _ => Error::OutOfMemory("process the input"),
    }
}
