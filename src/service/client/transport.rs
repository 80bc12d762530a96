//! A connection to a server, on which no read or write waits for longer than a time limit.

use std::io::{self, ErrorKind, IoSlice, Read, Write};
use std::time::{Duration, Instant};

use crate::config::Address;
use crate::os::gate;
use crate::os::socket::{self, Interest, Socket};

const READABLE: Interest = Interest { readable: true, writable: false };
const WRITABLE: Interest = Interest { readable: false, writable: true };
/// Between attempts, while the server's backlog is full.
const PAUSE: Duration = Duration::from_millis(5);

pub(super) trait Stream: Read + Write + Send {
    /// For one that has lain idle: whether a request that is sent now can be answered.
    fn is_usable(&mut self) -> bool;
}

pub(super) fn connect(address: &Address, limit: Duration) -> io::Result<Box<dyn Stream>> {
    let Address::Unix(path) = address;
    let path = path.to_str().ok_or_else(|| io::Error::other("the path is not UTF-8"))?;
    Ok(Box::new(Timed::connect(&socket::Address::unix(path)?, limit)?))
}

struct Timed {
    socket: Socket,
    limit: Duration,
}

impl Timed {
    fn connect(address: &socket::Address, limit: Duration) -> io::Result<Self> {
        let (stream, began) = (Self { socket: Socket::new(address)?, limit }, Instant::now());
        loop {
            match stream.socket.start_connecting(address) {
                Ok(true) => return Ok(stream),
                Ok(false) => break,
                Err(error) if error.kind() == ErrorKind::WouldBlock && began.elapsed() < limit => {
                    gate::sleep(PAUSE);
                }
                Err(error) => return Err(error),
            }
        }
        stream.wait(WRITABLE)?;
        stream.socket.finish_connecting().map(|()| stream)
    }

    fn wait(&self, interest: Interest) -> io::Result<()> {
        match self.socket.wait_until(interest, Instant::now() + self.limit) {
            true => Ok(()),
            false => Err(io::Error::new(ErrorKind::TimedOut, "it does not answer")),
        }
    }
}

impl Read for Timed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            // A reply is hardly ever there at once.
            self.wait(READABLE)?;
            match self.socket.receive(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                result => return result,
            }
        }
    }
}

impl Write for Timed {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        loop {
            match self.socket.send(&[IoSlice::new(bytes)]) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.wait(WRITABLE)?,
                result => return result,
            }
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for Timed {
    /// On a Unix socket whose server has gone, the write itself fails.
    fn is_usable(&mut self) -> bool {
        self.socket.is_own()
    }
}
