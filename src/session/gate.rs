//! Keeps `fork` from happening while another thread is inside the module, so that a child
//! inherits no held lock and no half-made change.
//!
//! Waiting is by sleeping: a queue of waiters would itself be inherited half changed.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

/// Threads count themselves on separate cache lines.
#[repr(align(128))]
struct Count(AtomicUsize);

static COUNTS: [Count; 64] = [const { Count(AtomicUsize::new(0)) }; 64];
static NEXT_COUNT: AtomicUsize = AtomicUsize::new(0);
static CLOSED: AtomicBool = AtomicBool::new(false);

struct Thread {
    count: Cell<Option<&'static AtomicUsize>>,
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
        Thread { count: Cell::new(None), place: Cell::new(Place::Outside) }
    };
}

impl Thread {
    #[inline]
    fn count(&self) -> &'static AtomicUsize {
        self.count.get().unwrap_or_else(|| {
            let count = &COUNTS[NEXT_COUNT.fetch_add(1, Ordering::Relaxed) % COUNTS.len()].0;
            self.count.set(Some(count));
            count
        })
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
        self.count().fetch_sub(1, Ordering::Release);
        self.place.set(Place::Outside);
    }
}

/// Runs a call into the module. It must not unwind.
#[inline]
pub fn inside<T>(call: impl FnOnce() -> T) -> T {
    inside_unless(|| false, call)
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
        thread.place.set(Place::Forking);
        true
    })
}

pub fn open_in_parent() {
    THREAD.with(|thread| {
        if thread.place.get() == Place::Forking {
            thread.place.set(Place::Outside);
            CLOSED.store(false, Ordering::SeqCst);
        }
    });
}

pub fn open_in_child() {
    // Threads that were just turning back from the gate do not exist here.
    COUNTS.iter().for_each(|count| count.0.store(0, Ordering::SeqCst));
    CLOSED.store(false, Ordering::SeqCst);
    THREAD.with(|thread| match thread.place.get() {
        Place::Inside => thread.count().store(1, Ordering::SeqCst),
        _ => thread.place.set(Place::Outside),
    });
}

#[cold]
fn pause() {
    std::thread::sleep(Duration::from_micros(100));
}
