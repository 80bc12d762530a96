//! The function that this thread is in. A C function makes any number of engine calls, so the
//! wrappers learn its name here, and leave here what its one line in the trace is to say.

use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::time::{Duration, Instant};

struct Frame {
    function: &'static str,
    began: Instant,
    notes: Notes,
    /// The call whose callback has made this one.
    outer: Option<Box<Frame>>,
}

#[derive(Default)]
pub(super) struct Notes {
    pub(super) arguments: Vec<String>,
    pub(super) answers: Vec<String>,
}

// With no destructor, this works in `atexit` handlers too. It is empty between calls.
thread_local! {
    static FRAME: Cell<ManuallyDrop<Option<Box<Frame>>>> =
        const { Cell::new(ManuallyDrop::new(None)) };
}

/// The thread is in the function until this is dropped.
#[must_use]
pub(crate) struct CurrentCall(());

impl CurrentCall {
    #[cold]
    pub(crate) fn enter(function: &'static str) -> Self {
        with_frame(|frame| {
            let (began, notes, outer) = (Instant::now(), Notes::default(), frame.take());
            *frame = Some(Box::new(Frame { function, began, notes, outer }));
        });
        Self(())
    }

    pub(super) fn take_notes(&self) -> (Notes, Duration) {
        let take = |frame: &mut Frame| (std::mem::take(&mut frame.notes), frame.began.elapsed());
        with_frame(|frame| frame.as_deref_mut().map(take)).unwrap_or_default()
    }
}

impl Drop for CurrentCall {
    #[cold]
    fn drop(&mut self) {
        with_frame(|frame| *frame = frame.take().and_then(|frame| frame.outer));
    }
}

/// `None` if the engine is not called through the C API.
pub(super) fn function() -> Option<&'static str> {
    with_frame(|frame| frame.as_ref().map(|frame| frame.function))
}

pub(super) fn note(change: impl FnOnce(&mut Notes)) {
    with_frame(|frame| frame.as_mut().map(|frame| change(&mut frame.notes)));
}

fn with_frame<T>(work: impl FnOnce(&mut Option<Box<Frame>>) -> T) -> T {
    let mut frame = FRAME.take();
    let result = work(&mut frame);
    FRAME.set(frame);
    result
}
