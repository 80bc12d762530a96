//! A progress bar on standard error, for work that takes a while on a terminal.

use std::io::{IsTerminal, Write, stderr};
use std::time::{Duration, Instant};

const INTERVAL: Duration = Duration::from_millis(100);
const WIDTH: usize = 30;
const ERASE_LINE: &str = "\r\x1b[K";

/// Appears once the work has taken a moment, and vanishes when dropped.
pub(crate) struct Progress {
    activity: &'static str,
    /// `None` without a terminal.
    next_frame: Option<Instant>,
    frames: usize,
}

impl Progress {
    pub(crate) fn new(activity: &'static str) -> Self {
        let is_seen = stderr().is_terminal() && std::env::var_os("TERM") != Some("dumb".into());
        Self { activity, next_frame: is_seen.then(|| Instant::now() + INTERVAL), frames: 0 }
    }

    /// A bar to be told how much is done, and how much there is.
    pub(crate) fn counter(activity: &'static str) -> impl FnMut(usize, usize) {
        let mut progress = Self::new(activity);
        move |done, total| progress.show(done, total)
    }

    pub(crate) fn show(&mut self, done: usize, total: usize) {
        self.draw(|_| {
            let percent = (done.saturating_mul(100) / total.max(1)).min(100);
            format!("[{:WIDTH$}] {percent}%", "#".repeat(percent * WIDTH / 100))
        });
    }

    /// For work whose length is unknown.
    pub(crate) fn pulse(&mut self) {
        self.draw(|frame| format!("[{:WIDTH$}]", " ".repeat(frame % (WIDTH - 2)) + "###"));
    }

    pub(crate) fn erase(&mut self) {
        if std::mem::take(&mut self.frames) > 0 {
            let _ = write!(stderr(), "{ERASE_LINE}");
        }
    }

    fn draw(&mut self, bar: impl FnOnce(usize) -> String) {
        if self.next_frame.is_some_and(|due| Instant::now() >= due) {
            let _ = write!(stderr(), "{ERASE_LINE}{} {}", self.activity, bar(self.frames));
            self.next_frame = Some(Instant::now() + INTERVAL);
            self.frames += 1;
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.erase();
    }
}
