//! How threads and a `fork` agree on who may go on.
//!
//! A thread counts itself in and then reads the phase; a fork sets the phase and then reads the
//! counts. All four accesses are `SeqCst`, so at least one of the two sees the other.

use std::cell::Cell;
use std::sync::atomic::Ordering::{Release, SeqCst};

use crate::os::atomics::{Atomic, Atomics};

// The phases, in the order in which a fork goes through them.
const OPEN: u64 = 0;
/// New calls wait.
const DRAINING: u64 = 1;
/// Calls that are aside stay there.
const CLOSED: u64 = 2;
/// No call is inside. The fork now waits only for the host and the kernel.
const EMPTY: u64 = 3;
/// It has been empty for so long that a handler of the host must be waiting for a thread here.
const STUCK: u64 = 4;
/// In a child that may have inherited a half-made change: no call enters, ever.
const BARRED: u64 = 5;

/// The state's low bits are the phase. The others number the forks, so that many quick forks are
/// not taken for a stuck one.
const PHASE: u64 = 7;
const NEXT_FORK: u64 = PHASE + 1;

/// The low half of a count is the threads inside, and the high half those aside.
const ONE_INSIDE: u64 = 1;
const ONE_ASIDE: u64 = 1 << 32;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Place {
    Outside,
    Inside,
    Aside,
    /// Aside, and not worth waiting for.
    Waiting,
    /// It has closed the gate.
    Forking,
}

impl Place {
    pub(super) fn is_aside(self) -> bool {
        matches!(self, Self::Aside | Self::Waiting)
    }

    fn weight(self) -> u64 {
        match self {
            Self::Outside | Self::Waiting | Self::Forking => 0,
            Self::Inside => ONE_INSIDE,
            Self::Aside => ONE_ASIDE,
        }
    }
}

/// What a thread knows of itself.
pub(super) struct Thread {
    /// Chooses the count that it uses. It may change only while the thread is not counted.
    pub(super) number: Cell<usize>,
    pub(super) place: Cell<Place>,
}

/// Each has a cache line to itself, so that threads do not slow each other down.
#[repr(align(128))]
pub(super) struct Count<A: Atomics>(pub(super) A::U64);

/// It starts with zeros in all its atomics.
pub(super) struct Gate<A: Atomics, const COUNTS: usize> {
    pub(super) state: A::U64,
    pub(super) counts: [Count<A>; COUNTS],
    /// Waiting is by sleeping: a queue of waiters would itself be inherited half changed.
    pub(super) pause: fn(),
    pub(super) pauses_until_stuck: u32,
}

/// The side of the calls.
impl<A: Atomics, const COUNTS: usize> Gate<A, COUNTS> {
    /// For any place but `Inside`, which needs [`Self::enter`].
    #[inline]
    pub(super) fn move_to(&self, thread: &Thread, place: Place) {
        let change = place.weight().wrapping_sub(thread.place.replace(place).weight());
        // The first threads have a count each, and leave by a plain store, which saves a fifteenth
        // of a short digest. Later ones share the other half of the counts.
        let (number, half) = (thread.number.get(), COUNTS / 2);
        if number < half && place != Place::Inside {
            return self.counts[number].0.store(place.weight(), Release);
        }
        let count = if number < half { number } else { half + number % half };
        self.counts[count].0.fetch_add(change, SeqCst);
    }

    /// Returns `false`, with the thread where it was, if the fork is stuck or the gate barred.
    #[inline]
    pub(super) fn enter(&self, thread: &Thread) -> bool {
        let from = thread.place.get();
        let last_phase = if from.is_aside() { DRAINING } else { OPEN };
        loop {
            // Counting in at a closed gate, however briefly, could make a child bar itself.
            if self.phase() > last_phase && !self.wait_for(last_phase) {
                return false;
            }
            self.move_to(thread, Place::Inside);
            if self.phase() <= last_phase {
                return true;
            }
            self.move_to(thread, from);
        }
    }

    /// A call that has begun cannot give up. [`Self::open_in_child`] sees if it was inside.
    #[inline]
    pub(super) fn enter_regardless(&self, thread: &Thread) {
        if !self.enter(thread) {
            self.move_to(thread, Place::Inside);
        }
    }

    /// Returns whether the phase has come back to `last_phase` or an earlier one.
    #[cold]
    fn wait_for(&self, last_phase: u64) -> bool {
        let (mut previous, mut pauses) = (OPEN, 0);
        loop {
            let state = self.state.load(SeqCst);
            pauses = if state == previous && state & PHASE == EMPTY { pauses + 1 } else { 0 };
            previous = state;
            match state & PHASE {
                phase if phase <= last_phase => return true,
                STUCK | BARRED => return false,
                EMPTY if pauses >= self.pauses_until_stuck => {
                    self.state.compare_and_set(state, state & !PHASE | STUCK, SeqCst);
                }
                _ => (self.pause)(),
            }
        }
    }

    pub(super) fn is_draining(&self) -> bool {
        self.phase() == DRAINING
    }

    #[inline]
    fn phase(&self) -> u64 {
        self.state.load(SeqCst) & PHASE
    }
}

/// The side of the fork.
impl<A: Atomics, const COUNTS: usize> Gate<A, COUNTS> {
    /// Keeps new calls out, once any other fork is over. Returns `false` if the gate is barred.
    pub(super) fn start_draining(&self) -> bool {
        loop {
            let state = self.state.load(SeqCst);
            let draining = state.wrapping_add(NEXT_FORK) | DRAINING;
            match state & PHASE {
                OPEN if self.state.compare_and_set(state, draining, SeqCst) => return true,
                BARRED => return false,
                _ => (self.pause)(),
            }
        }
    }

    /// Lets calls finish while `has_time` says so, and then waits until none is inside.
    pub(super) fn close(&self, thread: &Thread, has_time: impl Fn() -> bool) {
        while self.counts.iter().any(|count| count.0.load(SeqCst) != 0) && has_time() {
            (self.pause)();
        }
        self.set_phase(CLOSED);
        self.wait_for_those_inside(|| true);
        self.set_phase(EMPTY);
        thread.place.set(Place::Forking);
    }

    /// Waits until the calls that are inside now have left, or `has_time` says no.
    pub(super) fn wait_for_those_inside(&self, has_time: impl Fn() -> bool) {
        for count in &self.counts {
            while count.has_inside() && has_time() {
                (self.pause)();
            }
        }
    }

    /// Returns whether the fork was stuck.
    pub(super) fn open(&self, thread: &Thread) -> bool {
        thread.place.set(Place::Outside);
        self.set_phase(OPEN) == STUCK
    }

    /// Returns whether what the child has inherited is sound. If not, the gate is barred.
    pub(super) fn open_in_child(&self, thread: &Thread) -> bool {
        let was_broken_into = self.phase() == STUCK && self.counts.iter().any(Count::has_inside);
        let is_sound = thread.place.replace(Place::Outside) == Place::Forking && !was_broken_into;
        if is_sound {
            // The parent's other threads do not exist here.
            self.counts.iter().for_each(|count| count.0.store(0, SeqCst));
        }
        self.set_phase(if is_sound { OPEN } else { BARRED });
        is_sound
    }

    /// Returns the previous one. Only the forking thread calls this, so the fork's number is still.
    fn set_phase(&self, phase: u64) -> u64 {
        self.state.swap(self.state.load(SeqCst) & !PHASE | phase, SeqCst) & PHASE
    }
}

impl<A: Atomics> Count<A> {
    fn has_inside(&self) -> bool {
        self.0.load(SeqCst) % ONE_ASIDE != 0
    }
}
