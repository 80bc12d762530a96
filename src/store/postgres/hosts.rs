//! Finds a server among the URL's hosts, and remembers which of them answer.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::client::Value::{Number, Text};
use super::client::{self, Connection, Host, Role, Url};
use crate::config::PostgresSettings;
use crate::store::ledger::random_id;

/// A host that has fallen silent gets this fraction of the time limit, so that calls which could
/// do without it are not held up again and again.
const GLANCE: u32 = 20;
/// In case it has only become slow, it gets the whole limit once in this many.
const LIMITS_BETWEEN_FULL_TRIES: u32 = 12;
const NO_HOST: usize = usize::MAX;

/// Every query has an index, and must use it even before the tables have statistics.
/// Commits must reach the disk and any synchronous standby, whatever the server's default is or
/// becomes.
const SET_UP: &str = "SELECT pg_is_in_recovery(), current_setting('transaction_read_only')::bool, \
    set_config('enable_seqscan', 'off', false), set_config('jit', 'off', false), \
    set_config('plan_cache_mode', 'force_generic_plan', false), \
    set_config('lock_timeout', $1, false), pg_try_advisory_lock($2), \
    set_config('synchronous_commit', CASE current_setting('synchronous_commit') \
    WHEN 'remote_apply' THEN 'remote_apply' ELSE 'on' END, false)";

pub struct Session {
    pub connection: Connection,
    pub host: usize,
    /// Random. The session holds the advisory lock of this key, by which another can find it.
    pub key: i64,
    pub commits: i64,
    pub has_schema: bool,
}

pub struct Hosts {
    url: Url,
    pub settings: PostgresSettings,
    /// The host that served last. A former primary that comes back must not take its place.
    current: AtomicUsize,
    /// When each host last let the whole time limit pass, unless it has answered since.
    silent: Mutex<Vec<Option<Instant>>>,
}

impl Hosts {
    pub fn new(mut url: Url, settings: PostgresSettings) -> Self {
        // Only once: a process stays with one host, so it is processes that are spread.
        let mut hosts = std::mem::take(&mut url.hosts);
        url.balance(&mut hosts);
        url.hosts = hosts;
        let silent = Mutex::new(vec![None; url.hosts.len()]);
        Self { url, settings, current: AtomicUsize::new(NO_HOST), silent }
    }

    pub fn note_silence(&self, host: usize) {
        self.silent.lock()[host] = Some(Instant::now());
    }

    /// The error has each host's cause.
    pub fn connect(&self) -> Result<Session, String> {
        let key = random_id().map_err(|error| error.to_string())?;
        let (silent, current) = (self.silent.lock().clone(), self.current.load(Relaxed));
        let mut order = Vec::from_iter(0..silent.len());
        order.sort_by_key(|&index| (silent[index].is_some(), index != current));
        let limit = self.url.connect_timeout.unwrap_or(self.settings.timeout);
        let mut causes = Vec::new();
        let role_for = |index| match self.url.role {
            Role::PreferStandby if index == current => Role::Any,
            role => role,
        };
        let mut tries =
            VecDeque::from_iter(order.into_iter().map(|index| (index, role_for(index))));
        while let Some((index, role)) = tries.pop_front() {
            let host = &self.url.hosts[index];
            let glances =
                silent[index].is_some_and(|at| at.elapsed() / LIMITS_BETWEEN_FULL_TRIES < limit);
            let attempt =
                self.connect_to(host, role, key, if glances { limit / GLANCE } else { limit });
            match &attempt {
                Err(fault) if fault.is_silence() && glances => {}
                Err(fault) if fault.is_silence() => self.note_silence(index),
                _ => self.silent.lock()[index] = None,
            }
            let cause = match attempt {
                Ok(Some(connection)) => {
                    self.current.store(index, Relaxed);
                    let host = index;
                    return Ok(Session { connection, host, key, commits: 0, has_schema: false });
                }
                Ok(None) if role == Role::PreferStandby => {
                    tries.push_back((index, Role::Any));
                    continue;
                }
                Ok(None) => format!("the server is not {}", role.description()),
                Err(fault) => fault.to_string(),
            };
            causes.push(if silent.len() > 1 { format!("{host}: {cause}") } else { cause });
        }
        Err(causes.join("; "))
    }

    /// `None` if the server is not of the kind wanted.
    fn connect_to(
        &self,
        host: &Host,
        role: Role,
        key: i64,
        patience: Duration,
    ) -> client::Result<Option<Connection>> {
        let PostgresSettings { password_file, timeout, .. } = &self.settings;
        let mut connection = client::connect(&self.url, host, password_file.as_deref(), patience)?;
        // The server gives up on a lock first, so that a busy one is not taken for a silent one.
        let lock_timeout = (timeout.as_millis() * 9 / 10).clamp(1, i32::MAX as u128).to_string();
        let read = |row: client::Fields| Ok((row.flag(0), row.flag(1)));
        let state = connection.query(SET_UP, &[Text(&lock_timeout), Number(key)], read)?.pop();
        let fits = state.is_some_and(|(is_standby, is_read_only)| match role {
            Role::Any => true,
            Role::ReadWrite => !is_read_only,
            Role::ReadOnly => is_read_only,
            Role::Primary => !is_standby,
            Role::Standby | Role::PreferStandby => is_standby,
        });
        connection.set_patience(*timeout);
        Ok(fits.then_some(connection))
    }
}

impl Role {
    fn description(self) -> &'static str {
        match self {
            Self::Any => "ready",
            Self::ReadWrite => "writable",
            Self::ReadOnly => "read-only",
            Self::Primary => "a primary",
            Self::Standby | Self::PreferStandby => "a standby",
        }
    }
}
