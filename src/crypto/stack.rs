//! Room for algorithms that keep more on the stack than a host's thread may have.

/// Runs `work` with `bytes` of stack: the thread's own if that much is left, else a mapping made
/// for this call.
#[inline]
pub fn with<R>(bytes: usize, work: impl FnOnce() -> R) -> R {
    stacker::maybe_grow(bytes, bytes, work)
}
