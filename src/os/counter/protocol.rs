//! The order in which writers and readers use the counter's shared words.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::os::atomics::{Atomic, Atomics};

/// The flag: a change has begun and is not counted yet. Release 0.1.0 keeps a robust mutex in the
/// same word, where Linux sets this bit if the writer dies. Its other bits mean nothing here.
const UNSETTLED: u32 = 1 << 30;

/// The last bytes of the lock file's first page.
#[repr(C)]
pub(super) struct Shared<A: Atomics> {
    pub(super) count: A::U64,
    pub(super) flags: A::U32,
    pub(super) unused: A::U32,
}

impl<A: Atomics> Shared<A> {
    #[inline]
    pub(super) fn count(&self) -> u64 {
        self.count.load(Acquire)
    }

    #[inline]
    pub(super) fn is_settled(&self) -> bool {
        self.flags.load(Acquire) & UNSETTLED == 0
    }

    /// The count, or `None` if a dead writer may have left a change uncounted. `is_writer_alive`
    /// says whether anybody holds the lock that [`Self::begin_change`] takes.
    #[inline]
    pub(super) fn read(&self, is_writer_alive: impl FnOnce() -> bool) -> Option<u64> {
        // The count comes last: a writer that is found alive may just have counted for a dead one.
        (self.is_settled() || is_writer_alive()).then(|| self.count())
    }

    /// Sets the flag, and returns the lock, which must be held until [`Self::end_change`] is over.
    pub(super) fn begin_change<L>(&self, now: u64, take_lock: impl FnOnce() -> L) -> L {
        // Once the lock is held, readers no longer see that the last writer has died.
        if !self.is_settled() {
            self.advance(now);
        }
        let lock = take_lock();
        self.flags.store(UNSETTLED, Release);
        lock
    }

    /// Counts a change, whether this writer began it or a dead one did.
    pub(super) fn end_change(&self, now: u64) {
        self.advance(now);
        self.flags.store(0, Release);
    }

    /// Follows the clock, so that values stay new even if the file is reset. Writers take turns,
    /// so nobody else writes in between.
    fn advance(&self, now: u64) {
        self.count.store(self.count.load(Relaxed).wrapping_add(1).max(now), Release);
    }
}
