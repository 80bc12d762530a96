//! Asking the store for news, and going on without while it is away.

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

/// Within the store's grace, calls wait this long for an answer and then go on without it.
const SHORT_WAIT: Duration = Duration::from_millis(75);
/// A distant store gets this many times its quickest answer instead. News takes two round trips.
const SHORT_WAIT_IN_ANSWERS: u32 = 3;
/// While the answer stays out, calls only look for it, and wait again after this long.
const BETWEEN_WAITS: Duration = Duration::from_secs(1);
const NOT_SEEN: u64 = u64::MAX;

pub struct Poller {
    store: Arc<dyn Store>,
    /// The store's stamp when the view was last brought up to date.
    seen: AtomicU64,
    asking: Queue,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// When the last question that got an answer was asked. `None` leaves no grace.
    answered: Option<Instant>,
    /// Threads that were waiting at that time share this failure, so their waits do not add up.
    failed: Option<(Instant, String)>,
    /// When the last short wait began, unless an answer has ended it.
    waited: Option<Instant>,
    quickest: Option<Duration>,
    unanswered: Option<Asked>,
}

struct Asked {
    question: Question,
    known: Head,
    forks: u64,
    stamp: Option<u64>,
    at: Instant,
}

impl Poller {
    /// `stamp` is from before the view was read.
    pub fn new(store: Arc<dyn Store>, stamp: Option<u64>) -> Self {
        let state = Mutex::new(State { answered: Some(Instant::now()), ..State::default() });
        Self { store, seen: stamp.unwrap_or(NOT_SEEN).into(), asking: Queue::new(1), state }
    }

    #[inline]
    pub fn is_current(&self) -> bool {
        self.store.stamp() == Some(self.seen.load(Ordering::Acquire))
    }

    #[cold]
    pub fn refresh(&self, view: &View) -> Result<()> {
        let (arrived, deadline) = (Instant::now(), self.deadline());
        let turn =
            deadline.map_or_else(|| Some(self.asking.wait()), |it| self.asking.wait_until(it));
        if turn.is_none() || self.is_current() {
            return Ok(());
        }
        match self.ask(view, arrived, deadline) {
            Err(ref error)
                if let Fault::Store(store::Error::Failed(cause)) = error.fault()
                    && self.is_in_grace(&self.state.lock()) =>
            {
                log::write(Level::Error, format_args!("going on with the keys in use: {cause}"));
                self.see(self.store.stamp());
                Ok(())
            }
            result => result,
        }
    }

    /// Waits for the store's answer, whatever its stamp says.
    pub fn confirm(&self, view: &View) -> Result<()> {
        let arrived = Instant::now();
        let _turn = self.asking.wait();
        self.ask(view, arrived, None)
    }

    /// For a token that is known to have gone: no call may go on without the store's word.
    pub fn end_grace(&self) {
        self.state.lock().answered = None;
        self.see(None);
    }

    fn is_in_grace(&self, state: &State) -> bool {
        state.answered.is_some_and(|at| at.elapsed() < self.store.grace())
    }

    fn deadline(&self) -> Option<Instant> {
        let mut state = self.state.lock();
        let waited = state.waited.filter(|at| at.elapsed() < BETWEEN_WAITS);
        let wait = SHORT_WAIT.max(state.quickest.unwrap_or_default() * SHORT_WAIT_IN_ANSWERS);
        self.is_in_grace(&state)
            .then(|| *state.waited.insert(waited.unwrap_or_else(Instant::now)) + wait)
    }

    /// At the deadline, it leaves the question open for a later call.
    fn ask(&self, view: &View, arrived: Instant, deadline: Option<Instant>) -> Result<()> {
        let mut state = self.state.lock();
        if let Some((_, cause)) = state.failed.as_ref().filter(|(at, _)| *at > arrived) {
            return Err(store::Error::Failed(cause.clone()).into());
        }
        let earlier = state.unanswered.take();
        drop(state);
        // Its answer may have lain there for long, and then counts only for its own time.
        if let Some(earlier) = earlier.filter(|_| deadline.is_some())
            && (!self.hear(view, earlier, deadline)? || self.is_current())
        {
            return Ok(());
        }
        let (forks, known) = (view.forks(), view.head());
        let (stamp, at) = (self.store.stamp(), Instant::now());
        let asked = Asked { question: self.store.ask(known), known, forks, stamp, at };
        if self.hear(view, asked, deadline)? {
            let (mut state, taken) = (self.state.lock(), at.elapsed());
            (state.waited, state.quickest) =
                (None, Some(taken.min(state.quickest.unwrap_or(taken))));
        }
        Ok(())
    }

    /// Returns whether there was an answer.
    fn hear(&self, view: &View, mut asked: Asked, deadline: Option<Instant>) -> Result<bool> {
        let Some(answer) = question::run_until(asked.question.as_mut(), deadline) else {
            self.state.lock().unanswered = Some(asked);
            return Ok(false);
        };
        // It may tell of the history that has since been found lost.
        if view.forks() != asked.forks {
            return Ok(true);
        }
        let result = answer.map_err(Into::into).and_then(|news| view.take_in(asked.known, news));
        match &result {
            Ok(()) => {
                let mut state = self.state.lock();
                (state.answered, state.failed) = (Some(asked.at), None);
                self.see(asked.stamp);
            }
            Err(error) if error.is_gone() => self.end_grace(),
            Err(error) if let Fault::Store(store::Error::Failed(cause)) = error.fault() => {
                // A failure under a deadline says less: no name was looked up anew.
                self.state.lock().failed =
                    deadline.is_none().then(|| (Instant::now(), cause.clone()));
            }
            Err(_) => {}
        }
        result.map(|()| true)
    }

    fn see(&self, stamp: Option<u64>) {
        self.seen.store(stamp.unwrap_or(NOT_SEEN), Ordering::Release);
    }
}
