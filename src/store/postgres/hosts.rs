//! Finds a server among the URL's hosts, and remembers which of them answer.

use std::collections::VecDeque;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::client::Value::{Number, Text};
use super::client::{self, Connection, Role, Url};
use crate::config::PostgresSettings;
use crate::log::{self, Level};
use crate::os::socket::Address;
use crate::store::draft::random_id;
use crate::store::question;

/// A host that has fallen silent gets this fraction of the time limit, so that calls which could
/// do without it are not held up again and again.
const SHORT_TRY_DIVISOR: u32 = 20;
/// In case it has only become slow, it gets the whole limit once in this many.
const LIMITS_BETWEEN_FULL_TRIES: u32 = 12;
const NO_HOST: usize = usize::MAX;
/// How often a reader on a read-only host looks for a writable one.
const BETWEEN_LOOKS: Duration = Duration::from_secs(1);

/// With no thread, only the server can end an idle session. A pooler gives out a process ID of its
/// own making, and its connections are not ours to set.
const EXAMINE: &str = "SELECT pg_is_in_recovery(), current_setting('transaction_read_only')::bool, \
    CASE WHEN current_setting('idle_session_timeout', true) = '0' AND pg_backend_pid() = $2 \
    THEN set_config('idle_session_timeout', $1, false) END";

pub(crate) struct Session {
    pub(crate) connection: Connection,
    pub(crate) host: usize,
    /// How often the process had moved on when this was made.
    moves: usize,
    /// Random. While it writes, the session holds this key's advisory lock, and can be found by it.
    pub(crate) key: i64,
    pub(crate) commits: i64,
    pub(crate) has_schema: bool,
}

pub(crate) struct Hosts {
    url: Url,
    pub(crate) settings: PostgresSettings,
    /// The host that served last. A former primary that comes back must not take its place.
    current: AtomicUsize,
    /// How often it has left a read-only server, perhaps for another behind the same name.
    moves: AtomicUsize,
    state: Mutex<State>,
}

struct State {
    /// When each host last let the whole time limit pass, unless it has answered since.
    silent: Vec<Option<Instant>>,
    /// Each host's addresses, as they were last looked up.
    addresses: Vec<Option<Vec<Address>>>,
    has_had_writable: bool,
    looked_for_writable: Option<Instant>,
}

impl Hosts {
    pub(crate) fn new(mut url: Url, settings: PostgresSettings) -> Self {
        // Only once: a process stays with one host, so it is processes that are spread.
        let mut hosts = std::mem::take(&mut url.hosts);
        url.balance(&mut hosts);
        url.hosts = hosts;
        let state = Mutex::new(State {
            silent: vec![None; url.hosts.len()],
            addresses: vec![None; url.hosts.len()],
            has_had_writable: false,
            looked_for_writable: None,
        });
        Self { url, settings, current: NO_HOST.into(), moves: 0.into(), state }
    }

    pub(crate) fn is_current(&self, session: &Session) -> bool {
        (session.host, session.moves) == (self.current.load(Relaxed), self.moves.load(Relaxed))
    }

    /// Whether a process that starts now would refuse a read-only server.
    pub(crate) fn insists_on_writable(&self) -> bool {
        self.url.role == Role::ReadWrite
    }

    /// Whether a read-only server is only a stage on the way to another.
    pub(crate) fn expects_writable(&self) -> bool {
        self.insists_on_writable() || self.url.hosts.len() > 1 && self.wants_writable()
    }

    fn wants_writable(&self) -> bool {
        match self.url.role {
            Role::ReadWrite | Role::Primary => true,
            Role::Any => self.state.lock().has_had_writable,
            Role::ReadOnly | Role::Standby | Role::PreferStandby => false,
        }
    }

    pub(crate) fn note_timeout(&self, host: usize) {
        self.state.lock().silent[host] = Some(Instant::now());
    }

    /// The error has each host's cause.
    pub(crate) async fn connect(&self) -> Result<Session, String> {
        let is_first = self.current.load(Relaxed) == NO_HOST;
        let session = self.connect_as(self.url.role).await?;
        // A failover must not have to wait for the names.
        for other in (0..self.url.hosts.len()).filter(|&other| is_first && other != session.host) {
            let _ = self.addresses(other);
        }
        Ok(session)
    }

    /// For when the current host has proved read-only: moves on, unless that is what was asked for.
    pub(crate) async fn look_for_writable(&self, former: usize, writes: bool) -> Option<Session> {
        let looked = self.state.lock().looked_for_writable;
        let is_due = || looked.is_none_or(|at| at.elapsed() > BETWEEN_LOOKS);
        let may_write = !matches!(self.url.role, Role::ReadOnly | Role::Standby);
        (writes && may_write || self.wants_writable() && is_due()).then_some(())?;
        self.state.lock().looked_for_writable = Some(Instant::now());
        let session = self.connect_as(Role::ReadWrite).await;
        self.state.lock().looked_for_writable = Some(Instant::now());
        let session = session.ok()?;
        let [former, host] = [former, session.host].map(|index| &self.url.hosts[index]);
        log::write(Level::Info, format_args!("{former} is read-only; going on with {host}"));
        Some(Session { moves: self.moves.fetch_add(1, Relaxed) + 1, ..session })
    }

    async fn connect_as(&self, role: Role) -> Result<Session, String> {
        let key = random_id().map_err(|error| error.to_string())?;
        let (silent, current) = (self.state.lock().silent.clone(), self.current.load(Relaxed));
        let mut order = Vec::from_iter(0..silent.len());
        order.sort_by_key(|&index| (silent[index].is_some(), index != current));
        let limit = self.url.connect_timeout.unwrap_or(self.settings.timeout);
        let mut causes = Vec::new();
        let role_for = |index| match role {
            Role::PreferStandby if index == current => Role::Any,
            role => role,
        };
        let mut tries =
            VecDeque::from_iter(order.into_iter().map(|index| (index, role_for(index))));
        while let Some((index, role)) = tries.pop_front() {
            let is_short_try =
                silent[index].is_some_and(|at| at.elapsed() / LIMITS_BETWEEN_FULL_TRIES < limit);
            let timeout = if is_short_try { limit / SHORT_TRY_DIVISOR } else { limit };
            let attempt = self.connect_to(index, role, timeout).await;
            match &attempt {
                Err(fault) if fault.is_timeout() && is_short_try => {}
                Err(fault) if fault.is_timeout() => self.note_timeout(index),
                _ => self.state.lock().silent[index] = None,
            }
            let cause = match attempt {
                Ok(Some(connection)) => {
                    self.current.store(index, Relaxed);
                    let (host, moves) = (index, self.moves.load(Relaxed));
                    return Ok(Session {
                        connection,
                        host,
                        moves,
                        key,
                        commits: 0,
                        has_schema: false,
                    });
                }
                Ok(None) if role == Role::PreferStandby => {
                    tries.push_back((index, Role::Any));
                    continue;
                }
                Ok(None) => format!("the server is not {}", role.description()),
                Err(fault) => fault.to_string(),
            };
            let host = &self.url.hosts[index];
            causes.push(if silent.len() > 1 { format!("{host}: {cause}") } else { cause });
        }
        Err(causes.join("; "))
    }

    /// `None` if the server is not of the kind wanted.
    async fn connect_to(
        &self,
        host: usize,
        role: Role,
        connect_timeout: Duration,
    ) -> client::Result<Option<Connection>> {
        let PostgresSettings { password_file, timeout, idle_timeout, .. } = &self.settings;
        let (url, addresses) = (&self.url, self.addresses(host)?);
        let password_file = password_file.as_deref();
        let mut connection =
            client::connect(url, &url.hosts[host], addresses, password_file, connect_timeout)
                .await?;
        let idle_timeout = idle_timeout.as_millis().min(i32::MAX as u128).to_string();
        let values = [Text(&idle_timeout), Number(connection.process_id.into())];
        let answers = connection.batch(&[(EXAMINE, &values)]).await?;
        let Some(row) = answers[0].first() else { return Ok(None) };
        let (is_standby, is_read_only) = (row.flag(0), row.flag(1));
        let fits = match role {
            Role::Any => true,
            Role::ReadWrite => !is_read_only,
            Role::ReadOnly => is_read_only,
            Role::Primary => !is_standby,
            Role::Standby | Role::PreferStandby => is_standby,
        };
        self.state.lock().has_had_writable |= !is_read_only;
        connection.set_timeout(*timeout);
        Ok(fits.then_some(connection))
    }

    /// Looking a name up cannot be cut short, so a caller with a deadline does without.
    fn addresses(&self, host: usize) -> client::Result<Vec<Address>> {
        if question::deadline().is_some() {
            let known = self.state.lock().addresses[host].clone();
            return Ok(known.ok_or_else(|| std::io::Error::other("its name has had no address"))?);
        }
        let addresses = client::addresses(&self.url.hosts[host])?;
        self.state.lock().addresses[host] = Some(addresses.clone());
        Ok(addresses)
    }
}
