//! Keeps a token's view up to date, and rides out an outage of the store.
//!
//! Each call compares the store's [stamp](Store::stamp) with the one last seen, and asks the store
//! for changes only if they differ. For a [grace period](Store::grace) after the last answer, a
//! store that is slow or unreachable does not hold calls up: they go on with what is cached.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::view::View;
use crate::error::{Fault, Result};
use crate::log::{self, Level};
use crate::os::Queue;
use crate::store::question::{self, Question};
use crate::store::{self, Head, Store};

/// Within the grace period, calls wait this long for an answer and then go on without it.
const SHORT_WAIT: Duration = Duration::from_millis(75);
/// For a distant store, the wait is this many times its fastest answer, if that is longer. Fetching
/// changes takes two round trips.
const SHORT_WAIT_FACTOR: u32 = 3;
/// After a short wait has timed out, calls check for the answer without blocking for this long.
const BETWEEN_WAITS: Duration = Duration::from_secs(1);
const NOT_SEEN: u64 = u64::MAX;

pub(crate) struct Poller {
    store: Arc<dyn Store>,
    /// The store's stamp when the view was last brought up to date.
    seen_stamp: AtomicU64,
    /// Lets one thread at a time ask the store.
    askers: Queue,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// When the last question that got an answer was asked. The grace period runs from
    /// then; `None` means that there is none.
    answered: Option<Instant>,
    /// The last failure and its time. Threads that were already queued then return it too, so that
    /// their timeouts do not add up.
    failed: Option<(Instant, String)>,
    /// When the last short wait began, unless an answer has ended it.
    waited: Option<Instant>,
    fastest_answer: Option<Duration>,
    unanswered: Option<PendingQuestion>,
}

/// A question to the store, with the state of the view and the stamp when it was asked.
struct PendingQuestion {
    question: Question,
    known: Head,
    history_forks: u64,
    stamp: Option<u64>,
    at: Instant,
}

impl Poller {
    /// `stamp` is from before the view was read.
    pub(crate) fn new(store: Arc<dyn Store>, stamp: Option<u64>) -> Self {
        let state = Mutex::new(State { answered: Some(Instant::now()), ..State::default() });
        Self { store, seen_stamp: stamp.unwrap_or(NOT_SEEN).into(), askers: Queue::new(1), state }
    }

    #[inline]
    pub(crate) fn is_current(&self) -> bool {
        self.store.stamp() == Some(self.seen_stamp.load(Ordering::Acquire))
    }

    #[cold]
    pub(crate) fn refresh(&self, view: &View) -> Result<()> {
        let (arrived, deadline) = (Instant::now(), self.deadline());
        let turn =
            deadline.map_or_else(|| Some(self.askers.wait()), |it| self.askers.wait_until(it));
        if turn.is_none() || self.is_current() {
            return Ok(());
        }
        match self.ask(view, arrived, deadline) {
            Err(ref error)
                if let Fault::Store(store::Error::Failed(cause)) = error.fault()
                    && self.is_in_grace(&self.state.lock()) =>
            {
                log::write(Level::Error, format_args!("going on with the keys in use: {cause}"));
                self.set_seen_stamp(self.store.stamp());
                Ok(())
            }
            result => result,
        }
    }

    /// Waits for the store's answer, whatever its stamp says.
    pub(crate) fn confirm(&self, view: &View) -> Result<()> {
        let arrived = Instant::now();
        let _turn = self.askers.wait();
        self.ask(view, arrived, None)
    }

    /// For a token that is known to have gone: every later call must ask the store.
    pub(crate) fn end_grace(&self) {
        self.state.lock().answered = None;
        self.set_seen_stamp(None);
    }

    fn is_in_grace(&self, state: &State) -> bool {
        state.answered.is_some_and(|at| at.elapsed() < self.store.grace())
    }

    /// When a call stops waiting for the store. `None` outside the grace period.
    fn deadline(&self) -> Option<Instant> {
        let mut state = self.state.lock();
        let waited = state.waited.filter(|at| at.elapsed() < BETWEEN_WAITS);
        let wait = SHORT_WAIT.max(state.fastest_answer.unwrap_or_default() * SHORT_WAIT_FACTOR);
        self.is_in_grace(&state)
            .then(|| *state.waited.insert(waited.unwrap_or_else(Instant::now)) + wait)
    }

    /// Asks the store for changes and applies them. At the deadline, it leaves the question pending
    /// for a later call.
    fn ask(&self, view: &View, arrived: Instant, deadline: Option<Instant>) -> Result<()> {
        let mut state = self.state.lock();
        if let Some((_, cause)) = state.failed.as_ref().filter(|(at, _)| *at > arrived) {
            return Err(store::Error::Failed(cause.clone()).into());
        }
        let earlier = state.unanswered.take();
        drop(state);
        // A pending question is finished first. Its answer may be old, so another question follows
        // unless the stamp is still the same.
        if let Some(earlier) = earlier.filter(|_| deadline.is_some())
            && (!self.await_answer(view, earlier, deadline)? || self.is_current())
        {
            return Ok(());
        }
        let (history_forks, known) = (view.history_forks(), view.head());
        let (stamp, at) = (self.store.stamp(), Instant::now());
        let asked =
            PendingQuestion { question: self.store.ask(known), known, history_forks, stamp, at };
        if self.await_answer(view, asked, deadline)? {
            let (mut state, taken) = (self.state.lock(), at.elapsed());
            (state.waited, state.fastest_answer) =
                (None, Some(taken.min(state.fastest_answer.unwrap_or(taken))));
        }
        Ok(())
    }

    /// Applies the answer to the view. Returns false if the deadline came first.
    fn await_answer(
        &self,
        view: &View,
        mut asked: PendingQuestion,
        deadline: Option<Instant>,
    ) -> Result<bool> {
        let Some(answer) = question::run_until(asked.question.as_mut(), deadline) else {
            self.state.lock().unanswered = Some(asked);
            return Ok(false);
        };
        // The history has forked since the question, so the answer may describe the lost branch.
        if view.history_forks() != asked.history_forks {
            return Ok(true);
        }
        let result = answer.map_err(Into::into).and_then(|news| view.apply(asked.known, news));
        match &result {
            Ok(()) => {
                let mut state = self.state.lock();
                (state.answered, state.failed) = (Some(asked.at), None);
                self.set_seen_stamp(asked.stamp);
            }
            Err(error) if error.is_gone() => self.end_grace(),
            Err(error) if let Fault::Store(store::Error::Failed(cause)) = error.fault() => {
                // A failure under a deadline is not shared: that attempt did not resolve the host
                // name again, so a full one may still succeed.
                self.state.lock().failed =
                    deadline.is_none().then(|| (Instant::now(), cause.clone()));
            }
            Err(_) => {}
        }
        result.map(|()| true)
    }

    fn set_seen_stamp(&self, stamp: Option<u64>) {
        self.seen_stamp.store(stamp.unwrap_or(NOT_SEEN), Ordering::Release);
    }
}
