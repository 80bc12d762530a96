//! Taking turns at something slow, first come first served.
//!
//! Threads wait, and may hold a turn, while they are [aside](gate::aside). A child of `fork` has
//! none of them, and finds the queue empty.

use std::collections::VecDeque;
use std::sync::{Arc, PoisonError};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};

use super::{fork, gate};

pub(crate) struct Queue {
    places: usize,
    state: Mutex<State>,
}

struct State {
    generation: u64,
    taken: usize,
    waiting: VecDeque<Arc<Waiter>>,
}

/// Gives its place to the next thread when it is dropped.
pub(crate) struct Turn<'a> {
    queue: &'a Queue,
    generation: u64,
}

impl Queue {
    /// Lets this many threads have a turn at once.
    pub(crate) const fn new(places: usize) -> Self {
        let state = State { generation: 0, taken: 0, waiting: VecDeque::new() };
        Self { places, state: Mutex::new(state) }
    }

    pub(crate) fn wait(&self) -> Turn<'_> {
        self.wait_while(|| Duration::from_secs(3600)).expect("it never gives up")
    }

    pub(crate) fn wait_until(&self, deadline: Instant) -> Option<Turn<'_>> {
        self.wait_while(|| deadline.saturating_duration_since(Instant::now()))
    }

    /// `time_left` says how long to wait before it is asked again. Zero gives up.
    pub(crate) fn wait_while(&self, mut time_left: impl FnMut() -> Duration) -> Option<Turn<'_>> {
        let turn = || Turn { queue: self, generation: fork::generation() };
        let mut state = self.state();
        if state.taken < self.places {
            state.taken += 1;
            return Some(turn());
        }
        let waiter = Arc::new(Waiter::default());
        state.waiting.push_back(waiter.clone());
        drop(state);
        while let limit = time_left()
            && !limit.is_zero()
        {
            if gate::waiting(|| waiter.wait(limit)) {
                return Some(turn());
            }
        }
        // The turn may have come at the last moment.
        let mut state = self.state();
        let place = state.waiting.iter().position(|waiting| Arc::ptr_eq(waiting, &waiter));
        place.and_then(|place| state.waiting.remove(place)).is_none().then(turn)
    }

    pub(crate) fn is_taken(&self) -> bool {
        self.state().taken > 0
    }

    fn state(&self) -> MutexGuard<'_, State> {
        let mut state = self.state.lock();
        if state.generation != fork::generation() {
            *state = State { generation: fork::generation(), taken: 0, waiting: VecDeque::new() };
        }
        state
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let mut state = self.queue.state();
        if state.generation != self.generation {
            return;
        }
        match state.waiting.pop_front() {
            Some(next) => {
                drop(state);
                next.wake();
            }
            None => state.taken -= 1,
        }
    }
}

/// Wakes one thread. `parking_lot` keeps sleepers in a global table, which a fork could catch
/// half changed; these types keep them in the kernel.
#[derive(Default)]
struct Waiter(std::sync::Mutex<bool>, std::sync::Condvar);

impl Waiter {
    fn wait(&self, limit: Duration) -> bool {
        let is_woken = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let waited = self.1.wait_timeout_while(is_woken, limit, |is_woken| !*is_woken);
        *waited.unwrap_or_else(PoisonError::into_inner).0
    }

    fn wake(&self) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = true;
        self.1.notify_one();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn turns_come_in_order_and_one_that_is_given_up_is_passed_over() {
        let (queue, order) = (&Queue::new(1), &Mutex::new(Vec::new()));
        let first = queue.wait();
        std::thread::scope(|scope| {
            for number in 0..8 {
                scope.spawn(move || {
                    let _turn = queue.wait();
                    order.lock().push(number);
                });
                while queue.state().waiting.len() <= number {
                    std::thread::yield_now();
                }
                assert!(queue.wait_until(Instant::now()).is_none());
            }
            drop(first);
        });
        assert_eq!(*order.lock(), Vec::from_iter(0..8));
        assert!(queue.wait_until(Instant::now()).is_some());
    }
}
