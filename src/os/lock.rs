//! A mutex that is released by a plain store. The usual kind needs a second locked instruction,
//! which is a sixth of the shortest calls.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicBool, compiler_fence};
use std::time::{Duration, Instant};

use parking_lot::lock_api::{self, GuardNoSend};
use parking_lot::{Condvar, Mutex};

pub type Lock<T> = lock_api::Mutex<RawLock, T>;
pub type Guard<'a, T> = lock_api::MutexGuard<'a, RawLock, T>;
pub type MappedGuard<'a, T> = lock_api::MappedMutexGuard<'a, RawLock, T>;

const SPINS: u32 = 40;
/// After this long, the first of the waiting threads is no longer overtaken.
const PATIENCE: Duration = Duration::from_millis(1);
/// With no fence in the release, a wake-up could be missed. That costs this long at most.
const LONGEST_SLEEP: Duration = Duration::from_millis(10);

/// `is_held` alone excludes. The rest is for waiting.
pub struct RawLock {
    is_held: AtomicBool,
    /// Waiting threads line up here, and only the first looks at the lock.
    queue: Mutex<()>,
    is_reserved: AtomicBool,
    wants_waking: AtomicBool,
    sleep: Mutex<()>,
    released: Condvar,
}

// SAFETY: a thread holds the lock from its own change of `is_held` to true until it unlocks.
unsafe impl lock_api::RawMutex for RawLock {
    const INIT: Self = Self {
        is_held: AtomicBool::new(false),
        queue: Mutex::new(()),
        is_reserved: AtomicBool::new(false),
        wants_waking: AtomicBool::new(false),
        sleep: Mutex::new(()),
        released: Condvar::new(),
    };

    type Guard = GuardNoSend;

    #[inline]
    fn lock(&self) -> GuardNoSend {
        if self.is_reserved.load(Relaxed) || !self.take() {
            self.wait_and_take();
        }
        GuardNoSend::default()
    }

    fn try_lock(&self) -> Option<GuardNoSend> {
        self.take().then(GuardNoSend::default)
    }

    fn is_locked(&self) -> bool {
        self.is_held.load(Relaxed)
    }

    #[inline]
    unsafe fn unlock(&self, _: GuardNoSend) {
        self.is_held.store(false, Release);
        compiler_fence(SeqCst);
        if self.wants_waking.load(Relaxed) {
            self.wake();
        }
    }
}

impl RawLock {
    #[inline]
    fn take(&self) -> bool {
        !self.is_held.swap(true, Acquire)
    }

    #[cold]
    fn wait_and_take(&self) {
        let (_first, mut since) = (self.queue.lock(), None);
        while !self.spin_and_take() {
            let mut sleep = self.sleep.lock();
            // One more spin follows the request, to see a release that has crossed it.
            if self.wants_waking.swap(true, SeqCst) {
                let since = since.get_or_insert_with(Instant::now);
                self.released.wait_for(&mut sleep, LONGEST_SLEEP);
                self.is_reserved.store(since.elapsed() >= PATIENCE, Relaxed);
            }
        }
        self.is_reserved.store(false, Relaxed);
        self.wants_waking.store(false, Relaxed);
    }

    fn spin_and_take(&self) -> bool {
        (0..SPINS).any(|_| {
            std::hint::spin_loop();
            !self.is_held.load(Relaxed) && self.take()
        })
    }

    #[cold]
    fn wake(&self) {
        let sleep = self.sleep.lock();
        self.wants_waking.store(false, Relaxed);
        drop(sleep);
        self.released.notify_one();
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;

    #[test]
    fn one_thread_holds_it_at_a_time() {
        let count = Lock::new(0);
        let add = || {
            for turn in 0..20_000 {
                let mut count = count.lock();
                let before = *count;
                if turn % 1000 == 0 {
                    thread::sleep(Duration::from_micros(200));
                }
                *count = std::hint::black_box(before) + 1;
            }
        };
        thread::scope(|scope| (0..8).for_each(|_| drop(scope.spawn(add))));
        assert_eq!(count.into_inner(), 160_000);
    }

    #[test]
    fn a_thread_that_locks_again_and_again_lets_another_in() {
        let is_served = Lock::new(false);
        let mut held = is_served.lock();
        thread::scope(|scope| {
            scope.spawn(|| *is_served.lock() = true);
            for _ in 0..5000 {
                thread::sleep(PATIENCE);
                Guard::unlocked(&mut held, || ());
                if *held {
                    break;
                }
            }
            let was_served = *held;
            drop(held);
            assert!(was_served);
        });
    }
}
