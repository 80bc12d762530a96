//! A socket whose every wait is limited.

use std::io::{self, ErrorKind, IoSlice, Read, Write};
use std::time::{Duration, Instant};

use super::url::Host;
use crate::os::gate;
use crate::os::socket::{self, Address, Interest, TcpSettings};
use crate::store::question;

/// Reading and writing never wait: see [`retry`].
pub(crate) struct Socket {
    inner: socket::Socket,
    /// How long the server may stay silent.
    pub(crate) timeout: Duration,
    /// What the calls since the last wait would have blocked on.
    blocked: Interest,
}

pub(crate) fn addresses(host: &Host) -> io::Result<Vec<Address>> {
    if host.is_local() {
        return Ok(vec![Address::unix(&format!("{}/.s.PGSQL.{}", host.name, host.port))?]);
    }
    match host.address {
        Some(address) => Ok(vec![Address::tcp(address, host.port)]),
        None => Address::look_up(&host.name, host.port),
    }
}

impl Socket {
    pub(crate) async fn connect(
        address: &Address,
        tcp: &TcpSettings,
        timeout: Duration,
    ) -> io::Result<Self> {
        let inner = socket::Socket::new(address)?;
        let mut socket = Self { inner, timeout, blocked: Interest::default() };
        let limit = Instant::now() + timeout;
        let is_connected = loop {
            match socket.inner.start_connecting(address) {
                // A Unix socket's backlog is full, and nothing will tell when it has room.
                Err(error) if error.kind() == ErrorKind::WouldBlock => match question::deadline() {
                    _ if Instant::now() >= limit => return Err(socket.timed_out()),
                    Some(_) => return Err(error),
                    None => gate::sleep(timeout / 100),
                },
                started => break started?,
            }
        };
        if !is_connected {
            socket.blocked.writable = true;
            socket.wait().await?;
            socket.inner.finish_connecting()?;
        }
        if address.is_tcp() {
            socket.inner.configure_tcp(tcp)?;
        }
        Ok(socket)
    }

    /// Not in a child of `fork`, nor if the host has closed it.
    pub(crate) fn is_own(&self) -> bool {
        self.inner.is_own()
    }

    async fn wait(&mut self) -> io::Result<()> {
        let (blocked, limit) = (std::mem::take(&mut self.blocked), Instant::now() + self.timeout);
        loop {
            let until = question::deadline().map_or(limit, |deadline| deadline.min(limit));
            if self.inner.wait_until(blocked, until) {
                return Ok(());
            }
            if Instant::now() >= limit {
                return Err(self.timed_out());
            }
            question::leave_open().await;
            if !self.is_own() {
                return Err(io::Error::other("the connection is no longer this process's"));
            }
        }
    }

    fn timed_out(&self) -> io::Error {
        let cause = format!("the server did not answer within {:?}", self.timeout);
        io::Error::new(ErrorKind::TimedOut, cause)
    }
}

impl AsMut<Self> for Socket {
    fn as_mut(&mut self) -> &mut Self {
        self
    }
}

/// Repeats a call on a socket, or on what wraps one, until it no longer has to wait.
pub(crate) async fn retry<S: AsMut<Socket>, T>(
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

fn note<T>(result: io::Result<T>, is_blocked: &mut bool) -> io::Result<T> {
    *is_blocked = result.as_ref().is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
    result
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        note(self.inner.receive(buffer), &mut self.blocked.readable)
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_vectored(&[IoSlice::new(bytes)])
    }

    fn write_vectored(&mut self, parts: &[IoSlice]) -> io::Result<usize> {
        note(self.inner.send(parts), &mut self.blocked.writable)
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
        let address = listener.local_addr().unwrap();
        let address = Address::tcp(address.ip(), address.port());
        let applied = |query: &str| {
            let url = Url::parse(&format!("postgresql://u@127.0.0.1?{query}")).unwrap();
            let connecting = Socket::connect(&address, &url.tcp, Duration::from_secs(30));
            let it = question::wait(connecting).unwrap().inner.tcp_settings().unwrap();
            let times = [it.idle, it.interval].map(|time| time.unwrap().as_secs());
            let probes = it.keeps_alive.then_some((times, it.count.unwrap()));
            (probes, it.user_timeout.map(|limit| limit.as_millis()))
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
