//! An open token: its readers, and its writers' turns.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rusqlite::Connection;

use super::connection::{self, Mode};
use super::failure::{self, At};
use super::place::Place;
use super::pool::{Pool, Pooled};
use super::tables::{Lease, Queries, execute};
use super::turn::{BUSY_LIMIT, Patience, Turn};
use crate::os::{self, Queue};
use crate::store::ledger::Draft;
use crate::store::{Error, Result, Snapshot, Store, Transaction};

/// How long closing waits to empty the log: for this process's writers, and for another's, which
/// will do it anyway.
const OWN_WRITERS_LIMIT: Duration = Duration::from_secs(1);
const OTHER_WRITERS_LIMIT: Duration = Duration::from_millis(100);

pub struct TokenFile {
    place: Arc<Place>,
    pool: Arc<Pool>,
    /// Only the first of this process's writers waits at the lock file.
    writers: Queue,
}

impl TokenFile {
    pub fn open(path: PathBuf, pool: Arc<Pool>) -> Result<Self> {
        let place = Arc::new(Place::find(path)?);
        // Any failure may come of the token's removal.
        connection::recognize(&place.files.database)
            .map_err(|error| place.check_present().err().unwrap_or(error))?;
        let token = Self { place, pool, writers: Queue::new(1) };
        drop(token.read()?);
        Ok(token)
    }

    fn lease_to_read(&self) -> Result<Leased<'_>> {
        let (place, files) = (&self.place, &self.place.files);
        let with_locks = match place.is_read_only {
            false => self.pool.take(place, Mode::ReadWrite, false),
            true if files.log_index.exists() && files.log.exists() => {
                self.pool.take(place, Mode::ReadOnly, false)
            }
            true => return self.lease_frozen(),
        };
        match with_locks {
            Ok(pooled) => Ok(self.lease(pooled, None, None)),
            Err(Error::Full(_)) if !files.has_log() => self.lease_frozen(),
            Err(_) if place.is_read_only => self.lease_frozen(),
            Err(error) => Err(error),
        }
    }

    /// SQLite's locks need files that a read-only folder or a full disk does not let it make.
    /// This reads without them, and keeps writers out meanwhile.
    fn lease_frozen(&self) -> Result<Leased<'_>> {
        let files = &self.place.files;
        let turn = match files.open_lock(false).and_then(Turn::shared) {
            Err(error) if error.kind() != ErrorKind::TimedOut => None,
            turn => Some(turn.at(&files.lock)?),
        };
        let mode = match Mode::frozen(files) {
            // A writer has found room since.
            Mode::FrozenWithLog if !self.place.is_read_only => Mode::ReadWrite,
            mode => mode,
        };
        Ok(self.lease(self.pool.take(&self.place, mode, false)?, turn, None))
    }

    fn lease<'a>(
        &'a self,
        pooled: Pooled,
        turn: Option<Turn>,
        first_in_process: Option<os::Turn<'a>>,
    ) -> Leased<'a> {
        Leased { token: self, pooled: Some(pooled), turn, _first_in_process: first_in_process }
    }

    /// Makes the database file the whole token, unless another process is at work on it.
    fn empty_log(&self) -> Option<()> {
        let first = self.writers.wait_until(Instant::now() + OWN_WRITERS_LIMIT)?;
        let turn = self.place.turn_within(OTHER_WRITERS_LIMIT)?;
        let pooled = self.pool.take(&self.place, Mode::ReadWrite, true).ok()?;
        self.lease(pooled, Some(turn), Some(first)).empty_log().ok()
    }
}

impl Store for TokenFile {
    fn stamp(&self) -> Option<u64> {
        self.place.stamp()
    }

    fn lags(&self) -> bool {
        !self.place.has_counter()
    }

    fn check_present(&self) -> Result<()> {
        self.place.check_present()
    }

    fn is_read_only(&self) -> bool {
        self.place.is_read_only
    }

    fn read(&self) -> Result<Box<dyn Snapshot + '_>> {
        self.place.settle();
        self.check_present()?;
        Ok(Box::new(self.lease_to_read()?.begin("BEGIN")?))
    }

    fn write(&self) -> Result<Box<dyn Transaction + '_>> {
        let (place, lock) = (&self.place, &self.place.files.lock);
        if place.is_read_only {
            return Err(failure::read_only(&place.path));
        }
        os::exit::hold_other_threads();
        let counter = place.counter()?;
        let progress = || counter.read();
        let mut patience = Patience::new(BUSY_LIMIT, &progress);
        // Asked only when it has run out, it would take an old commit for a recent one.
        let first = self.writers.wait_while(|| patience.left().min(Duration::from_secs(1)));
        let first = first.ok_or_else(|| patience.exhausted()).at(lock)?;
        let turn = place.files.open_lock(true).and_then(|file| Turn::to_write(file, patience));
        self.check_present()?;
        let turn = turn.at(lock)?;
        let pooled = self.pool.take(place, Mode::ReadWrite, true)?;
        let mut tables = self.lease(pooled, Some(turn), Some(first)).begin("BEGIN IMMEDIATE")?;
        let (head, highest_id) = (tables.head()?, tables.highest_id()?);
        Ok(Box::new(Draft::of_existing(tables, head, highest_id)?))
    }

    fn location(&self) -> String {
        self.place.path.display().to_string()
    }

    fn disconnect(&self) {
        let may_write = !self.place.is_read_only && self.place.has_counter();
        if may_write && (self.place.files.has_log() || self.writers.is_taken()) {
            self.empty_log();
        }
        self.pool.close(&self.place);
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
    turn: Option<Turn>,
    _first_in_process: Option<os::Turn<'a>>,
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
        &self.token.place.path
    }

    fn commit(mut self) -> Result<()> {
        let committed = self.token.place.counter()?.count(|| {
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
        // The pool may close another connection, which may need the turn.
        self.turn = None;
        self.pooled.take().into_iter().for_each(|pooled| self.token.pool.put(pooled));
    }
}
