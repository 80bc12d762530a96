//! An open token: its connections, its writers' turns and its change counter.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::SystemTime;

use parking_lot::Mutex;
use rusqlite::Connection;

use super::connection::{self, Mode};
use super::failure::{self, At};
use super::files::{Files, Identity, Turn};
use super::tables::{Lease, Queries, execute};
use crate::os::{self, SharedCounter};
use crate::store::ledger::Draft;
use crate::store::{Error, Result, Snapshot, Store, Transaction};

const IDLE_CONNECTIONS: usize = 8;
/// How long a change can go unseen where there is no lock file and none can be made.
const UNCOUNTED_MILLISECONDS: u64 = 100;

pub struct TokenFile {
    /// The name in the folder, which may be a link to `files.database`.
    path: PathBuf,
    identity: Identity,
    files: Files,
    is_read_only: bool,
    counter: OnceLock<Counter>,
    /// The stamp at which the token was last seen to be in place.
    present_at: AtomicU64,
    idle: Mutex<Vec<Pooled>>,
}

struct Counter {
    shared: SharedCounter,
    lock_file: Identity,
}

struct Pooled {
    connection: Connection,
    /// For a connection that takes no locks, the state of the files that it has read.
    frozen_at: Option<Fingerprint>,
}

type Fingerprint = (Option<u64>, [Option<(u64, SystemTime)>; 2]);

impl TokenFile {
    pub fn open(path: PathBuf) -> Result<Self> {
        let (database, found) = match path.symlink_metadata() {
            Err(error) if error.kind() == ErrorKind::NotFound => return Err(failure::gone(&path)),
            Ok(link) if link.is_symlink() => (path.canonicalize().at(&path)?, path.metadata()),
            found => (path.clone(), found),
        };
        let found = found.at(&path)?;
        if !found.is_file() {
            return Err(Error::Unrecognized(format!("{} is not a file", path.display())));
        }
        let files = Files::new(database);
        let is_writable = os::can_write(&files.database)
            && os::can_write(files.folder())
            && (!files.lock.exists() || os::can_write(&files.lock));
        let token = Self {
            path,
            identity: Identity::of(&found),
            files,
            is_read_only: !is_writable,
            counter: OnceLock::new(),
            present_at: AtomicU64::new(u64::MAX),
            idle: Mutex::default(),
        };
        connection::recognize(&token.files.database).map_err(|error| token.explain(error))?;
        drop(token.read()?);
        Ok(token)
    }

    /// Any failure may come of the token's removal.
    fn explain(&self, error: Error) -> Error {
        self.check_present().err().unwrap_or(error)
    }

    fn counter(&self) -> Result<&Counter> {
        if let Some(counter) = self.counter.get() {
            return Ok(counter);
        }
        self.check_present()?;
        let file = match self.is_read_only {
            true => self.files.open_lock(false),
            false => self.files.open_or_create_lock(0o600),
        };
        let counter = file.and_then(|file| {
            let lock_file = Identity::of(&file.metadata()?);
            Ok(Counter { shared: SharedCounter::map(&file, !self.is_read_only)?, lock_file })
        });
        let counter = counter.at(&self.files.lock)?;
        Ok(self.counter.get_or_init(|| counter))
    }

    /// Counts the change of a writer that died, so that stamps can be trusted again.
    fn settle(&self, counter: &Counter) {
        if !self.is_read_only
            && let Some(_turn) = self.files.open_lock(true).ok().and_then(Turn::if_free)
            && self.check_present().is_ok()
        {
            counter.shared.count(|| ());
        }
    }

    fn connect(&self, mode: Mode, frozen_at: Option<Fingerprint>) -> Result<Pooled> {
        self.check_present()?;
        let connection = connection::open(&self.files.database, mode);
        self.check_present()?;
        Ok(Pooled { connection: connection?, frozen_at })
    }

    fn idle_with_locks(&self) -> Option<Pooled> {
        let mut idle = self.idle.lock();
        let newest = idle.iter().rposition(|pooled| pooled.frozen_at.is_none())?;
        Some(idle.remove(newest))
    }

    fn lease_to_read(&self) -> Result<Leased<'_>> {
        let with_locks = match self.idle_with_locks() {
            Some(pooled) => Ok(pooled),
            None if !self.is_read_only => self.connect(Mode::ReadWrite, None),
            None if self.files.log_index.exists() && self.files.log.exists() => {
                self.connect(Mode::ReadOnly, None)
            }
            None => return self.lease_frozen(),
        };
        match with_locks {
            Ok(pooled) => Ok(Leased { token: self, pooled: Some(pooled), _turn: None }),
            Err(Error::Full(_)) if !self.files.has_log() => self.lease_frozen(),
            Err(_) if self.is_read_only => self.lease_frozen(),
            Err(error) => Err(error),
        }
    }

    /// SQLite's locks need files that a read-only folder or a full disk does not let it make.
    /// This reads without them, and keeps writers out meanwhile.
    fn lease_frozen(&self) -> Result<Leased<'_>> {
        let turn = match self.files.open_lock(false).and_then(Turn::shared) {
            Err(error) if error.kind() != ErrorKind::TimedOut => None,
            turn => Some(turn.at(&self.files.lock)?),
        };
        let state = |path: &PathBuf| {
            path.metadata().and_then(|file| Ok((file.len(), file.modified()?))).ok()
        };
        let count = self.counter.get().and_then(|counter| counter.shared.read());
        let now = Some((count, [&self.files.database, &self.files.log].map(state)));
        let idle = self.idle.lock().pop().filter(|pooled| pooled.frozen_at == now);
        let pooled = match idle {
            Some(pooled) => pooled,
            None if !self.files.has_log() => self.connect(Mode::Frozen, now)?,
            None if self.is_read_only => self.connect(Mode::FrozenWithLog, now)?,
            // A writer has found room since.
            None => self.connect(Mode::ReadWrite, None)?,
        };
        Ok(Leased { token: self, pooled: Some(pooled), _turn: turn })
    }
}

impl Store for TokenFile {
    fn stamp(&self) -> Option<u64> {
        match self.counter.get() {
            Some(counter) => counter.shared.read(),
            None => Some((1 << 63) | (os::coarse_milliseconds() / UNCOUNTED_MILLISECONDS)),
        }
    }

    fn lags(&self) -> bool {
        self.counter.get().is_none()
    }

    fn check_present(&self) -> Result<()> {
        let lock = &self.files.lock;
        // With another lock file in its place, this process would miss the others' changes.
        let is_present = self.identity.is_at(&self.path).at(&self.path)?
            && self.counter.get().map_or(Ok(true), |it| it.lock_file.is_at(lock).at(lock))?;
        if is_present {
            return Ok(());
        }
        self.present_at.store(u64::MAX, Relaxed);
        Err(failure::gone(&self.path))
    }

    fn is_read_only(&self) -> bool {
        self.is_read_only
    }

    fn read(&self) -> Result<Box<dyn Snapshot + '_>> {
        if let Ok(counter) = self.counter()
            && counter.shared.read().is_none()
        {
            self.settle(counter);
        }
        let stamp = self.stamp();
        if stamp != Some(self.present_at.load(Relaxed)) {
            self.check_present()?;
            self.present_at.store(stamp.unwrap_or(u64::MAX), Relaxed);
        }
        Ok(Box::new(self.lease_to_read()?.begin("BEGIN")?))
    }

    fn write(&self) -> Result<Box<dyn Transaction + '_>> {
        if self.is_read_only {
            return Err(failure::read_only(&self.path));
        }
        self.counter()?;
        let turn = self.files.open_lock(true).and_then(Turn::exclusive).at(&self.files.lock);
        self.check_present()?;
        let _turn = Some(turn?);
        let pooled = self.idle_with_locks().map_or_else(|| self.connect(Mode::ReadWrite, None), Ok);
        let tables =
            Leased { token: self, pooled: Some(pooled?), _turn }.begin("BEGIN IMMEDIATE")?;
        let ledger = tables.ledger_for_writing()?;
        Ok(Box::new(Draft::of_existing(tables, ledger)))
    }

    fn location(&self) -> String {
        self.path.display().to_string()
    }

    fn disconnect(&self) {
        let idle = std::mem::take(&mut *self.idle.lock());
        if !idle.is_empty() {
            let _closing = self.files.turn_to_close();
            drop(idle);
        }
    }
}

impl Drop for TokenFile {
    fn drop(&mut self) {
        self.disconnect();
    }
}

struct Leased<'a> {
    token: &'a TokenFile,
    /// Present until the drop.
    pooled: Option<Pooled>,
    _turn: Option<Turn>,
}

impl Leased<'_> {
    fn begin(self, sql: &str) -> Result<Queries<Self>> {
        execute(self.connection(), sql, []).at(self.path())?;
        Ok(Queries(self))
    }

    fn roll_back(&self) -> bool {
        self.connection().is_autocommit() || execute(self.connection(), "ROLLBACK", []).is_ok()
    }
}

impl Lease for Leased<'_> {
    fn connection(&self) -> &Connection {
        &self.pooled.as_ref().expect("a lease keeps its connection").connection
    }

    fn path(&self) -> &Path {
        &self.token.path
    }

    fn commit(self) -> Result<()> {
        self.token.counter()?.shared.count(|| {
            let committed = execute(self.connection(), "COMMIT", []).at(self.path());
            if committed.is_err() && self.roll_back() {
                // If only the sync failed, the log holds the whole transaction, and recovery
                // after a crash would revive it. Another commit overwrites it.
                let _ = execute(self.connection(), "UPDATE head SET revision = revision + 1", []);
            }
            committed.map(drop)
        })
    }
}

impl Drop for Leased<'_> {
    fn drop(&mut self) {
        if self.roll_back() {
            let mut idle = self.token.idle.lock();
            idle.extend(self.pooled.take());
            let surplus = (idle.len() > IDLE_CONNECTIONS).then(|| idle.remove(0));
            drop(idle);
            drop(surplus);
        }
    }
}
