//! A connection to a server, on which no read or write waits for longer than a time limit.

use std::io::{self, ErrorKind, IoSlice, Read, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection};

use crate::config::{Address, Config, TlsFiles};
use crate::log::{self, Level};
use crate::os::gate;
use crate::os::socket::{self, Interest, Socket, TcpSettings};
use crate::service::tls::{self, TlsStream};

const READABLE: Interest = Interest { readable: true, writable: false };
const WRITABLE: Interest = Interest { readable: false, writable: true };
/// Between attempts, while the server's backlog is full.
const PAUSE: Duration = Duration::from_millis(5);
/// Waking a thread takes as long as a signature does, so it stays awake for a quick reply.
const WATCH: Duration = Duration::from_micros(80);

pub(super) trait Stream: Read + Write + Send {
    /// For one that has lain idle: whether a request that is sent now can be answered.
    fn is_usable(&mut self) -> bool;
}

/// Makes an application's connections.
pub(super) struct Transport {
    limit: Duration,
    files: TlsFiles,
    /// As the files were last read.
    tls: Mutex<Option<Arc<ClientConfig>>>,
}

impl Transport {
    pub(super) fn new(config: &Config) -> Self {
        // Even if another address answers now: the host may give up the right to read them.
        let uses_tls = config.servers.iter().any(|it| matches!(it, Address::Tls { .. }));
        let tls = uses_tls.then(|| tls::client_config(&config.tls).ok()).flatten();
        Self { limit: config.server_timeout, files: config.tls.clone(), tls: tls.into() }
    }

    pub(super) fn connect(&self, address: &Address) -> io::Result<Box<dyn Stream>> {
        let deadline = Instant::now() + self.limit;
        match address {
            Address::Unix(path) => {
                let path =
                    path.to_str().ok_or_else(|| io::Error::other("the path is not UTF-8"))?;
                let stream = Timed::connect(&socket::Address::unix(path)?, self.limit, deadline)?;
                Ok(Box::new(Timed { deadline: None, ..stream }))
            }
            Address::Tls { host, port } => {
                let name = ServerName::try_from(host.clone()).map_err(io::Error::other)?;
                let tls = ClientConnection::new(self.tls()?, name).map_err(io::Error::other)?;
                let mut stream = TlsStream::handshake(tls, self.reach(host, *port, deadline)?)?;
                stream.socket.deadline = None;
                Ok(Box::new(stream))
            }
        }
    }

    /// The files are read for each connection, so that they can be renewed.
    fn tls(&self) -> io::Result<Arc<ClientConfig>> {
        let read = tls::client_config(&self.files);
        let mut last = self.tls.lock();
        match (read, last.clone()) {
            (Err(error), Some(earlier)) => {
                log::write(
                    Level::Info,
                    format_args!("TLS goes on with the earlier files: {error}"),
                );
                Ok(earlier)
            }
            (read, _) => read.inspect(|config| *last = Some(config.clone())),
        }
    }

    /// The host's addresses share the time.
    fn reach(&self, host: &str, port: u16, deadline: Instant) -> io::Result<Timed> {
        let addresses = socket::Address::look_up(host, port)?;
        let mut failure = io::Error::other("the name has no address");
        for (address, left) in addresses.iter().zip((1..=addresses.len() as u32).rev()) {
            let share = deadline.saturating_duration_since(Instant::now()) / left;
            match Timed::connect(address, self.limit, Instant::now() + share) {
                Ok(stream) => {
                    stream.socket.configure_tcp(&TcpSettings::WATCHFUL)?;
                    return Ok(Timed { deadline: Some(deadline), ..stream });
                }
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }
}

struct Timed {
    socket: Socket,
    /// For each wait, unless there is a deadline for all of them.
    limit: Duration,
    deadline: Option<Instant>,
}

impl Timed {
    fn connect(address: &socket::Address, limit: Duration, deadline: Instant) -> io::Result<Self> {
        let stream = Self { socket: Socket::new(address)?, limit, deadline: Some(deadline) };
        loop {
            match stream.socket.start_connecting(address) {
                Ok(true) => return Ok(stream),
                Ok(false) => break,
                Err(error)
                    if error.kind() == ErrorKind::WouldBlock && Instant::now() < deadline =>
                {
                    gate::sleep(PAUSE);
                }
                Err(error) => return Err(error),
            }
        }
        stream.wait(WRITABLE)?;
        stream.socket.finish_connecting().map(|()| stream)
    }

    fn wait(&self, interest: Interest) -> io::Result<()> {
        let deadline = self.deadline.unwrap_or_else(|| Instant::now() + self.limit);
        match self.socket.wait_until(interest, deadline) {
            true => Ok(()),
            false => Err(io::Error::new(ErrorKind::TimedOut, "it does not answer")),
        }
    }
}

impl Read for Timed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let began = Instant::now();
        loop {
            match self.socket.receive(buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                result => return result,
            }
            if began.elapsed() < WATCH { std::thread::yield_now() } else { self.wait(READABLE)? }
        }
    }
}

impl Write for Timed {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_vectored(&[IoSlice::new(bytes)])
    }

    fn write_vectored(&mut self, parts: &[IoSlice]) -> io::Result<usize> {
        loop {
            match self.socket.send(parts) {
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

impl Stream for TlsStream<Timed> {
    /// TCP takes a write even after the server has closed, and the call would then be in doubt. A
    /// server says nothing unasked, so whatever there is to read is the end.
    fn is_usable(&mut self) -> bool {
        self.socket.is_usable() && !self.socket.socket.wait_until(READABLE, Instant::now())
    }
}
