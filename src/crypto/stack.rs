//! Room for algorithms that keep more on the stack than a host's thread may have.

/// Runs `work` with `bytes` of stack: the thread's own if that much is left, else a mapping made
/// for this call.
#[inline]
pub fn with<R>(bytes: usize, work: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(bytes, bytes, work)
}

/// Runs `work` on a stack of `bytes` that is unmapped afterwards, and with it the copies of a
/// key that a library passed around by value.
pub fn disposable<R>(bytes: usize, work: impl FnOnce() -> R) -> R {
    stacker::grow(bytes, work)
}
