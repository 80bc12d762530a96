//! A connection on which a message that has begun must keep up a least rate.

use std::cell::Cell;
use std::io::{self, Read, Write};
use std::time::{Duration, Instant};

use crate::limits;
use crate::os::acceptor::Connection;

/// The system's time limit starts afresh within one long write.
const PIECE_BYTES: usize = 256 << 10;

pub(super) struct Paced<'a> {
    connection: &'a Connection,
    limit: Duration,
    /// `None` between messages. Each byte puts it off a little.
    deadline: Cell<Option<Instant>>,
}

impl<'a> Paced<'a> {
    /// The time for the first message runs from now.
    pub(super) fn new(connection: &'a Connection, limit: Duration) -> io::Result<Self> {
        connection.configure(limit)?;
        Ok(Self { connection, limit, deadline: Some(Instant::now() + limit).into() })
    }

    /// The time for the next message runs from its first byte.
    pub(super) fn end_message(&self) {
        self.deadline.set(None);
    }

    fn transfer(&self, step: impl FnOnce() -> io::Result<usize>) -> io::Result<usize> {
        if self.deadline.get().is_some_and(|deadline| deadline < Instant::now()) {
            return Err(io::Error::other("a message takes too long"));
        }
        let count = step()?;
        let earned = Duration::from_secs(count as u64) / limits::LEAST_BYTES_A_SECOND;
        let deadline = self.deadline.get().unwrap_or_else(|| Instant::now() + self.limit);
        self.deadline.set(Some(deadline + earned));
        Ok(count)
    }
}

impl Read for &Paced<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.transfer(|| self.connection.receive(buffer))
    }
}

impl Write for &Paced<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.transfer(|| self.connection.send(&bytes[..bytes.len().min(PIECE_BYTES)]))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
