//! A server's listening sockets, and the connections that they accept.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind, PipeReader, Read};
use std::net::{IpAddr, Shutdown, TcpListener};
use std::os::fd::{AsRawFd, FromRawFd, RawFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

use socket2::{Socket, Type};

use super::environment::env;
use super::errno::check;
use super::listener::{self, Credentials};
use super::socket::TcpSettings;

/// Where systemd puts the first socket that it passes.
const FIRST_INHERITED: RawFd = 3;

pub(crate) struct Acceptor {
    socket: Socket,
    /// The file that this process has made, and its inode.
    made: Option<(PathBuf, u64)>,
}

impl Acceptor {
    /// Anyone may connect, and is then known by credentials. It replaces the socket of a server
    /// that has died, and nothing else.
    pub(crate) fn unix(path: &Path) -> io::Result<Self> {
        let is_socket = fs::symlink_metadata(path).is_ok_and(|it| it.file_type().is_socket());
        let is_refused = |error: io::Error| error.kind() == ErrorKind::ConnectionRefused;
        if is_socket && UnixStream::connect(path).is_err_and(is_refused) {
            fs::remove_file(path)?;
        }
        let mut acceptor = Self::new(UnixListener::bind(path)?.into())?;
        acceptor.made = Some((path.into(), fs::symlink_metadata(path)?.ino()));
        fs::set_permissions(path, Permissions::from_mode(0o666)).map(|()| acceptor)
    }

    pub(crate) fn tcp(host: &str, port: u16) -> io::Result<Self> {
        let socket = Socket::from(TcpListener::bind((host, port))?);
        // All clients come back at once after a restart, and the standard backlog is 128.
        socket.listen(libc::SOMAXCONN).and_then(|()| Self::new(socket))
    }

    /// The sockets that systemd has passed. To be called once, before any file is opened.
    pub(crate) fn inherited() -> io::Result<Vec<Self>> {
        let number = |name| env(name)?.to_str()?.parse::<u32>().ok();
        let count =
            number("LISTEN_FDS").filter(|_| number("LISTEN_PID") == Some(std::process::id()));
        let adopt = |descriptor| {
            // SAFETY: `fcntl` shows that it is open, and it was passed for this process to own.
            let socket = unsafe {
                check(libc::fcntl(descriptor, libc::F_SETFD, libc::FD_CLOEXEC))?;
                Socket::from_raw_fd(descriptor)
            };
            match socket.is_listener()? && socket.r#type()? == Type::STREAM {
                true => Self::new(socket),
                false => Err(io::Error::other("one is not a listening stream socket")),
            }
        };
        (FIRST_INHERITED..).take(count.unwrap_or(0) as usize).map(adopt).collect()
    }

    fn new(socket: Socket) -> io::Result<Self> {
        socket.set_nonblocking(true).map(|()| Self { socket, made: None })
    }

    pub(crate) fn is_unix(&self) -> bool {
        self.socket.local_addr().is_ok_and(|address| address.is_unix())
    }

    /// The path, or the address and the port.
    pub(crate) fn place(&self) -> String {
        let address = self.socket.local_addr().ok();
        let path = address.as_ref().and_then(|it| Some(it.as_pathname()?.display().to_string()));
        path.or_else(|| Some(address?.as_socket()?.to_string())).unwrap_or_default()
    }

    /// Waits for a connection, or gives `None` once the other end of `stop` is closed. Shutting
    /// the socket down instead would spoil systemd's for the next server.
    pub(crate) fn accept(&self, stop: &PipeReader) -> io::Result<Option<Connection>> {
        use ErrorKind::{ConnectionAborted, Interrupted, WouldBlock};
        loop {
            let mut watched = [stop.as_raw_fd(), self.socket.as_raw_fd()].map(|fd| libc::pollfd {
                fd,
                events: libc::POLLIN,
                revents: 0,
            });
            // SAFETY: the array has the two entries that are claimed.
            unsafe { libc::poll(watched.as_mut_ptr(), 2, -1) };
            if watched[0].revents != 0 {
                return Ok(None);
            }
            let (socket, address) = match self.socket.accept() {
                Err(it) if matches!(it.kind(), ConnectionAborted | Interrupted | WouldBlock) => {
                    continue;
                }
                accepted => accepted?,
            };
            let origin = match address.as_socket() {
                Some(address) => Origin::Host(address.ip().to_canonical()),
                None => Origin::Process(listener::credentials(&socket)?),
            };
            return Ok(Some(Connection { socket, origin }));
        }
    }
}

impl Drop for Acceptor {
    fn drop(&mut self) {
        // Another server may have taken the path since.
        if let Some((path, inode)) = &self.made
            && fs::symlink_metadata(path).is_ok_and(|file| file.ino() == *inode)
        {
            drop(fs::remove_file(path));
        }
    }
}

pub(crate) enum Origin {
    Process(Credentials),
    Host(IpAddr),
}

/// It blocks, and never raises `SIGPIPE`.
pub(crate) struct Connection {
    socket: Socket,
    pub(crate) origin: Origin,
}

impl Connection {
    /// No read or write waits for longer than `limit`.
    pub(crate) fn configure(&self, limit: Duration) -> io::Result<()> {
        if let Origin::Host(_) = self.origin {
            TcpSettings::WATCHFUL.apply(&self.socket)?;
        }
        self.socket.set_read_timeout(Some(limit))?;
        self.socket.set_write_timeout(Some(limit))
    }

    pub(crate) fn receive(&self, buffer: &mut [u8]) -> io::Result<usize> {
        (&self.socket).read(buffer)
    }

    pub(crate) fn send(&self, bytes: &[u8]) -> io::Result<usize> {
        self.socket.send_with_flags(bytes, libc::MSG_NOSIGNAL)
    }

    /// Wakes a thread that waits on it. It fails only if the connection has ended already.
    pub(crate) fn shut_down(&self, how: Shutdown) {
        drop(self.socket.shutdown(how));
    }
}
