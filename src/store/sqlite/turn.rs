//! Taking turns with other processes, by `flock`. Such a lock belongs to one opening of its file,
//! so it orders threads too. Waiting is by polling: only a signal could end the kernel's own wait.

use std::fs::{File, TryLockError};
use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use crate::os::{Private, file_locks, gate};

/// How long a lock is waited for. Its holder may have been stopped, in a debugger for one.
pub const BUSY_LIMIT: Duration = Duration::from_secs(30);
const SHORTEST_PAUSE: Duration = Duration::from_micros(50);
const LONGEST_PAUSE: Duration = Duration::from_millis(2);

/// Runs out when nothing has moved for a while, however long the line is.
pub struct Patience<'a> {
    limit: Duration,
    /// Takes a new value whenever somebody has had a turn.
    progress: &'a dyn Fn() -> Option<u64>,
    last: (Option<u64>, Instant),
}

impl<'a> Patience<'a> {
    pub fn new(limit: Duration, progress: &'a dyn Fn() -> Option<u64>) -> Self {
        Self { limit, progress, last: (progress(), Instant::now()) }
    }

    pub fn fixed(limit: Duration) -> Self {
        Self::new(limit, &|| None)
    }

    pub fn left(&mut self) -> Duration {
        let progress = (self.progress)();
        if progress != self.last.0 {
            self.last = (progress, Instant::now());
        }
        self.limit.saturating_sub(self.last.1.elapsed())
    }

    pub fn exhausted(&self) -> io::Error {
        let cause = format!("its lock was not released within {:?}", self.limit);
        io::Error::new(ErrorKind::TimedOut, cause)
    }

    fn pause(&mut self, pause: Duration) -> io::Result<()> {
        if self.left().is_zero() {
            return Err(self.exhausted());
        }
        gate::sleep(pause);
        Ok(())
    }
}

pub struct Turn(Private<File>);

impl Turn {
    /// Whoever has just had a turn would always be the first to see it free again. So one waiting
    /// writer is next, which it shows by locking the file's first byte, and it alone polls quickly.
    /// The others try too, now and then, in case it has been stopped.
    pub fn to_write(file: File, mut patience: Patience) -> io::Result<Self> {
        let (turn, mut next_since, mut has_waited) = (Self(Private::new(file)), None, false);
        loop {
            if next_since.is_none() && file_locks::try_lock_first_byte(turn.file()) {
                next_since = Some(Instant::now());
            }
            if (next_since.is_some() || has_waited) && turn.try_with(File::try_lock)? {
                file_locks::unlock_first_byte(turn.file());
                return Ok(turn);
            }
            patience.pause(next_since.map_or(LONGEST_PAUSE, pause_after))?;
            has_waited = true;
        }
    }

    pub fn exclusive(file: File, limit: Duration) -> io::Result<Self> {
        Self::wait(file, File::try_lock, limit)
    }

    pub fn shared(file: File) -> io::Result<Self> {
        Self::wait(file, File::try_lock_shared, BUSY_LIMIT)
    }

    fn wait(file: File, lock: Lock, limit: Duration) -> io::Result<Self> {
        let (turn, started) = (Self(Private::new(file)), Instant::now());
        let mut patience = Patience::fixed(limit);
        while !turn.try_with(lock)? {
            patience.pause(pause_after(started))?;
        }
        Ok(turn)
    }

    fn try_with(&self, lock: Lock) -> io::Result<bool> {
        match lock(self.file()) {
            Ok(()) => Ok(true),
            Err(TryLockError::WouldBlock) => Ok(false),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    pub fn file(&self) -> &File {
        &self.0
    }
}

type Lock = fn(&File) -> Result<(), TryLockError>;

fn pause_after(started: Instant) -> Duration {
    (started.elapsed() / 8).clamp(SHORTEST_PAUSE, LONGEST_PAUSE)
}

impl Drop for Turn {
    fn drop(&mut self) {
        // Closing would not do it while a process that is being spawned shares the descriptor.
        if self.0.is_own() {
            let _ = self.0.unlock();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn a_lock_that_is_never_released_is_given_up() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let wait = |lock| Turn::wait(file.reopen().unwrap(), lock, LONGEST_PAUSE);
        let held = wait(File::try_lock).unwrap();
        for lock in [File::try_lock, File::try_lock_shared] {
            assert_eq!(wait(lock).err().unwrap().kind(), ErrorKind::TimedOut);
        }
        drop(held);
        wait(File::try_lock).unwrap();
    }

    #[test]
    fn a_writer_waits_as_long_as_others_get_their_turns() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let _held = Turn::exclusive(file.reopen().unwrap(), Duration::ZERO).unwrap();
        let turns = Cell::new(0);
        let progress = || Some(turns.replace(turns.get() + 1).min(50));
        let waited =
            Turn::to_write(file.reopen().unwrap(), Patience::new(SHORTEST_PAUSE * 200, &progress));
        assert_eq!(waited.err().unwrap().kind(), ErrorKind::TimedOut);
        assert!(turns.get() > 50);
    }

    #[test]
    fn a_writer_that_was_stopped_while_it_was_next_holds_nobody_up() {
        let file = tempfile::NamedTempFile::new().unwrap();
        assert!(file_locks::try_lock_first_byte(file.as_file()));
        let turn = Turn::to_write(file.reopen().unwrap(), Patience::fixed(BUSY_LIMIT));
        assert!(turn.is_ok());
    }
}
