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

    /// Counts the thread in, and returns whether the gate is open.
    #[inline]
    fn arrive(&self) -> bool {
        self.place.set(Place::Inside);
        self.count().fetch_add(1, Ordering::SeqCst);
        !CLOSED.load(Ordering::SeqCst)
    }

    fn enter(&self, must_go_on: impl FnMut() -> bool) {
        if !self.arrive() {
            self.wait(must_go_on);
        }
    }

    /// After an arrival at a closed gate.
    fn wait(&self, mut must_go_on: impl FnMut() -> bool) {
        while CLOSED.load(Ordering::SeqCst) && !must_go_on() {
            self.count().fetch_sub(1, Ordering::SeqCst);
            pause();
            self.count().fetch_add(1, Ordering::SeqCst);
        }
    }

    /// Waits, and returns `false` if the fork is stuck.
    #[cold]
    fn wait_unless_stuck(&self) -> bool {
        let (mut waits_for, mut pauses, mut is_stuck) = (0, 0, false);
        self.wait(|| {
            let fork = EMPTY_FOR.load(Ordering::SeqCst);
            pauses = if fork != 0 && fork == waits_for { pauses + 1 } else { 0 };
            waits_for = fork;
            if pauses == PAUSES_UNTIL_STUCK {
                STUCK.store(fork, Ordering::SeqCst);
            }
            is_stuck = fork != 0 && fork == STUCK.load(Ordering::SeqCst);
            is_stuck
        });
        !is_stuck
    }

    /// Runs `call`, which is told whether the thread has yet to enter, and leaves if it did.
    #[inline(always)]
    fn visit<T>(&self, call: impl FnOnce(bool) -> T) -> T {
        let enters = self.place.get() == Place::Outside;
        let value = call(enters);
        if enters && self.place.get() == Place::Inside {
            self.leave();
        }
        value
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
#[inline(always)]
pub fn inside<T>(call: impl FnOnce() -> T) -> Option<T> {
    THREAD.with(|thread| {
        thread.visit(|enters| (!enters || thread.arrive() || thread.wait_unless_stuck()).then(call))
    })
}

/// For a worker that a thread inside may be waiting for: once `is_awaited`, it must not wait at
/// the gate, or that thread would never come out.
pub(super) fn inside_unless<T>(is_awaited: impl Fn() -> bool, call: impl FnOnce() -> T) -> T {
    THREAD.with(|thread| {
        thread.visit(|enters| {
            if enters {
                thread.enter(is_awaited);
            }
            call()
        })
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
