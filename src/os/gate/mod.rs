//! Keeps `fork` from happening while another thread is in the middle of changing shared state.
//!
//! A call is *inside* the gate, and `fork` waits for it. For anything that can take long, the
//! call steps *aside*. It then holds only what a child can recover: its session, places in a
//! [`super::Queue`], and [tracked](super::descriptors) descriptors.

#[cfg(test)]
mod model;
mod protocol;

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};

use self::protocol::{Count, Gate, Place, Thread};
use super::atomics::Native;

/// How long a fork waits for calls that are aside. A call that is cut short leaves its keys in the
/// child's memory, and most calls finish well within this.
const DRAINING_LIMIT: Duration = Duration::from_millis(10);
/// At least five seconds. Unlike a clock, this count stands still while the process is stopped.
const PAUSES_UNTIL_STUCK: u32 = 50_000;
const PAUSE: Duration = Duration::from_micros(100);
const LOCK_SLICE: Duration = Duration::from_millis(5);

static GATE: Gate<Native, 128> = Gate {
    state: AtomicU64::new(0),
    counts: [const { Count(AtomicU64::new(0)) }; _],
    pause: || std::thread::sleep(PAUSE),
    pauses_until_stuck: PAUSES_UNTIL_STUCK,
};

/// The number of a thread that has yet to make its first call.
const UNNUMBERED: usize = 0;

// With no destructor, this works in `atexit` handlers too.
thread_local! {
    static THREAD: Thread =
        const { Thread { number: Cell::new(UNNUMBERED), place: Cell::new(Place::Outside) } };
}

/// Puts the thread back where it was when it is dropped.
#[must_use]
pub(crate) struct Visit {
    /// Finding a thread-local from a shared library costs a call each time.
    thread: *const Thread,
    before: Place,
}

impl Visit {
    #[inline]
    fn here() -> Self {
        THREAD.with(|thread| Self { thread, before: thread.place.get() })
    }

    /// Numbers the thread at its first call, which spreads the threads over the gate's counts.
    #[inline]
    fn for_new_call() -> Self {
        static NEXT_NUMBER: AtomicUsize = AtomicUsize::new(UNNUMBERED + 1);
        let visit = Self::here();
        if visit.thread().number.get() == UNNUMBERED {
            visit.thread().number.set(NEXT_NUMBER.fetch_add(1, Relaxed));
        }
        visit
    }

    #[inline]
    fn thread(&self) -> &Thread {
        // SAFETY: the thread-local has no destructor, and a visit cannot leave its thread.
        unsafe { &*self.thread }
    }

    /// Ends a visit that was part of a call, or of a fork.
    fn return_to_call(&self) {
        let thread = self.thread();
        match self.before {
            before if before == thread.place.get() => {}
            Place::Inside => GATE.enter_regardless(thread),
            Place::Forking => {
                GATE.move_to(thread, Place::Outside);
                close();
            }
            before => GATE.move_to(thread, before),
        }
    }
}

impl Drop for Visit {
    #[inline]
    fn drop(&mut self) {
        match self.before {
            Place::Outside => GATE.move_to(self.thread(), Place::Outside),
            _ => self.return_to_call(),
        }
    }
}

/// Begins a call. If a fork is stuck, this gives `None`, so that the caller can let go of whatever
/// lock of the host the fork is waiting for. If the caller is one of the host's fork handlers,
/// `in_handler` runs first.
#[inline]
pub(super) fn enter(in_handler: fn()) -> Option<Visit> {
    let mut visit = Visit::for_new_call();
    if visit.before == Place::Forking {
        enter_from_handler(&mut visit, in_handler);
    }
    (visit.before == Place::Inside || GATE.enter(visit.thread())).then_some(visit)
}

#[cold]
fn enter_from_handler(visit: &mut Visit, in_handler: fn()) {
    in_handler();
    visit.before = visit.thread().place.get();
    // The handler's call may need something that a thread waiting at the gate holds.
    if visit.before == Place::Forking {
        open();
    }
}

/// Begins the work of a thread of the module's own.
pub(crate) fn enter_regardless() -> Visit {
    let visit = Visit::for_new_call();
    if visit.before != Place::Inside {
        GATE.enter_regardless(visit.thread());
    }
    visit
}

#[inline]
fn leave_for(place: Place) -> Visit {
    let visit = Visit::here();
    if visit.before == Place::Inside {
        GATE.move_to(visit.thread(), place);
    }
    visit
}

/// Goes [aside] until the result is dropped.
#[inline]
pub(crate) fn step_aside() -> Visit {
    leave_for(Place::Aside)
}

/// Runs a computation or a use of the disk, which a fork waits for only if it is short.
#[inline]
pub(crate) fn aside<T>(work: impl FnOnce() -> T) -> T {
    let _visit = leave_for(Place::Aside);
    work()
}

/// Steps [aside] to wait for somebody else. A fork does not wait for that at all.
pub(crate) fn waiting<T>(wait: impl FnOnce() -> T) -> T {
    let _visit = leave_for(Place::Waiting);
    wait()
}

pub(crate) fn sleep(pause: Duration) {
    waiting(|| std::thread::sleep(pause));
}

/// For a long computation that must stay inside, at a point where it holds nothing.
pub(crate) fn let_fork_pass() {
    while GATE.is_draining() {
        sleep(PAUSE);
    }
    waiting(|| ());
}

/// Runs the application's code, or waits for it. The caller holds nothing at all.
pub(crate) fn outside<T>(work: impl FnOnce() -> T) -> T {
    let _visit = leave_for(Place::Outside);
    work()
}

/// Brings a call that may be running aside back in, until the result is dropped.
#[inline]
pub(crate) fn step_in() -> Visit {
    let visit = Visit::here();
    if visit.before.is_aside() {
        GATE.enter_regardless(visit.thread());
    }
    visit
}

/// Changes shared state from code that may be running aside.
pub(crate) fn briefly<T>(change: impl FnOnce() -> T) -> T {
    let _visit = step_in();
    change()
}

/// Takes a lock whose holder may be aside. No thread stays parked on it across a fork.
#[inline]
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.try_lock().unwrap_or_else(|| lock_contended(mutex))
}

#[cold]
fn lock_contended<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    loop {
        match mutex.try_lock_for(LOCK_SLICE) {
            Some(guard) => return guard,
            None => sleep(PAUSE),
        }
    }
}

/// Whether this thread is in a call, as it can be when a signal handler forks or exits.
pub(super) fn is_in_call() -> bool {
    THREAD.with(|thread| !matches!(thread.place.get(), Place::Outside | Place::Forking))
}

pub(super) fn is_forking() -> bool {
    THREAD.with(|thread| thread.place.get() == Place::Forking)
}

/// Waits until the calls that are inside now have left, or the limit has passed.
pub(super) fn wait_for_those_inside(limit: Duration) {
    let began = Instant::now();
    GATE.wait_for_those_inside(|| began.elapsed() < limit);
}

/// Waits until no call is inside, and keeps all out.
pub(super) fn close() {
    if GATE.start_draining() {
        let began = Instant::now();
        THREAD.with(|thread| GATE.close(thread, || began.elapsed() < DRAINING_LIMIT));
    }
}

/// Returns whether the fork was stuck.
pub(super) fn open() -> bool {
    THREAD.with(|thread| GATE.open(thread))
}

/// Returns whether what the child has inherited is sound. If not, no call will ever enter.
pub(super) fn open_in_child() -> bool {
    THREAD.with(|thread| GATE.open_in_child(thread))
}
