//! A socket whose every wait is limited, and which never raises `SIGPIPE`.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, ToSocketAddrs};
use std::time::{Duration, Instant};

use socket2::{Domain, SockAddr, TcpKeepalive, Type};

use super::Host;
use super::url::TcpSettings;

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
    pub fn connect(address: &SockAddr, tcp: &TcpSettings, patience: Duration) -> io::Result<Self> {
        let inner = socket2::Socket::new(address.domain(), Type::STREAM, None)?;
        let mut socket = Self { inner, patience, timeout: Duration::ZERO };
        if address.domain() == Domain::UNIX {
            socket.patiently(|inner| inner.connect(address))?;
        } else {
            socket.inner.connect_timeout(address, patience)?;
            socket.inner.set_tcp_nodelay(true)?;
            socket.inner.set_tcp_user_timeout(tcp.user_timeout)?;
            if tcp.keeps_alive {
                socket.inner.set_tcp_keepalive(&keep_alive(tcp))?;
            }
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
            let it = Socket::connect(&address, &url.tcp, Duration::from_secs(30)).unwrap().inner;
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
