//! Keeps `fork` from happening while another thread is in the middle of changing shared state.
//!
//! A call is *inside* the gate, and `fork` waits for it. For anything that can take long, the
//! call steps *aside*. It then holds only what a child can recover: its session, places in a
//! [`super::Queue`], and [`super::Private`] descriptors.
//!
//! Waiting is by sleeping: a queue of waiters would itself be inherited half changed.

use std::cell::Cell;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU8, AtomicU64, AtomicUsize};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};

/// How long a fork lets calls that are aside finish. One that it cuts short leaves its keys in the
/// child's memory, so the many that are quick are worth this wait.
const DRAINING_LIMIT: Duration = Duration::from_millis(10);
/// At least five seconds. Unlike a clock, this count stands still while the process is stopped.
const PAUSES_UNTIL_STUCK: u32 = 50_000;
const PAUSE: Duration = Duration::from_micros(100);
const LOCK_SLICE: Duration = Duration::from_millis(5);

const OPEN: u8 = 0;
/// New calls wait.
const DRAINING: u8 = 1;
/// Calls that are aside stay there.
const CLOSED: u8 = 2;
/// In a child that may have inherited a half-made change: no call enters, ever.
const BARRED: u8 = 3;

static STATE: AtomicU8 = AtomicU8::new(OPEN);
static FORKS: AtomicUsize = AtomicUsize::new(0);
/// The number of the fork that now waits only for the host and the kernel, or 0.
static EMPTY_FOR: AtomicUsize = AtomicUsize::new(0);
/// The last fork in which a handler of the host seemed to wait for a thread at the gate.
static STUCK: AtomicUsize = AtomicUsize::new(0);

/// Threads count themselves on separate cache lines: the low half is those inside, and the high
/// half those aside.
#[repr(align(128))]
struct Count(AtomicU64);

static COUNTS: [Count; 64] = [const { Count(AtomicU64::new(0)) }; _];

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Outside,
    Inside,
    Aside,
    /// Aside, and not worth a fork's patience.
    Waiting,
    /// It has closed the gate.
    Forking,
}

impl Place {
    fn weight(self) -> u64 {
        match self {
            Self::Outside | Self::Waiting | Self::Forking => 0,
            Self::Inside => 1,
            Self::Aside => 1 << 32,
        }
    }
}

struct Thread {
    count: Cell<Option<&'static AtomicU64>>,
    place: Cell<Place>,
}

// With no destructor, this works in `atexit` handlers too.
thread_local! {
    static THREAD: Thread = const { Thread { count: Cell::new(None), place: Cell::new(Place::Outside) } };
}

impl Thread {
    #[inline]
    fn move_to(&self, place: Place) {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        let choose = || &COUNTS[THREADS.fetch_add(1, Relaxed) % COUNTS.len()].0;
        let count = self.count.get().unwrap_or_else(choose);
        self.count.set(Some(count));
        count.fetch_add(place.weight().wrapping_sub(self.place.replace(place).weight()), SeqCst);
    }

    /// Returns `false`, with the thread where it was, if the fork is stuck or the gate barred.
    #[inline]
    fn enter(&self) -> bool {
        let from = self.place.get();
        let latest = if matches!(from, Place::Aside | Place::Waiting) { DRAINING } else { OPEN };
        let may_pass = || STATE.load(SeqCst) <= latest;
        loop {
            if !may_pass() && !wait_until(may_pass) {
                return false;
            }
            self.move_to(Place::Inside);
            if may_pass() {
                return true;
            }
            self.move_to(from);
        }
    }

    /// A call that has begun cannot give up. [`open_in_child`] sees if it was inside at the fork.
    #[inline]
    fn enter_regardless(&self) {
        if !self.enter() {
            self.move_to(Place::Inside);
        }
    }
}

#[cold]
fn wait_until(may_pass: impl Fn() -> bool) -> bool {
    let (mut waits_for, mut pauses) = (0, 0);
    while !may_pass() {
        let fork = EMPTY_FOR.load(SeqCst);
        pauses = if fork != 0 && fork == waits_for { pauses + 1 } else { 0 };
        waits_for = fork;
        if pauses == PAUSES_UNTIL_STUCK {
            STUCK.store(fork, SeqCst);
        }
        if is_stuck() || STATE.load(SeqCst) == BARRED {
            return false;
        }
        pause();
    }
    true
}

fn is_stuck() -> bool {
    let fork = EMPTY_FOR.load(SeqCst);
    fork != 0 && fork == STUCK.load(SeqCst)
}

/// Puts the thread back where it was when it is dropped.
#[must_use]
pub struct Visit {
    /// Finding a thread-local from a shared library costs a call each time.
    thread: *const Thread,
    before: Place,
}

impl Visit {
    #[inline]
    fn here() -> Self {
        THREAD.with(|thread| Self { thread, before: thread.place.get() })
    }

    #[inline]
    fn thread(&self) -> &Thread {
        // SAFETY: the thread-local has no destructor, and a visit cannot leave its thread.
        unsafe { &*self.thread }
    }
}

impl Drop for Visit {
    #[inline]
    fn drop(&mut self) {
        let thread = self.thread();
        match self.before {
            before if before == thread.place.get() => {}
            Place::Inside => thread.enter_regardless(),
            Place::Forking => {
                thread.move_to(Place::Outside);
                close();
            }
            before => thread.move_to(before),
        }
    }
}

/// Begins a call. If a fork is stuck, this gives `None`, so that the caller can let go of whatever
/// lock of the host the fork is waiting for. `in_handler` runs first if the caller is a fork handler.
#[inline]
pub(super) fn enter(in_handler: fn()) -> Option<Visit> {
    let mut visit = Visit::here();
    if visit.before == Place::Forking {
        in_handler();
        visit.before = visit.thread().place.get();
        // It may need what a thread that waits at the gate holds.
        if visit.before == Place::Forking {
            open();
        }
    }
    (visit.before == Place::Inside || visit.thread().enter()).then_some(visit)
}

/// Begins the work of a thread of the module's own.
pub fn enter_regardless() -> Visit {
    let visit = Visit::here();
    if visit.before != Place::Inside {
        visit.thread().enter_regardless();
    }
    visit
}

#[inline]
fn leave_for<T>(place: Place, work: impl FnOnce() -> T) -> T {
    let visit = Visit::here();
    if visit.before == Place::Inside {
        visit.thread().move_to(place);
    }
    work()
}

/// Runs a computation or a use of the disk, which a fork sits out only if it is short.
#[inline]
pub fn aside<T>(work: impl FnOnce() -> T) -> T {
    leave_for(Place::Aside, work)
}

/// Steps [aside] to wait for somebody else. A fork does not wait for that at all.
pub fn waiting<T>(wait: impl FnOnce() -> T) -> T {
    leave_for(Place::Waiting, wait)
}

pub fn sleep(pause: Duration) {
    waiting(|| std::thread::sleep(pause));
}

/// For a long computation that must stay inside, at a point where it holds nothing.
pub fn let_fork_pass() {
    while STATE.load(SeqCst) == DRAINING {
        sleep(PAUSE);
    }
    waiting(|| ());
}

/// Runs the application's code, or waits for it. The caller holds nothing at all.
pub fn outside<T>(work: impl FnOnce() -> T) -> T {
    leave_for(Place::Outside, work)
}

/// Brings a call that may be running aside back in, until the result is dropped.
#[inline]
pub fn step_in() -> Visit {
    let visit = Visit::here();
    if matches!(visit.before, Place::Aside | Place::Waiting) {
        visit.thread().enter_regardless();
    }
    visit
}

/// Changes shared state from code that may be running aside.
pub fn briefly<T>(change: impl FnOnce() -> T) -> T {
    let _visit = step_in();
    change()
}

/// Takes a lock whose holder may be aside. No thread stays parked on it across a fork.
#[inline]
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    loop {
        match mutex.try_lock().or_else(|| mutex.try_lock_for(LOCK_SLICE)) {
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
    for count in &COUNTS {
        while count.0.load(SeqCst) as u32 != 0 && began.elapsed() < limit {
            pause();
        }
    }
}

/// Waits until no call is inside, and keeps all out.
pub(super) fn close() {
    let any = |mask: u64| COUNTS.iter().any(|count| count.0.load(SeqCst) & mask != 0);
    while let Err(state) = STATE.compare_exchange(OPEN, DRAINING, SeqCst, SeqCst) {
        if state == BARRED {
            return;
        }
        pause();
    }
    let began = Instant::now();
    while any(u64::MAX) && began.elapsed() < DRAINING_LIMIT {
        pause();
    }
    STATE.store(CLOSED, SeqCst);
    while any(u32::MAX.into()) {
        pause();
    }
    EMPTY_FOR.store(FORKS.fetch_add(1, Relaxed) + 1, SeqCst);
    THREAD.with(|thread| thread.place.set(Place::Forking));
}

/// Returns whether the fork was stuck.
pub(super) fn open() -> bool {
    let was_stuck = is_stuck();
    THREAD.with(|thread| thread.place.set(Place::Outside));
    EMPTY_FOR.store(0, SeqCst);
    STATE.store(OPEN, SeqCst);
    was_stuck
}

/// Returns whether what the child has inherited is sound. If not, the gate is barred.
pub(super) fn open_in_child() -> bool {
    let was_inside = |count: &Count| count.0.load(SeqCst) as u32 != 0;
    if !is_forking() || is_stuck() && COUNTS.iter().any(was_inside) {
        STATE.store(BARRED, SeqCst);
        THREAD.with(|thread| thread.place.set(Place::Outside));
        return false;
    }
    COUNTS.iter().for_each(|count| count.0.store(0, SeqCst));
    open();
    true
}

#[cold]
fn pause() {
    std::thread::sleep(PAUSE);
}
