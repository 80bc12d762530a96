//! The server. Each connection has a thread, and each client process a local engine.

mod applications;
mod connection;
mod dispatch;
mod exchange;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use self::applications::Applications;
use crate::config::{Account, Address, Peer};
use crate::error::Result;
use crate::log::{self, Level};
use crate::os::listener::{self, UnixListener, UnixStream};
use crate::token::Tokens;

/// Pages that go unused cost nothing.
const STACK_BYTES: usize = 2 << 20;
/// After a failure to accept, such as for want of descriptors.
const PAUSE: Duration = Duration::from_millis(50);

pub struct Server {
    applications: Arc<Applications>,
    listeners: Vec<UnixListener>,
}

impl Server {
    /// Fails if no client could be served with this configuration.
    pub fn new(tokens: Tokens) -> Result<Self> {
        Ok(Self { applications: Applications::new(tokens)?.into(), listeners: Vec::new() })
    }

    pub fn listen(&mut self, address: &Address) -> io::Result<()> {
        let Address::Unix(path) = address;
        listener::listen(path).map(|listener| self.listeners.push(listener))
    }

    pub fn run(self) {
        std::thread::scope(|scope| {
            for listener in &self.listeners {
                scope.spawn(|| self.accept_all(listener));
            }
        });
    }

    fn accept_all(&self, listener: &UnixListener) {
        for stream in listener.incoming() {
            let applications = self.applications.clone();
            let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
            if let Err(error) = stream.and_then(|it| thread.spawn(move || serve(&applications, it)))
            {
                log::write(Level::Error, format_args!("a client cannot be accepted: {error}"));
                std::thread::sleep(PAUSE);
            }
        }
    }
}

fn serve(applications: &Arc<Applications>, mut stream: UnixStream) {
    let limit = Some(applications.config().server_timeout);
    let served = stream
        .set_read_timeout(limit)
        .and_then(|()| stream.set_write_timeout(limit))
        .and_then(|()| peer_of(&stream))
        .and_then(|peer| connection::serve(applications, peer, &mut stream));
    if let Err(error) = served {
        log::write(Level::Error, format_args!("a client is dropped: {error}"));
    }
}

fn peer_of(stream: &UnixStream) -> io::Result<Peer> {
    let listener::Credentials { process, user, groups } = listener::credentials(stream)?;
    let groups = groups.into_iter().map(|id| Account { id, name: listener::group_name(id) });
    let user = Account { id: user, name: listener::user_name(user) };
    Ok(Peer::Process { user, groups: groups.collect(), process })
}
