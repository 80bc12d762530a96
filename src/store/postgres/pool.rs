//! The few sessions that a process's threads and tokens share.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use parking_lot::{Condvar, Mutex};

use super::client::{self, Connection, Fault, Url};
use super::commit;
use super::hosts::{Hosts, Session};
use crate::config::PostgresSettings;
use crate::store::{Error, Result, SlotId};
use crate::text;

/// Servers allow about a hundred sessions in all. A thread that finds these in use waits for a
/// part of the time limit and then opens another, so that nested calls cannot deadlock.
const SESSIONS: usize = 4;

pub enum Trouble {
    Fault(Fault),
    Format(i64),
}

impl From<Fault> for Trouble {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

pub struct Pool {
    pub location: String,
    hosts: Hosts,
    state: Mutex<State>,
    session_freed: Condvar,
    slot_freed: Condvar,
    /// This process's commits, which show in stamps at once.
    pub commits: AtomicU64,
}

#[derive(Default)]
struct State {
    idle: Vec<Session>,
    leased: usize,
    /// A slot's writers queue here, rather than each in a session of its own.
    being_written: BTreeSet<SlotId>,
    /// Threads that were waiting at that time share this failure instead of repeating it.
    unreachable: Option<(Instant, String)>,
}

impl Pool {
    pub fn new(url: Url, settings: PostgresSettings) -> Self {
        Self {
            location: text::escape(url.to_string().as_bytes()),
            hosts: Hosts::new(url, settings),
            state: Mutex::default(),
            session_freed: Condvar::new(),
            slot_freed: Condvar::new(),
            commits: AtomicU64::new(0),
        }
    }

    pub fn settings(&self) -> &PostgresSettings {
        &self.hosts.settings
    }

    pub fn place(&self, slot: SlotId) -> String {
        format!("slot {slot} of {}", self.location)
    }

    pub fn gone(&self, slot: SlotId) -> Error {
        Error::Gone(format!("the token in {} has been removed", self.place(slot)))
    }

    /// Leases a session and runs `first` on it, again on a new one if an idle one proves dead.
    pub fn start<T>(
        &self,
        first: impl Fn(&mut Session) -> Result<T, Trouble>,
    ) -> Result<(Lease<'_>, T)> {
        self.start_as(None, first)
    }

    /// Does so inside a transaction that is the slot's only writer.
    pub fn start_writing<T>(
        &self,
        slot: SlotId,
        first: impl Fn(&mut Session) -> Result<T, Trouble>,
    ) -> Result<(Lease<'_>, T)> {
        self.start_as(Some(slot), |session| {
            commit::begin(session, slot)?;
            first(session)
        })
    }

    fn start_as<T>(
        &self,
        writes: Option<SlotId>,
        first: impl Fn(&mut Session) -> Result<T, Trouble>,
    ) -> Result<(Lease<'_>, T)> {
        let asked = Instant::now();
        let mut lease = self.reserve(writes)?;
        if let Some(session) = &mut lease.session {
            match first(session) {
                Ok(value) => return Ok((lease, value)),
                Err(Trouble::Fault(fault @ Fault::Lost(_))) => drop(lease.fail(fault.into())),
                Err(trouble) => return Err(lease.fail(trouble)),
            }
        }
        match first(lease.session.insert(self.connect(asked)?)) {
            Ok(value) => Ok((lease, value)),
            Err(trouble) => Err(lease.fail(trouble)),
        }
    }

    fn reserve(&self, writes: Option<SlotId>) -> Result<Lease<'_>> {
        let mut state = self.state.lock();
        if let Some(slot) = writes {
            // A queue that moves is worth waiting in, but its failures must not add up.
            let timeout = self.settings().timeout;
            while !state.being_written.insert(slot) {
                let commits = self.commits.load(Ordering::Acquire);
                let is_taken = |state: &mut State| state.being_written.contains(&slot);
                self.slot_freed.wait_while_for(&mut state, is_taken, timeout);
                if is_taken(&mut state) && self.commits.load(Ordering::Acquire) == commits {
                    let place = self.place(slot);
                    let cause = format!("{place}: earlier writes did not end within {timeout:?}");
                    return Err(Error::Failed(cause));
                }
            }
        }
        let is_full = |state: &mut State| state.leased >= SESSIONS;
        self.session_freed.wait_while_for(&mut state, is_full, self.settings().timeout / 4);
        state.leased += 1;
        let session = state.idle.pop();
        Ok(Lease { pool: self, session, writes, in_transaction: writes.is_some() })
    }

    fn connect(&self, asked: Instant) -> Result<Session> {
        let recent = self.state.lock().unreachable.clone().filter(|(at, _)| *at > asked);
        let session = match recent {
            Some((_, cause)) => Err(cause),
            None => self.hosts.connect().inspect_err(|cause| {
                self.state.lock().unreachable = Some((Instant::now(), cause.clone()));
            }),
        };
        session.map_err(|cause| Error::Failed(format!("cannot reach {}: {cause}", self.location)))
    }

    pub fn disconnect(&self) {
        let idle = std::mem::take(&mut self.state.lock().idle);
        drop(idle);
    }

    pub fn count_commit(&self) {
        self.commits.fetch_add(1, Ordering::Release);
    }
}

/// A session in use. Dropping it rolls its transaction back.
pub struct Lease<'a> {
    pub pool: &'a Pool,
    /// Present in any lease that the pool hands out.
    session: Option<Session>,
    writes: Option<SlotId>,
    pub in_transaction: bool,
}

impl Lease<'_> {
    pub fn session(&mut self) -> &mut Session {
        self.session.as_mut().expect("a lease has a session")
    }

    pub fn with<T>(
        &mut self,
        work: impl FnOnce(&mut Connection) -> client::Result<T>,
    ) -> Result<T> {
        work(&mut self.session().connection).map_err(|fault| self.fail(fault.into()))
    }

    pub fn fail(&mut self, trouble: Trouble) -> Error {
        let pool = self.pool;
        let fault = match trouble {
            Trouble::Format(format) => return Error::newer_format(&pool.location, format),
            Trouble::Fault(fault) => fault,
        };
        if fault.is_silence() {
            pool.hosts.note_silence(self.session().host);
        }
        let kind = match &fault {
            Fault::Lost(_) => {
                // The idle sessions have most likely met the same end.
                pool.disconnect();
                Error::Failed
            }
            Fault::Refused { code, .. } => match code.as_str() {
                DISK_FULL => Error::Full,
                READ_ONLY_TRANSACTION => Error::ReadOnly,
                NO_PRIVILEGE if self.writes.is_some() => Error::ReadOnly,
                _ => Error::Failed,
            },
        };
        kind(format!("{}: {fault}", pool.location))
    }
}

const DISK_FULL: &str = "53100";
const READ_ONLY_TRANSACTION: &str = "25006";
const NO_PRIVILEGE: &str = "42501";

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        if let Some(session) = self.session.as_mut().filter(|_| self.in_transaction) {
            let _ = session.connection.roll_back();
        }
        let mut state = self.pool.state.lock();
        if state.idle.len() < SESSIONS {
            state.idle.extend(self.session.take_if(|session| session.connection.is_usable()));
        }
        state.leased -= 1;
        self.pool.session_freed.notify_one();
        if let Some(slot) = self.writes {
            state.being_written.remove(&slot);
            self.pool.slot_freed.notify_all();
        }
    }
}
