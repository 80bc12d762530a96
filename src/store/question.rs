//! Asking a store without having to wait for its answer, and without a thread.
//!
//! A question is a future that does its own waiting. It is pending only when the caller's deadline
//! has passed, and a later call takes it up where it stopped.

use std::cell::Cell;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use super::error::Result;
use super::history::News;

pub(crate) type Question = Pin<Box<dyn Future<Output = Result<News>> + Send>>;

thread_local!(static DEADLINE: Cell<Option<Instant>> = const { Cell::new(None) });

/// `None` if there is no answer yet, which needs a deadline.
pub(crate) fn run_until<F: Future + ?Sized>(
    question: Pin<&mut F>,
    deadline: Option<Instant>,
) -> Option<F::Output> {
    let outer = DEADLINE.replace(deadline);
    let answer = question.poll(&mut Context::from_waker(Waker::noop()));
    DEADLINE.set(outer);
    match answer {
        Poll::Ready(answer) => Some(answer),
        Poll::Pending => None,
    }
}

/// For a caller who waits as long as it takes.
#[cfg(feature = "postgres")]
pub(super) fn wait<T>(work: impl Future<Output = T>) -> T {
    run_until(std::pin::pin!(work), None).expect("only a deadline leaves a question open")
}

/// When the caller will stop waiting.
#[cfg(feature = "postgres")]
pub(super) fn deadline() -> Option<Instant> {
    DEADLINE.get()
}

/// At the deadline: leaves the rest to a later call.
#[cfg(feature = "postgres")]
pub(super) async fn leave_open() {
    let mut is_later = false;
    let poll = |_: &mut Context| match std::mem::replace(&mut is_later, true) {
        true => Poll::Ready(()),
        false => Poll::Pending,
    };
    std::future::poll_fn(poll).await;
}
