//! Room for work that keeps more on the stack than a host's thread or coroutine may have.

use super::scrub::{Wipe, room_below};

/// The least that a new stack gets, so that a callback or a signal handler has room too. Pages
/// that go unused cost nothing.
const LEAST_NEW: usize = 1 << 20;

/// Runs `work` with `bytes` of stack: the thread's own if that much is known to be left, else a
/// [disposable] one.
#[inline]
pub(crate) fn with<R>(bytes: usize, work: impl FnOnce() -> R) -> R {
    if room_below() >= bytes { work() } else { disposable(bytes, work) }
}

/// As [`with`], for work on a key that goes further down than the calls above it wipe.
#[inline]
pub(crate) fn wiped<R>(bytes: usize, work: impl FnOnce() -> R) -> R {
    with(bytes, || Wipe::Full.after(work))
}

/// Runs `work` on a stack of `bytes` that is unmapped afterwards, and with it the copies of a
/// key that a library passed around by value.
#[inline(never)]
pub(crate) fn disposable<R>(bytes: usize, work: impl FnOnce() -> R) -> R {
    stacker::grow(bytes.max(LEAST_NEW), work)
}
