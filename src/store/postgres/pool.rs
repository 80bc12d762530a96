//! The few sessions that a process's threads and tokens share.
//!
//! All work is done in transactions, and nothing on the server outlasts one. So a pooler may give
//! each of them to another of its connections.

use std::sync::atomic::{AtomicU64, Ordering};
use std::thread::{self, ThreadId};
use std::time::Instant;

use parking_lot::Mutex;

use super::client::Value::{Number, Numbers, Text};
use super::client::{self, Answers, Connection, Fault, Statement, Url};
use super::hosts::{Hosts, Session};
use crate::config::PostgresSettings;
use crate::os::{Queue, Turn};
use crate::store::format::APPLICATION_ID;
use crate::store::{Error, Held, Result, SlotId, question};
use crate::text;

/// Servers allow about a hundred sessions in all. A thread that finds these in use waits for a
/// part of the time limit and then opens another, so that nested calls cannot deadlock.
const SESSIONS: usize = 4;

/// Every query has an index, and must use it even before the tables have statistics.
const SET_UP: &str = "SELECT current_setting('transaction_read_only')::bool, \
    set_config('enable_seqscan', 'off', true), set_config('jit', 'off', true), \
    set_config('lock_timeout', $1, true)";
/// Commits must reach the disk and any synchronous standby, or say that they have not, whatever
/// the server's defaults are or become. And the server ends a writer that vanishes, which would
/// otherwise hold its lock for hours.
const SET_UP_WRITER: &str = "SELECT set_config('synchronous_commit', \
    CASE current_setting('synchronous_commit') WHEN 'remote_apply' THEN 'remote_apply' ELSE 'on' END, \
    true), set_config('client_min_messages', 'warning', true), \
    set_config('idle_in_transaction_session_timeout', '30s', true), pg_try_advisory_xact_lock($1)";
/// Ends writers that still hold their lock, and wait for statements that never reached them.
const END_ABANDONED: &str = "SELECT pg_terminate_backend(pid) \
    FROM pg_locks JOIN pg_stat_activity USING (pid) WHERE locktype = 'advisory' AND objsubid = 1 \
    AND (classid::bigint << 32 | objid::bigint) = ANY ($1) AND wait_event = 'ClientRead'";
const TAKE_LOCK: &str = "SELECT pg_advisory_xact_lock($1::int, $2::int)";

const DISK_FULL: &str = "53100";
const READ_ONLY_TRANSACTION: &str = "25006";
const NO_PRIVILEGE: &str = "42501";

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    Read,
    /// The transaction ends with its first statements.
    ReadOnce,
    /// As the only holder of a slot's lock, [`SCHEMA_LOCK`] or [`CATALOG_LOCK`]. Statements see all
    /// that was committed before they began.
    Write(i64),
}

/// Locks that are no slot's: for making the tables, and for [`crate::store::Catalog::lock`].
pub(crate) const SCHEMA_LOCK: i64 = -1;
pub(crate) const CATALOG_LOCK: i64 = -2;

pub(crate) struct Pool {
    pub(crate) location: String,
    pub(crate) hosts: Hosts,
    places: Queue,
    state: Mutex<State>,
    /// This process's commits, which show in stamps at once.
    pub(crate) commits: AtomicU64,
}

#[derive(Default)]
struct State {
    idle: Vec<Session>,
    /// See [`Lease::lend`].
    lent: Vec<(ThreadId, Session)>,
    /// The keys of sessions that were lost while they wrote.
    abandoned: Vec<i64>,
    /// Threads that were waiting at that time share this failure instead of repeating it.
    unreachable: Option<(Instant, String)>,
}

impl Pool {
    pub(crate) fn new(url: Url, settings: PostgresSettings) -> Self {
        Self {
            location: text::escape(url.to_string().as_bytes()),
            hosts: Hosts::new(url, settings),
            places: Queue::new(SESSIONS),
            state: Mutex::default(),
            commits: AtomicU64::new(0),
        }
    }

    pub(crate) fn settings(&self) -> &PostgresSettings {
        &self.hosts.settings
    }

    pub(crate) fn place(&self, slot: SlotId) -> String {
        format!("slot {slot} of {}", self.location)
    }

    pub(crate) fn gone(&self, slot: SlotId) -> Error {
        Error::Gone(format!("the token in {} has been removed", self.place(slot)))
    }

    pub(crate) fn start(&self, purpose: Purpose) -> Result<Lease<'_>> {
        question::wait(self.begin(purpose, &[])).map(|(lease, _)| lease)
    }

    /// Leases a session, and begins a transaction with these statements in one round trip.
    pub(crate) async fn begin(
        &self,
        purpose: Purpose,
        first: &[Statement<'_>],
    ) -> Result<(Lease<'_>, Answers)> {
        if let Some(session) = self.take_lent() {
            let mut lease = Lease::of(self, Some(session), purpose, None);
            let answers = lease.join(first).await.map_err(|fault| lease.fail(fault))?;
            return Ok((lease, answers));
        }
        let asked = Instant::now();
        // A question that is left open must keep nobody else waiting.
        let waits = question::deadline().is_none();
        let place = waits.then(|| self.places.wait_until(asked + self.settings().timeout / 4));
        let mut lease = Lease::of(self, self.take_idle(), purpose, place.flatten());
        let mut has_looked = false;
        loop {
            if lease.session.is_none() {
                (lease.session, lease.is_new) = (Some(self.connect(asked).await?), true);
            }
            match lease.open(first).await {
                Ok(answers) if lease.is_read_only && !has_looked => {
                    let (host, writes) =
                        (lease.session().host, matches!(purpose, Purpose::Write(_)));
                    let Some(writable) = self.hosts.look_for_writable(host, writes).await else {
                        return Ok((lease, answers));
                    };
                    (lease.session, lease.is_new, has_looked) = (Some(writable), true, true);
                }
                Ok(answers) => return Ok((lease, answers)),
                Err(fault @ Fault::Lost(_)) if !lease.is_new => {
                    drop(lease.fail(fault));
                    lease.session = None;
                }
                Err(fault) => return Err(lease.fail(fault)),
            }
        }
    }

    fn take_idle(&self) -> Option<Session> {
        std::iter::from_fn(|| self.state.lock().idle.pop())
            .find(|it| it.connection.is_usable() && self.hosts.is_current(it))
    }

    fn take_lent(&self) -> Option<Session> {
        let lent = &mut self.state.lock().lent;
        let at = lent.iter().position(|(lender, _)| *lender == thread::current().id())?;
        Some(lent.swap_remove(at).1)
    }

    fn put_lent(&self, session: Option<Session>) {
        self.state.lock().lent.extend(session.map(|session| (thread::current().id(), session)));
    }

    pub(crate) fn has_lent(&self) -> bool {
        self.state.lock().lent.iter().any(|(lender, _)| *lender == thread::current().id())
    }

    async fn connect(&self, asked: Instant) -> Result<Session> {
        self.check_reachable_since(asked)?;
        self.hosts
            .connect()
            .await
            .map_err(|cause| {
                let cause = format!("cannot reach {}: {cause}", self.location);
                if question::deadline().is_none() {
                    self.state.lock().unreachable = Some((Instant::now(), cause.clone()));
                }
                Error::Failed(cause)
            })
            .inspect(|_| self.state.lock().unreachable = None)
    }

    /// For a thread that has been waiting since then.
    pub(crate) fn check_reachable_since(&self, asked: Instant) -> Result<()> {
        let recent = self.state.lock().unreachable.clone().filter(|(at, _)| *at > asked);
        recent.map_or(Ok(()), |(_, cause)| Err(Error::Failed(cause)))
    }

    pub(crate) fn disconnect(&self) {
        let idle = std::mem::take(&mut self.state.lock().idle);
        drop(idle);
    }

    pub(crate) fn count_commit(&self) {
        self.commits.fetch_add(1, Ordering::Release);
    }
}

/// A session in use. Dropping it rolls its transaction back.
pub(crate) struct Lease<'a> {
    pub(crate) pool: &'a Pool,
    /// Present in any lease that the pool hands out.
    session: Option<Session>,
    purpose: Purpose,
    /// Whether the session was made for this lease. An older one that fails says nothing of its
    /// server: a router may have forgotten it.
    is_new: bool,
    /// Whether its transaction has yet to end.
    is_open: bool,
    /// Whether its transaction is another lease's.
    pub(crate) is_lent: bool,
    /// Whether the server is read-only.
    pub(crate) is_read_only: bool,
    _place: Option<Turn<'a>>,
}

impl Held for Option<Lease<'_>> {}

impl<'a> Lease<'a> {
    fn of(
        pool: &'a Pool,
        session: Option<Session>,
        purpose: Purpose,
        _place: Option<Turn<'a>>,
    ) -> Self {
        let [is_new, is_open, is_lent, is_read_only] = [false; 4];
        Self { pool, session, purpose, is_new, is_open, is_lent, is_read_only, _place }
    }

    /// Leases that `work` takes will join this transaction. Behind a pooler, a writer could not get
    /// a second connection, because those who wait for its lock fill the pool.
    pub(crate) fn lend(&mut self, work: &mut dyn FnMut()) {
        self.pool.put_lent(self.session.take());
        work();
        self.session = self.pool.take_lent();
    }

    async fn join(&mut self, first: &[Statement<'_>]) -> client::Result<Answers> {
        self.is_lent = true;
        if let Purpose::Write(subject) = self.purpose {
            let lock = [Number(APPLICATION_ID), Number(subject)];
            self.session().connection.queue(TAKE_LOCK, &lock)?;
        }
        self.session().connection.batch(first).await
    }

    async fn open(&mut self, first: &[Statement<'_>]) -> client::Result<Answers> {
        let (pool, purpose) = (self.pool, self.purpose);
        // The server gives up on a lock first, so that a busy one is not taken for a silent one.
        let lock_timeout = pool.settings().timeout.as_millis() * 9 / 10;
        let lock_timeout = lock_timeout.clamp(1, i32::MAX as u128).to_string();
        let abandoned = pool.state.lock().abandoned.clone();
        let set_up = [Text(&lock_timeout)];
        let (key, keys) = ([Number(self.session().key)], [Numbers(&abandoned)]);
        let lock;
        let mut batch: Vec<Statement> =
            vec![("BEGIN ISOLATION LEVEL REPEATABLE READ", &[]), (SET_UP, &set_up)];
        if let Purpose::Write(subject) = purpose {
            lock = [Number(APPLICATION_ID), Number(subject)];
            batch[0].0 = "BEGIN ISOLATION LEVEL READ COMMITTED";
            batch.extend((!abandoned.is_empty()).then_some((END_ABANDONED, &keys[..])));
            batch.extend([(SET_UP_WRITER, &key[..]), (TAKE_LOCK, &lock)]);
        }
        let own = batch.len()..batch.len() + first.len();
        batch.extend(first);
        batch.extend((purpose == Purpose::ReadOnce).then_some(("ROLLBACK", &[][..])));
        self.is_open = purpose != Purpose::ReadOnce;
        let mut answers = self.session().connection.batch(&batch).await?;
        if matches!(purpose, Purpose::Write(_)) {
            pool.state.lock().abandoned.retain(|key| !abandoned.contains(key));
        }
        self.is_read_only = answers[1].first().is_some_and(|row| row.flag(0));
        Ok(answers.drain(own).collect())
    }

    /// Without a receipt, so a lost answer leaves the outcome unknown.
    pub(crate) fn commit(&mut self) -> client::Result<()> {
        self.is_open = false;
        self.session().connection.commit()
    }

    pub(crate) fn session(&mut self) -> &mut Session {
        self.session.as_mut().expect("a lease has a session")
    }

    pub(crate) fn with<T>(
        &mut self,
        work: impl FnOnce(&mut Connection) -> client::Result<T>,
    ) -> Result<T> {
        work(&mut self.session().connection).map_err(|fault| self.fail(fault))
    }

    /// Turns a fault into the store's error, and notes what it says about the server.
    pub(crate) fn fail(&mut self, fault: Fault) -> Error {
        let (pool, writes) = (self.pool, matches!(self.purpose, Purpose::Write(_)));
        if fault.is_timeout() && self.is_new {
            pool.hosts.note_timeout(self.session().host);
        }
        let kind = match &fault {
            Fault::Lost(_) => {
                let key = writes.then_some(self.session().key);
                let mut state = pool.state.lock();
                // One that has waited for so many others has long been ended by the server.
                state.abandoned.extend(key);
                let surplus = state.abandoned.len().saturating_sub(64);
                state.abandoned.drain(..surplus);
                drop(state);
                // The idle sessions have most likely met the same end.
                pool.disconnect();
                Error::Failed
            }
            Fault::Refused { code, .. } => match code.as_str() {
                DISK_FULL => Error::Full,
                READ_ONLY_TRANSACTION => Error::ReadOnly,
                NO_PRIVILEGE if writes => Error::ReadOnly,
                _ => Error::Failed,
            },
        };
        kind(format!("{}: {fault}", pool.location))
    }
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        if self.is_lent {
            return self.pool.put_lent(self.session.take());
        }
        if let Some(session) = self.session.as_mut().filter(|_| self.is_open) {
            let _ = session.connection.roll_back();
        }
        let is_usable = self.session.as_ref().is_some_and(|it| it.connection.is_usable());
        let mut state = self.pool.state.lock();
        if is_usable && state.idle.len() < SESSIONS {
            state.idle.extend(self.session.take());
        }
    }
}
