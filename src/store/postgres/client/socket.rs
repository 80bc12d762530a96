//! A socket whose every wait is limited, and which never raises `SIGPIPE`.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use socket2::{Domain, SockAddr, TcpKeepalive, Type};

use super::Host;
use super::url::TcpSettings;
use crate::os::poll::{self, Interest};
use crate::os::{Private, gate};
use crate::store::question;

/// Reading and writing never wait: see [`patiently`].
pub struct Socket {
    inner: Private<socket2::Socket>,
    /// How long the server may stay silent.
    pub patience: Duration,
    /// What the calls since the last wait have lacked.
    lacks: Interest,
}

pub fn addresses(host: &Host) -> io::Result<Vec<SockAddr>> {
    if host.is_local() {
        let is_abstract = host.name.starts_with('@');
        let folder = host.name.replacen('@', "\0", is_abstract.into());
        return Ok(vec![SockAddr::unix(format!("{folder}/.s.PGSQL.{}", host.port))?]);
    }
    Ok(match host.address {
        Some(address) => vec![SocketAddr::new(address, host.port).into()],
        None => gate::waiting(|| (&*host.name, host.port).to_socket_addrs())?
            .map(SockAddr::from)
            .collect(),
    })
}

fn keep_alive(tcp: &TcpSettings) -> TcpKeepalive {
    let mut probes = TcpKeepalive::new();
    if let Some(idle) = tcp.idle {
        probes = probes.with_time(idle);
    }
    if let Some(interval) = tcp.interval {
        probes = probes.with_interval(interval);
    }
    if let Some(count) = tcp.count {
        probes = probes.with_retries(count);
    }
    probes
}

impl Socket {
    pub async fn connect(
        address: &SockAddr,
        tcp: &TcpSettings,
        patience: Duration,
    ) -> io::Result<Self> {
        let inner = Private::new(socket2::Socket::new(address.domain(), Type::STREAM, None)?);
        inner.set_nonblocking(true)?;
        let mut socket = Self { inner, patience, lacks: Interest::default() };
        let limit = Instant::now() + patience;
        while let Err(error) = socket.inner.connect(address) {
            if error.raw_os_error() == Some(libc::EINPROGRESS) {
                socket.lacks.room = true;
                socket.wait().await?;
                socket.inner.take_error()?.map_or(Ok(()), Err)?;
                break;
            }
            // A Unix socket's backlog is full, and nothing will tell when it has room.
            match (error.kind(), question::deadline()) {
                (ErrorKind::WouldBlock, _) if Instant::now() >= limit => {
                    return Err(socket.silence());
                }
                (ErrorKind::WouldBlock, None) => gate::sleep(patience / 100),
                _ => return Err(error),
            }
        }
        if address.domain() != Domain::UNIX {
            socket.inner.set_tcp_nodelay(true)?;
            socket.inner.set_tcp_user_timeout(tcp.user_timeout)?;
            if tcp.keeps_alive {
                socket.inner.set_tcp_keepalive(&keep_alive(tcp))?;
            }
        }
        Ok(socket)
    }

    /// Not in a child of `fork`, nor if the host has closed it.
    pub fn is_own(&self) -> bool {
        self.inner.is_own()
    }

    async fn wait(&mut self) -> io::Result<()> {
        let (lacks, limit) = (std::mem::take(&mut self.lacks), Instant::now() + self.patience);
        loop {
            let until = question::deadline().map_or(limit, |deadline| deadline.min(limit));
            if poll::wait_until(self.inner.as_fd(), lacks, until) {
                return Ok(());
            }
            if Instant::now() >= limit {
                return Err(self.silence());
            }
            question::leave_open().await;
            if !self.is_own() {
                return Err(io::Error::other("the connection is no longer this process's"));
            }
        }
    }

    fn silence(&self) -> io::Error {
        let cause = format!("the server did not answer within {:?}", self.patience);
        io::Error::new(ErrorKind::TimedOut, cause)
    }
}

impl AsMut<Self> for Socket {
    fn as_mut(&mut self) -> &mut Self {
        self
    }
}

/// Repeats a call on a socket, or on what wraps one, until it no longer has to wait.
pub async fn patiently<S: AsMut<Socket>, T>(
    stream: &mut S,
    mut call: impl FnMut(&mut S) -> io::Result<T>,
) -> io::Result<T> {
    loop {
        match call(stream) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => stream.as_mut().wait().await?,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            result => return result,
        }
    }
}

fn note<T>(result: io::Result<T>, is_lacking: &mut bool) -> io::Result<T> {
    *is_lacking = result.as_ref().is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
    result
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        note((&*self.inner).read(buffer), &mut self.lacks.input)
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        note(self.inner.send_with_flags(bytes, libc::MSG_NOSIGNAL), &mut self.lacks.room)
    }

    fn write_vectored(&mut self, parts: &[io::IoSlice]) -> io::Result<usize> {
        note(self.inner.send_vectored_with_flags(parts, libc::MSG_NOSIGNAL), &mut self.lacks.room)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::super::Url;
    use super::*;

    #[test]
    fn keep_alive_parameters_reach_the_kernel() {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap().into();
        let applied = |query: &str| {
            let url = Url::parse(&format!("postgresql://u@127.0.0.1?{query}")).unwrap();
            let it = question::wait(Socket::connect(&address, &url.tcp, Duration::from_secs(30)))
                .unwrap()
                .inner;
            let probes = it.keepalive().unwrap().then(|| {
                let times = [it.tcp_keepalive_time(), it.tcp_keepalive_interval()];
                (times.map(|time| time.unwrap().as_secs()), it.tcp_keepalive_retries().unwrap())
            });
            (probes, it.tcp_user_timeout().unwrap().map(|limit| limit.as_millis()))
        };
        assert_eq!(applied(""), (Some(([30, 10], 3)), None));
        let all =
            "keepalives_idle=7&keepalives_interval=8&keepalives_count=9&tcp_user_timeout=4000";
        assert_eq!(applied(all), (Some(([7, 8], 9)), Some(4000)));
        assert_eq!(applied(&format!("{all}&keepalives=0")), (None, Some(4000)));
        let odd = "keepalives=yes&keepalives_idle=99999&keepalives_count=999&keepalives_retries=1";
        assert_eq!(applied(odd), (Some(([32767, 10], 127)), None));
        assert!(applied("keepalives_idle=0&keepalives_interval=0&keepalives_count=0").0.is_some());
    }
}
