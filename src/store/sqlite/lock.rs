//! Waiting for a lock that other processes may hold. It polls, because only a signal could end the
//! kernel's own wait.

use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use crate::os::{ByteLock, LockFile, Sharing, gate};

/// How long a lock is waited for. Its holder may have been stopped, in a debugger for one.
pub(crate) const BUSY_LIMIT: Duration = Duration::from_secs(30);
const SHORTEST_PAUSE: Duration = Duration::from_micros(50);
const LONGEST_PAUSE: Duration = Duration::from_millis(2);

/// A time limit that starts again whenever somebody else makes progress, so that a long line of
/// writers is no error but a stuck one is.
pub(crate) struct Timeout<'a> {
    limit: Duration,
    /// Takes a new value whenever somebody has had a turn.
    progress: &'a dyn Fn() -> u64,
    last: (u64, Instant),
}

impl<'a> Timeout<'a> {
    pub(crate) fn new(limit: Duration, progress: &'a dyn Fn() -> u64) -> Self {
        Self { limit, progress, last: (progress(), Instant::now()) }
    }

    pub(crate) fn fixed(limit: Duration) -> Self {
        Self::new(limit, &|| 0)
    }

    pub(crate) fn left(&mut self) -> Duration {
        let progress = (self.progress)();
        if progress != self.last.0 {
            self.last = (progress, Instant::now());
        }
        self.limit.saturating_sub(self.last.1.elapsed())
    }

    pub(crate) fn error(&self) -> io::Error {
        let cause = format!("its lock was not released within {:?}", self.limit);
        io::Error::new(ErrorKind::TimedOut, cause)
    }

    /// Repeats `attempt` until it succeeds, and pauses in between for as long as it asks.
    fn poll(mut self, mut attempt: impl FnMut() -> io::Result<Attempt>) -> io::Result<()> {
        while let Attempt::RetryAfter(pause) = attempt()? {
            if self.left().is_zero() {
                return Err(self.error());
            }
            gate::sleep(pause);
        }
        Ok(())
    }
}

enum Attempt {
    Done,
    RetryAfter(Duration),
}

/// A lock on a whole file or folder, which is released when this is dropped.
pub(crate) struct FileLock(LockFile);

impl FileLock {
    pub(crate) fn take(file: LockFile, sharing: Sharing, limit: Duration) -> io::Result<Self> {
        let started = Instant::now();
        Timeout::fixed(limit).poll(|| match file.try_lock(sharing)? {
            true => Ok(Attempt::Done),
            false => Ok(Attempt::RetryAfter(pause_after(started))),
        })?;
        Ok(Self(file))
    }

    /// An exclusive lock for a writer. Whoever has just had it would always be the first to see it
    /// free again. So one waiting writer is next, which it shows by a byte lock, and it alone polls
    /// quickly. The others try too, now and then, in case it has been stopped.
    pub(crate) fn take_fairly(file: LockFile, timeout: Timeout) -> io::Result<Self> {
        let (mut next_since, mut has_waited) = (None, false);
        timeout.poll(|| {
            if next_since.is_none() && file.try_lock_byte(ByteLock::NextWriter) {
                next_since = Some(Instant::now());
            }
            if (next_since.is_some() || has_waited) && file.try_lock(Sharing::Exclusive)? {
                return Ok(Attempt::Done);
            }
            has_waited = true;
            Ok(Attempt::RetryAfter(next_since.map_or(LONGEST_PAUSE, pause_after)))
        })?;
        file.unlock_byte(ByteLock::NextWriter);
        Ok(Self(file))
    }

    pub(crate) fn file(&self) -> &LockFile {
        &self.0
    }
}

fn pause_after(started: Instant) -> Duration {
    (started.elapsed() / 8).clamp(SHORTEST_PAUSE, LONGEST_PAUSE)
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use tempfile::NamedTempFile;

    use super::*;

    fn open(file: &NamedTempFile) -> LockFile {
        LockFile::open(file.path(), true).unwrap()
    }

    #[test]
    fn a_lock_that_is_never_released_is_given_up() {
        let file = NamedTempFile::new().unwrap();
        let wait = |sharing| FileLock::take(open(&file), sharing, LONGEST_PAUSE);
        let held = wait(Sharing::Exclusive).unwrap();
        for sharing in [Sharing::Exclusive, Sharing::Shared] {
            assert_eq!(wait(sharing).err().unwrap().kind(), ErrorKind::TimedOut);
        }
        drop(held);
        wait(Sharing::Exclusive).unwrap();
    }

    #[test]
    fn a_writer_waits_as_long_as_others_get_their_turns() {
        let file = NamedTempFile::new().unwrap();
        let _held = FileLock::take(open(&file), Sharing::Exclusive, Duration::ZERO).unwrap();
        let turns = Cell::new(0);
        let progress = || turns.replace(turns.get() + 1).min(50);
        let waited =
            FileLock::take_fairly(open(&file), Timeout::new(SHORTEST_PAUSE * 200, &progress));
        assert_eq!(waited.err().unwrap().kind(), ErrorKind::TimedOut);
        assert!(turns.get() > 50);
    }

    #[test]
    fn a_writer_that_was_stopped_while_it_was_next_holds_nobody_up() {
        let file = NamedTempFile::new().unwrap();
        let stopped = open(&file);
        assert!(stopped.try_lock_byte(ByteLock::NextWriter));
        assert!(FileLock::take_fairly(open(&file), Timeout::fixed(BUSY_LIMIT)).is_ok());
    }
}
