//! Checks the gate with `loom`. Calls write to memory while they are inside, and a fork reads it
//! all, so `loom` reports a race unless the gate orders the two.

use std::cell::Cell;
use std::sync::Arc;

use loom::cell::UnsafeCell;
use loom::sync::atomic::AtomicU64;
use loom::thread::JoinHandle;

use super::protocol::{Count, Gate, Place, Thread};
use crate::os::atomics::modelled::{Loom, check};

const NEVER: u32 = u32::MAX;

struct Process {
    gate: Gate<Loom, 2>,
    /// A part for each count.
    memory: [UnsafeCell<()>; 2],
}

impl Process {
    fn new(pauses_until_stuck: u32) -> Arc<Self> {
        let (state, counts) = (AtomicU64::new(0), [0; 2].map(|zero| Count(AtomicU64::new(zero))));
        let gate = Gate { state, counts, pause: loom::thread::yield_now, pauses_until_stuck };
        #[allow(clippy::arc_with_non_send_sync, reason = "loom's threads take turns on one")]
        Arc::new(Self { gate, memory: [(); 2].map(UnsafeCell::new) })
    }

    fn spawn<T: 'static>(
        self: &Arc<Self>,
        number: usize,
        work: fn(&Self, &Thread) -> T,
    ) -> JoinHandle<T> {
        let process = self.clone();
        loom::thread::spawn(move || work(&process, &thread(number)))
    }

    fn change_memory(&self, thread: &Thread) {
        self.memory[thread.number.get()].with_mut(|_| ());
    }

    fn call(&self, thread: &Thread) {
        assert!(self.gate.enter(thread));
        self.change_memory(thread);
        self.gate.move_to(thread, Place::Outside);
    }

    fn call_that_steps_aside(&self, thread: &Thread) {
        assert!(self.gate.enter(thread));
        self.change_memory(thread);
        self.gate.move_to(thread, Place::Aside);
        self.gate.enter_regardless(thread);
        self.change_memory(thread);
        self.gate.move_to(thread, Place::Outside);
    }

    fn close(&self, thread: &Thread) {
        assert!(self.gate.start_draining());
        self.gate.close(thread, || false);
    }

    fn fork(&self, thread: &Thread) {
        self.close(thread);
        // Taken for a write, so that two forks at once are a race too.
        self.memory.iter().for_each(|part| part.with_mut(|_| ()));
        assert!(!self.gate.open(thread));
    }
}

fn thread(number: usize) -> Thread {
    Thread { number: Cell::new(number), place: Cell::new(Place::Outside) }
}

/// One thread forks while another does this.
fn check_fork_beside(work: fn(&Process, &Thread)) {
    // Thread 0 has a count of its own, and thread 1 a shared one.
    for (forker, worker) in [(0, 1), (1, 0)] {
        check(4, move || {
            let process = Process::new(NEVER);
            let other = process.spawn(worker, work);
            process.fork(&thread(forker));
            other.join().unwrap();
        });
    }
}

#[test]
fn no_call_is_inside_during_a_fork() {
    check_fork_beside(Process::call);
}

#[test]
fn a_call_that_is_aside_stays_there_during_a_fork() {
    check_fork_beside(Process::call_that_steps_aside);
}

#[test]
fn forks_take_turns() {
    check_fork_beside(Process::fork);
}

#[test]
fn a_new_call_gives_up_if_the_fork_waits_for_it() {
    check(4, || {
        let (process, forker) = (Process::new(1), thread(0));
        process.close(&forker);
        let call = process.spawn(1, |process, thread| process.gate.enter(thread));
        assert!(!call.join().unwrap());
        assert!(process.gate.open(&forker));
        process.call(&forker);
    });
}

#[test]
fn a_child_is_barred_only_if_a_call_broke_into_a_stuck_fork() {
    for stays_inside in [false, true] {
        check(4, move || {
            let (process, forker, caller) = (Process::new(1), thread(0), thread(1));
            let gate = &process.gate;
            assert!(gate.enter(&caller));
            gate.move_to(&caller, Place::Aside);
            process.close(&forker);
            gate.enter_regardless(&caller);
            if !stays_inside {
                gate.move_to(&caller, Place::Aside);
            }
            assert_eq!(gate.open_in_child(&forker), !stays_inside);
            assert_eq!(gate.enter(&forker), !stays_inside);
        });
    }
}
