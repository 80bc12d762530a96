//! An open token: its readers, and its writers' turns.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rusqlite::Connection;

use super::connection::{self, Mode};
use super::failure::{self, At};
use super::location::Location;
use super::lock::{BUSY_LIMIT, FileLock, Timeout};
use super::pool::{Pool, Pooled};
use super::tables::{Lease, Queries, execute};
use crate::os::{self, Queue, Sharing, Turn};
use crate::store::draft::Draft;
use crate::store::{Error, Result, Snapshot, Store, Transaction};

/// How long closing waits to empty the log: for this process's writers, and for another's, which
/// will do it anyway.
const OWN_WRITERS_LIMIT: Duration = Duration::from_secs(1);
const OTHER_WRITERS_LIMIT: Duration = Duration::from_millis(100);

pub(crate) struct TokenFile {
    location: Arc<Location>,
    pool: Arc<Pool>,
    /// Only the first of this process's writers waits at the lock file.
    writers: Queue,
}

impl TokenFile {
    pub(crate) fn open(path: PathBuf, pool: Arc<Pool>) -> Result<Self> {
        let location = Arc::new(Location::find(path)?);
        // Any failure may come of the token's removal.
        connection::recognize(&location.files.database)
            .map_err(|error| location.check_present().err().unwrap_or(error))?;
        let token = Self { location, pool, writers: Queue::new(1) };
        drop(token.read()?);
        Ok(token)
    }

    fn lease_to_read(&self) -> Result<Leased<'_>> {
        let (location, files) = (&self.location, &self.location.files);
        let with_locks = match location.is_read_only {
            false => self.pool.take(location, Mode::ReadWrite, false),
            true if os::exists(&files.log_index) && os::exists(&files.log) => {
                self.pool.take(location, Mode::ReadOnly, false)
            }
            true => return self.lease_frozen(),
        };
        match with_locks {
            Ok(pooled) => Ok(self.lease(pooled, None, None)),
            Err(Error::Full(_)) if !files.has_log() => self.lease_frozen(),
            Err(_) if location.is_read_only => self.lease_frozen(),
            Err(error) => Err(error),
        }
    }

    /// SQLite's locks need files that a read-only folder or a full disk does not let it make.
    /// This reads without them, and keeps writers out meanwhile.
    fn lease_frozen(&self) -> Result<Leased<'_>> {
        let files = &self.location.files;
        let keep_writers_out = |file| FileLock::take(file, Sharing::Shared, BUSY_LIMIT);
        let lock = match files.open_lock(false).and_then(keep_writers_out) {
            Err(error) if error.kind() != ErrorKind::TimedOut => None,
            lock => Some(lock.at(&files.lock)?),
        };
        let mode = match Mode::frozen(files) {
            // A writer has found room since.
            Mode::FrozenWithLog if !self.location.is_read_only => Mode::ReadWrite,
            mode => mode,
        };
        Ok(self.lease(self.pool.take(&self.location, mode, false)?, lock, None))
    }

    fn lease<'a>(
        &'a self,
        pooled: Pooled,
        lock: Option<FileLock>,
        first_in_process: Option<Turn<'a>>,
    ) -> Leased<'a> {
        Leased { token: self, pooled: Some(pooled), lock, _first_in_process: first_in_process }
    }

    /// Makes the database file the whole token, unless another process is at work on it.
    fn empty_log(&self) -> Option<()> {
        let first = self.writers.wait_until(Instant::now() + OWN_WRITERS_LIMIT)?;
        let lock = self.location.lock_within(OTHER_WRITERS_LIMIT)?;
        let pooled = self.pool.take(&self.location, Mode::ReadWrite, true).ok()?;
        self.lease(pooled, Some(lock), Some(first)).empty_log().ok()
    }
}

impl Store for TokenFile {
    fn stamp(&self) -> Option<u64> {
        self.location.stamp()
    }

    fn lags(&self) -> bool {
        !self.location.has_counter()
    }

    fn check_present(&self) -> Result<()> {
        self.location.check_present()
    }

    fn is_read_only(&self) -> bool {
        self.location.is_read_only
    }

    fn read(&self) -> Result<Box<dyn Snapshot + '_>> {
        self.location.settle();
        self.check_present()?;
        Ok(Box::new(self.lease_to_read()?.begin("BEGIN")?))
    }

    fn write(&self) -> Result<Box<dyn Transaction + '_>> {
        let (location, lock_path) = (&self.location, &self.location.files.lock);
        if location.is_read_only {
            return Err(failure::read_only(&location.path));
        }
        os::exit::hold_other_threads();
        let counter = location.counter()?;
        let progress = || counter.progress();
        let mut timeout = Timeout::new(BUSY_LIMIT, &progress);
        // Look every second: the time limit restarts when a commit is noticed, not when it is made.
        let first = self.writers.wait_while(|| timeout.left().min(Duration::from_secs(1)));
        let first = first.ok_or_else(|| timeout.error()).at(lock_path)?;
        let lock =
            location.files.open_lock(true).and_then(|file| FileLock::take_fairly(file, timeout));
        self.check_present()?;
        let lock = lock.at(lock_path)?;
        let pooled = self.pool.take(location, Mode::ReadWrite, true)?;
        let mut tables = self.lease(pooled, Some(lock), Some(first)).begin("BEGIN IMMEDIATE")?;
        let (head, highest_id) = (tables.head()?, tables.highest_id()?);
        Ok(Box::new(Draft::of_existing(tables, head, highest_id)?))
    }

    fn location(&self) -> String {
        self.location.path.display().to_string()
    }

    fn disconnect(&self) {
        let may_write = !self.location.is_read_only && self.location.has_counter();
        if may_write && (self.location.files.has_log() || self.writers.is_taken()) {
            self.empty_log();
        }
        self.pool.close(&self.location);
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
    lock: Option<FileLock>,
    _first_in_process: Option<Turn<'a>>,
}

impl Leased<'_> {
    fn begin(self, sql: &str) -> Result<Queries<Self>> {
        execute(self.connection(), sql, []).at(self.path())?;
        Ok(Queries(self))
    }

    fn roll_back(&self) -> bool {
        self.connection().is_autocommit() || execute(self.connection(), "ROLLBACK", []).is_ok()
    }

    fn empty_log(&mut self) -> Result<()> {
        connection::empty_log(self.connection());
        self.check_written_in_place()
    }

    /// Nothing is acknowledged that the next process would not find.
    fn check_written_in_place(&mut self) -> Result<()> {
        let is_in_place = self.pooled.as_mut().is_some_and(Pooled::note_own_change);
        self.token.check_present()?;
        if is_in_place {
            return Ok(());
        }
        Err(Error::Failed(format!(
            "{}: one of its files was removed or closed during a write; it is not known whether \
             the change was made",
            self.path().display()
        )))
    }
}

impl Lease for Leased<'_> {
    fn connection(&self) -> &Connection {
        &self.pooled.as_ref().expect("a lease keeps its connection").connection
    }

    fn path(&self) -> &Path {
        &self.token.location.path
    }

    fn commit(mut self) -> Result<()> {
        let committed = self.token.location.counter()?.count(|| {
            let committed = execute(self.connection(), "COMMIT", []).at(self.path());
            if committed.is_err() && self.roll_back() {
                // If only the sync failed, the log holds the whole transaction, and recovery
                // after a crash would revive it. Another commit overwrites it.
                let _ = execute(self.connection(), "UPDATE head SET revision = revision + 1", []);
            }
            committed
        });
        let in_place = self.check_written_in_place();
        committed.and(in_place)?;
        // A host may end without any notice, as Go's programs do, and leave only the database to
        // be copied. That is worth three more syncs.
        self.empty_log()
    }
}

impl Drop for Leased<'_> {
    fn drop(&mut self) {
        if !self.roll_back() {
            return;
        }
        // The pool may close another connection, which may need the writers' lock.
        self.lock = None;
        self.pooled.take().into_iter().for_each(|pooled| self.token.pool.put(pooled));
    }
}
