//! A socket whose every wait is limited, and which never raises `SIGPIPE`.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, ToSocketAddrs};
use std::time::{Duration, Instant};

use socket2::{Domain, SockAddr, Type};

use super::Host;

pub struct Socket {
    inner: socket2::Socket,
    /// How long the server may stay silent.
    pub patience: Duration,
    /// The limit that the kernel has been given.
    timeout: Duration,
}

pub fn addresses(host: &Host) -> io::Result<Vec<SockAddr>> {
    if host.is_local() {
        let is_abstract = host.name.starts_with('@');
        let folder = host.name.replacen('@', "\0", is_abstract.into());
        return Ok(vec![SockAddr::unix(format!("{folder}/.s.PGSQL.{}", host.port))?]);
    }
    Ok(match host.address {
        Some(address) => vec![SocketAddr::new(address, host.port).into()],
        None => (&*host.name, host.port).to_socket_addrs()?.map(SockAddr::from).collect(),
    })
}

impl Socket {
    pub fn connect(address: &SockAddr, patience: Duration) -> io::Result<Self> {
        let inner = socket2::Socket::new(address.domain(), Type::STREAM, None)?;
        let mut socket = Self { inner, patience, timeout: Duration::ZERO };
        if address.domain() == Domain::UNIX {
            socket.patiently(|inner| inner.connect(address))?;
        } else {
            socket.inner.connect_timeout(address, patience)?;
            socket.inner.set_tcp_nodelay(true)?;
            socket.inner.set_keepalive(true)?;
        }
        Ok(socket)
    }

    /// The host's signals interrupt a wait, and must neither end it nor start it afresh.
    fn patiently<T>(
        &mut self,
        call: impl FnMut(&socket2::Socket) -> io::Result<T>,
    ) -> io::Result<T> {
        let (started, mut left, mut call) = (Instant::now(), self.patience, call);
        // The kernel takes a limit of zero for none.
        while left >= Duration::from_micros(1) {
            if left != self.timeout {
                self.inner.set_read_timeout(Some(left))?;
                self.inner.set_write_timeout(Some(left))?;
                self.timeout = left;
            }
            match call(&self.inner) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                result => return result,
            }
            left = self.patience.saturating_sub(started.elapsed());
        }
        let cause = format!("the server did not answer within {:?}", self.patience);
        Err(io::Error::new(ErrorKind::TimedOut, cause))
    }
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.patiently(|mut inner| inner.read(buffer))
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.patiently(|inner| inner.send_with_flags(bytes, libc::MSG_NOSIGNAL))
    }

    fn write_vectored(&mut self, parts: &[io::IoSlice]) -> io::Result<usize> {
        self.patiently(|inner| inner.send_vectored_with_flags(parts, libc::MSG_NOSIGNAL))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
