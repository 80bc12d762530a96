//! Room for algorithms that keep more on the stack than a host's thread may have.

use crate::os::Traces;

/// Runs `work` with `bytes` of stack: the thread's own if that much is left, else a mapping made
/// for this call.
#[inline]
pub fn with<R>(bytes: usize, work: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(bytes, bytes, work)
}

/// As [`with`], for work on a key that goes further down than the calls above it wipe.
#[inline]
pub fn wiped<R>(bytes: usize, work: impl FnOnce() -> R) -> R {
    with(bytes, || Traces::Any.wiped_after(work))
}

/// Runs `work` on a stack of `bytes` that is unmapped afterwards, and with it the copies of a
/// key that a library passed around by value.
pub fn disposable<R>(bytes: usize, work: impl FnOnce() -> R) -> R {
    stacker::grow(bytes, work)
}
