//! The server. Each connection has a thread, and each client process a local engine.

mod allowance;
mod applications;
mod connection;
mod dispatch;
mod exchange;
mod metrics;
mod mistakes;
mod monitoring;
mod output;
mod paced;
mod pin_guard;
mod quota;
mod registry;

use std::io::{self, PipeReader};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use self::applications::Applications;
use self::registry::{Entry, Registry};
use crate::config::{Address, Config};
use crate::error::Result;
use crate::limits;
use crate::log::{self, Level};
use crate::os::acceptor::Acceptor;
use crate::os::daemon::Signal;
use crate::token::Tokens;

/// Pages that go unused cost nothing.
const STACK_BYTES: usize = 2 << 20;
/// After a failure to accept, such as for want of descriptors.
const PAUSE: Duration = Duration::from_millis(50);

/// What a connection's thread does.
type Handler = fn(&Arc<Applications>, &Entry);

pub struct Server {
    applications: Arc<Applications>,
    registry: Arc<Registry>,
    acceptors: Vec<(Acceptor, Handler)>,
}

impl Server {
    /// Fails if no client could be served with this configuration.
    pub fn new(tokens: Tokens) -> Result<Self> {
        let applications = Applications::new(tokens)?.into();
        Ok(Self { applications, registry: Arc::default(), acceptors: Vec::new() })
    }

    /// Returns where it listens.
    pub fn listen(&mut self, address: &Address) -> io::Result<String> {
        self.adopt(match address {
            Address::Unix(path) => Acceptor::unix(path)?,
            Address::Tls { host, port } => Acceptor::tcp(host, *port)?,
        })
    }

    /// As [`Self::listen`], on a socket that is there already.
    pub(crate) fn adopt(&mut self, acceptor: Acceptor) -> io::Result<String> {
        if !acceptor.is_unix() {
            self.applications.start_tls()?;
        }
        let kind = if acceptor.is_unix() { "unix" } else { "tls" };
        let address = format!("{kind}:{}", acceptor.place());
        self.acceptors.push((acceptor, connection::serve));
        Ok(address)
    }

    /// Returns where it listens.
    pub(crate) fn offer_metrics(&mut self, host: &str, port: u16) -> io::Result<String> {
        let acceptor = Acceptor::tcp(host, port)?;
        let address = format!("http://{}", acceptor.place());
        self.acceptors.push((acceptor, monitoring::serve));
        Ok(address)
    }

    /// Serves for as long as the process lives, and leaves its signals alone.
    pub fn run(self) -> io::Result<()> {
        self.run_until_stopped(
            &|limit| {
                thread::sleep(limit);
                None
            },
            |_| (),
        )
    }

    /// `next_signal` waits for at most the time given. `report` hears of reloads and likely mistakes.
    pub(crate) fn run_until_stopped(
        mut self,
        next_signal: &dyn Fn(Duration) -> Option<Signal>,
        report: fn(&str),
    ) -> io::Result<()> {
        let (acceptors, (stop, running)) = (std::mem::take(&mut self.acceptors), io::pipe()?);
        let (server, stop) = (&self, &stop);
        thread::scope(|scope| {
            let _running = running;
            for (acceptor, handler) in acceptors {
                scope.spawn(move || server.accept_all(&acceptor, handler, stop));
            }
            server.warn(report);
            loop {
                match next_signal(server.applications.config().audit.checkpoint_interval) {
                    Some(Signal::Stop) => break,
                    Some(Signal::Reload) => server.reload(report),
                    None => {}
                }
                server.applications.tokens.checkpoint_audit();
            }
        });
        if let count @ 1.. = self.registry.drain(limits::STOP_TIME) {
            log::write(Level::Error, format_args!("stopping with {count} calls unfinished"));
            // They may hold a token's files, so closing those could wait for ever.
            self.applications.tokens.checkpoint_audit();
            return Ok(());
        }
        self.applications.tokens.disconnect();
        Ok(())
    }

    fn reload(&self, report: fn(&str)) {
        match Config::load_for_service().and_then(|config| self.applications.reload(&config)) {
            Ok(()) => {
                self.applications.metrics.reloads.fetch_add(1, Relaxed);
                report("Reloaded the rules and the certificates");
                self.warn(report);
            }
            Err(error) => {
                self.applications.metrics.failed_reloads.fetch_add(1, Relaxed);
                log::write(
                    Level::Error,
                    format_args!("the configuration stays as it was: {error}"),
                );
            }
        }
    }

    fn warn(&self, report: fn(&str)) {
        let found = mistakes::likely(&self.applications.tokens);
        for doubt in found.unwrap_or_else(|error| vec![error.to_string()]) {
            report(&format!("Warning: {doubt}"));
        }
    }

    fn accept_all(&self, acceptor: &Acceptor, handler: Handler, stop: &PipeReader) {
        while let Some(accepted) = acceptor.accept(stop).transpose() {
            let started = accepted.and_then(|connection| {
                let (applications, entry) =
                    (self.applications.clone(), self.registry.add(connection));
                let thread = thread::Builder::new().stack_size(STACK_BYTES);
                thread.spawn(move || handler(&applications, &entry))
            });
            if let Err(error) = started {
                log::write(Level::Error, format_args!("a client cannot be accepted: {error}"));
                thread::sleep(PAUSE);
            }
        }
    }
}
