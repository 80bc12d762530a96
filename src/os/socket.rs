//! Client sockets that never block, and never raise `SIGPIPE`.

use std::io::{self, IoSlice, Read};
use std::net::ToSocketAddrs;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use socket2::{SockAddr, TcpKeepalive, Type};

use super::descriptors::Tracked;
use super::gate;

#[derive(Clone)]
pub(crate) struct Address(SockAddr);

impl Address {
    #[cfg(feature = "postgres")]
    pub(crate) fn tcp(address: std::net::IpAddr, port: u16) -> Self {
        Self(std::net::SocketAddr::new(address, port).into())
    }

    /// A path that begins with `@` is a name in the abstract namespace.
    pub(crate) fn unix(path: &str) -> io::Result<Self> {
        SockAddr::unix(path.replacen('@', "\0", path.starts_with('@').into())).map(Self)
    }

    /// Asks the system's resolver, which cannot be given a time limit.
    pub(crate) fn look_up(name: &str, port: u16) -> io::Result<Vec<Self>> {
        let found = gate::waiting(|| (name, port).to_socket_addrs())?;
        Ok(found.map(|address| Self(address.into())).collect())
    }

    #[cfg(feature = "postgres")]
    pub(crate) fn is_tcp(&self) -> bool {
        self.0.domain() != socket2::Domain::UNIX
    }
}

/// `None` leaves the system's default.
pub(crate) struct TcpSettings {
    pub(crate) keeps_alive: bool,
    pub(crate) idle: Option<Duration>,
    pub(crate) interval: Option<Duration>,
    pub(crate) count: Option<u32>,
    pub(crate) user_timeout: Option<Duration>,
}

impl TcpSettings {
    /// Ends a connection half a minute after the other host has last been heard of.
    pub(crate) const WATCHFUL: Self = Self {
        keeps_alive: true,
        idle: Some(Duration::from_secs(15)),
        interval: Some(Duration::from_secs(5)),
        count: Some(3),
        user_timeout: Some(Duration::from_secs(30)),
    };

    pub(super) fn apply(&self, socket: &socket2::Socket) -> io::Result<()> {
        socket.set_tcp_nodelay(true)?;
        socket.set_tcp_user_timeout(self.user_timeout)?;
        if !self.keeps_alive {
            return Ok(());
        }
        let mut probes = TcpKeepalive::new();
        if let Some(idle) = self.idle {
            probes = probes.with_time(idle);
        }
        if let Some(interval) = self.interval {
            probes = probes.with_interval(interval);
        }
        if let Some(count) = self.count {
            probes = probes.with_retries(count);
        }
        socket.set_tcp_keepalive(&probes)
    }
}

/// What to wait for.
#[derive(Clone, Copy, Default)]
pub(crate) struct Interest {
    pub(crate) readable: bool,
    pub(crate) writable: bool,
}

pub(crate) struct Socket(Tracked<socket2::Socket>);

impl Socket {
    /// An unconnected socket of the kind that the address needs.
    pub(crate) fn new(address: &Address) -> io::Result<Self> {
        let socket = Tracked::new(socket2::Socket::new(address.0.domain(), Type::STREAM, None)?);
        socket.set_nonblocking(true).map(|()| Self(socket))
    }

    /// Returns whether it is connected already. If not, wait until it is writable, and then call
    /// [`Self::finish_connecting`]. `WouldBlock` means that a Unix socket's backlog is full.
    pub(crate) fn start_connecting(&self, address: &Address) -> io::Result<bool> {
        match self.0.connect(&address.0) {
            Err(error) if error.raw_os_error() == Some(libc::EINPROGRESS) => Ok(false),
            connected => connected.map(|()| true),
        }
    }

    pub(crate) fn finish_connecting(&self) -> io::Result<()> {
        self.0.take_error()?.map_or(Ok(()), Err)
    }

    /// Also has small messages sent at once (`TCP_NODELAY`).
    pub(crate) fn configure_tcp(&self, tcp: &TcpSettings) -> io::Result<()> {
        tcp.apply(&self.0)
    }

    /// The settings as the kernel has them.
    #[cfg(test)]
    pub(crate) fn tcp_settings(&self) -> io::Result<TcpSettings> {
        Ok(TcpSettings {
            keeps_alive: self.0.keepalive()?,
            idle: Some(self.0.tcp_keepalive_time()?),
            interval: Some(self.0.tcp_keepalive_interval()?),
            count: Some(self.0.tcp_keepalive_retries()?),
            user_timeout: self.0.tcp_user_timeout()?,
        })
    }

    /// Not in a child of `fork`, nor if the host has closed it.
    pub(crate) fn is_own(&self) -> bool {
        self.0.is_own()
    }

    pub(crate) fn receive(&self, buffer: &mut [u8]) -> io::Result<usize> {
        (&*self.0).read(buffer)
    }

    pub(crate) fn send(&self, parts: &[IoSlice]) -> io::Result<usize> {
        self.0.send_vectored_with_flags(parts, libc::MSG_NOSIGNAL)
    }

    /// Returns whether the socket is ready or has failed. The host's signals neither end the wait
    /// nor start it afresh.
    pub(crate) fn wait_until(&self, interest: Interest, limit: Instant) -> bool {
        let wanted = |is_wanted, event| if is_wanted { event } else { 0 };
        let events =
            wanted(interest.readable, libc::POLLIN) | wanted(interest.writable, libc::POLLOUT);
        let mut watched = libc::pollfd { fd: self.0.as_raw_fd(), events, revents: 0 };
        loop {
            let left = limit.saturating_duration_since(Instant::now());
            let milliseconds = left.as_micros().div_ceil(1000).try_into().unwrap_or(i32::MAX);
            // SAFETY: the array has the one entry that is claimed.
            let ready = gate::waiting(|| unsafe { libc::poll(&mut watched, 1, milliseconds) });
            if ready > 0 || left.is_zero() {
                return ready > 0;
            }
        }
    }
}
