//! Keeps `fork` from happening while another thread is inside the module, so that a child
//! inherits no held lock and no half-made change.
//!
//! Waiting is by sleeping: a queue of waiters would itself be inherited half changed.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use crate::log::{self, Level};

/// Threads count themselves on separate cache lines.
#[repr(align(128))]
struct Count(AtomicUsize);

/// This many threads get a count to themselves. Later ones share as many again.
const SOLE_COUNTS: usize = 64;

static COUNTS: [Count; 2 * SOLE_COUNTS] = [const { Count(AtomicUsize::new(0)) }; _];
static NEXT_COUNT: AtomicUsize = AtomicUsize::new(0);
static CLOSED: AtomicBool = AtomicBool::new(false);
static FORKS: AtomicUsize = AtomicUsize::new(0);
/// The number of the fork that now waits only for the host and the kernel, or 0.
static EMPTY_FOR: AtomicUsize = AtomicUsize::new(0);
/// The last fork in which a handler of the host seemed to wait for a thread at the gate.
static STUCK: AtomicUsize = AtomicUsize::new(0);
/// At least five seconds. Unlike a clock, this count stands still while the process is stopped.
const PAUSES_UNTIL_STUCK: u32 = 50_000;

struct Thread {
    count: Cell<Option<&'static AtomicUsize>>,
    is_sole: Cell<bool>,
    place: Cell<Place>,
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Outside,
    Inside,
    /// It has closed the gate, and may still call in from the host's own fork handlers.
    Forking,
}

// With no destructor, this works in `atexit` handlers too.
thread_local! {
    static THREAD: Thread = const {
        Thread { count: Cell::new(None), is_sole: Cell::new(false), place: Cell::new(Place::Outside) }
    };
}

impl Thread {
    #[inline]
    fn count(&self) -> &'static AtomicUsize {
        self.count.get().unwrap_or_else(|| self.choose_count())
    }

    #[cold]
    fn choose_count(&self) -> &'static AtomicUsize {
        let number = NEXT_COUNT.fetch_add(1, Ordering::Relaxed);
        self.is_sole.set(number < SOLE_COUNTS);
        let count = &COUNTS[number.min(SOLE_COUNTS + number % SOLE_COUNTS)].0;
        self.count.set(Some(count));
        count
    }

    #[inline]
    fn enter(&self, must_go_on: impl Fn() -> bool) {
        let count = self.count();
        self.place.set(Place::Inside);
        count.fetch_add(1, Ordering::SeqCst);
        while CLOSED.load(Ordering::SeqCst) && !must_go_on() {
            count.fetch_sub(1, Ordering::SeqCst);
            pause();
            count.fetch_add(1, Ordering::SeqCst);
        }
    }

    #[inline]
    fn leave(&self) {
        if self.is_sole.get() {
            // Far cheaper than a locked instruction.
            self.count().store(0, Ordering::Release);
        } else {
            self.count().fetch_sub(1, Ordering::Release);
        }
        self.place.set(Place::Outside);
    }
}

/// Runs a call into the module. It must not unwind. If a fork is stuck, this gives `None`, so that
/// the caller can let go of whatever lock of the host the fork is waiting for.
#[inline]
pub fn inside<T>(call: impl FnOnce() -> T) -> Option<T> {
    let (waits_for, pauses, has_turned_back) = (Cell::new(0), Cell::new(0), Cell::new(false));
    let turns_back = || {
        let fork = EMPTY_FOR.load(Ordering::SeqCst);
        pauses.set(if fork != 0 && fork == waits_for.replace(fork) { pauses.get() + 1 } else { 0 });
        if pauses.get() == PAUSES_UNTIL_STUCK {
            STUCK.store(fork, Ordering::SeqCst);
        }
        has_turned_back.set(fork != 0 && fork == STUCK.load(Ordering::SeqCst));
        has_turned_back.get()
    };
    inside_unless(turns_back, || (!has_turned_back.get()).then(call))
}

/// For a worker that a thread inside may be waiting for: once `is_awaited`, it must not wait at
/// the gate, or that thread would never come out.
#[inline]
pub(super) fn inside_unless<T>(is_awaited: impl Fn() -> bool, call: impl FnOnce() -> T) -> T {
    THREAD.with(|thread| {
        let enters = thread.place.get() == Place::Outside;
        if enters {
            thread.enter(is_awaited);
        }
        let value = call();
        if enters && thread.place.get() == Place::Inside {
            thread.leave();
        }
        value
    })
}

/// Runs the application's code, or a long wait. The caller holds no lock.
pub(super) fn outside<T>(wait: impl FnOnce() -> T) -> T {
    outside_unless(|| false, wait)
}

pub(super) fn outside_unless<T>(is_awaited: impl Fn() -> bool, wait: impl FnOnce() -> T) -> T {
    THREAD.with(|thread| {
        if thread.place.get() != Place::Inside {
            return wait();
        }
        thread.leave();
        let value = wait();
        thread.enter(is_awaited);
        value
    })
}

/// Waits until no call is running, and keeps new ones out. It does neither, and returns `false`,
/// if a signal handler forks in the middle of this thread's own call.
pub fn close() -> bool {
    THREAD.with(|thread| {
        if thread.place.get() != Place::Outside {
            return false;
        }
        while CLOSED.swap(true, Ordering::SeqCst) {
            pause();
        }
        while COUNTS.iter().any(|count| count.0.load(Ordering::SeqCst) != 0) {
            pause();
        }
        EMPTY_FOR.store(FORKS.fetch_add(1, Ordering::Relaxed) + 1, Ordering::SeqCst);
        thread.place.set(Place::Forking);
        true
    })
}

pub fn open_in_parent() {
    THREAD.with(|thread| {
        if thread.place.get() == Place::Forking {
            if STUCK.load(Ordering::SeqCst) == EMPTY_FOR.load(Ordering::SeqCst) {
                let cause = "a fork handler of the application held up a fork";
                log::write(Level::Error, format_args!("calls gave CKR_FUNCTION_FAILED: {cause}"));
            }
            thread.place.set(Place::Outside);
            open();
        }
    });
}

pub fn open_in_child() {
    // Threads that were just turning back from the gate do not exist here.
    COUNTS.iter().for_each(|count| count.0.store(0, Ordering::SeqCst));
    open();
    THREAD.with(|thread| match thread.place.get() {
        Place::Inside => thread.count().store(1, Ordering::SeqCst),
        _ => thread.place.set(Place::Outside),
    });
}

fn open() {
    EMPTY_FOR.store(0, Ordering::SeqCst);
    CLOSED.store(false, Ordering::SeqCst);
}

#[cold]
fn pause() {
    std::thread::sleep(Duration::from_micros(100));
}
