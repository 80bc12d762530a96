//! Connections between their uses. Anything can have happened to a token's files meanwhile, so
//! each is examined before it is used again.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;

use super::connection::{self, Mode};
use super::location::Location;
use crate::log::{self, Level};
use crate::os::FileStatus;
use crate::os::sqlite::Connection;
use crate::store::Result;

/// For all the tokens of a folder together. Each has three descriptors.
const IDLE_CONNECTIONS: usize = 8;
/// For the folder's lock, which only keeps things tidy.
const FOLDER_LIMIT: Duration = Duration::from_millis(500);
const RESCUE_LIMIT: Duration = Duration::from_secs(1);

/// The idle connections, with the most recently used at the back.
#[derive(Default)]
pub(crate) struct Pool(Mutex<VecDeque<Pooled>>);

impl Pool {
    /// An idle connection in this mode, or else a new one. `has_lock` says whether the caller
    /// keeps other writers out.
    pub(crate) fn take(
        &self,
        location: &Arc<Location>,
        mode: Mode,
        has_lock: bool,
    ) -> Result<Pooled> {
        self.take_idle(location, mode, has_lock).map_or_else(|| Pooled::connect(location, mode), Ok)
    }

    fn take_idle(&self, location: &Arc<Location>, mode: Mode, has_lock: bool) -> Option<Pooled> {
        loop {
            let mut pooled =
                self.remove(|it| Arc::ptr_eq(&it.location, location) && it.mode == mode)?;
            if pooled.is_reusable() {
                return Some(pooled);
            }
            pooled.close(has_lock, false);
        }
    }

    pub(crate) fn put(&self, pooled: Pooled) {
        let mut idle = self.0.lock();
        idle.push_back(pooled);
        let surplus = (idle.len() > IDLE_CONNECTIONS).then(|| idle.pop_front());
        drop(idle);
        if let Some(surplus) = surplus.flatten() {
            let closing = surplus.location.files.lock_folder(Duration::ZERO);
            surplus.close(false, closing.is_some());
        }
    }

    pub(crate) fn close(&self, location: &Arc<Location>) {
        let idle = Vec::from_iter(std::iter::from_fn(|| {
            self.remove(|it| Arc::ptr_eq(&it.location, location))
        }));
        let may_tidy = idle.iter().any(|it| it.mode == Mode::ReadWrite);
        let closing = may_tidy.then(|| location.files.lock_folder(FOLDER_LIMIT)).flatten();
        idle.into_iter().for_each(|pooled| pooled.close(false, closing.is_some()));
    }

    fn remove(&self, is_wanted: impl Fn(&Pooled) -> bool) -> Option<Pooled> {
        let mut idle = self.0.lock();
        let newest = idle.iter().rposition(is_wanted)?;
        idle.remove(newest)
    }
}

/// Dropping it leaves the files as they are.
pub(crate) struct Pooled {
    pub(crate) connection: Connection,
    location: Arc<Location>,
    mode: Mode,
    seen: FileState,
}

/// The token's files at the connection's last use.
#[derive(Clone, Copy, PartialEq)]
struct FileState {
    stamp: Option<u64>,
    database: Option<(u64, SystemTime)>,
    log: Option<(u64, SystemTime)>,
}

/// The files that have the token's names now.
struct CurrentFiles {
    seen: FileState,
    files: [Option<FileStatus>; 3],
}

impl CurrentFiles {
    fn at(location: &Location) -> Self {
        let (stamp, names) = (location.stamp(), &location.files);
        let files =
            [&names.database, &names.log, &names.log_index].map(|it| FileStatus::of(it).ok());
        let state = |file: &Option<FileStatus>| {
            file.as_ref().and_then(|file| Some((file.size(), file.modified()?)))
        };
        Self { seen: FileState { stamp, database: state(&files[0]), log: state(&files[1]) }, files }
    }

    fn are_those_of(&self, connection: &Connection) -> bool {
        connection
            .files()
            .iter()
            .all(|open| open.is_own() && self.files.iter().flatten().any(|file| open.is_of(file)))
    }
}

impl Pooled {
    fn connect(location: &Arc<Location>, mode: Mode) -> Result<Self> {
        location.check_present()?;
        let seen = CurrentFiles::at(location).seen;
        let is_shared =
            FileStatus::of(&location.files.database).is_ok_and(|it| it.mode() & 0o020 != 0);
        let opening = is_shared.then(|| location.files.lock_folder(FOLDER_LIMIT));
        let connection = connection::open(&location.files, mode);
        drop(opening);
        location.check_present()?;
        Ok(Self { connection: connection?, location: location.clone(), mode, seen })
    }

    /// SQLite keeps its cached pages until the log shows a commit, even if the database has been
    /// overwritten. Without locks it does not watch the log either, so then any change rules it out.
    fn is_reusable(&mut self) -> bool {
        let current = CurrentFiles::at(&self.location);
        let has_commits = current.seen.stamp != self.seen.stamp && self.location.has_counter();
        let is_reusable = current.are_those_of(&self.connection)
            && (has_commits || current.seen.database == self.seen.database)
            && (self.mode.takes_locks() || current.seen == self.seen);
        if is_reusable {
            self.seen = current.seen;
        }
        is_reusable
    }

    /// After a change of its own, under the writers' lock. Returns whether that went to the token's
    /// files.
    pub(crate) fn note_own_change(&mut self) -> bool {
        let current = CurrentFiles::at(&self.location);
        self.seen = current.seen;
        current.are_those_of(&self.connection)
    }

    /// The last connection to close removes the log and its index. It does so by name, and so only
    /// if those names are still of its own files.
    fn close(self, has_lock: bool, has_folder_lock: bool) {
        if self.mode != Mode::ReadWrite {
            return;
        }
        let current = CurrentFiles::at(&self.location);
        if current.are_those_of(&self.connection) {
            if has_folder_lock {
                connection::tidy_on_close(&self.connection);
            }
        } else if self.has_lost_commits(&current) {
            let outcome = match self.rescue(has_lock) {
                Some(()) => "its content is saved",
                None => "the token has changed since, and the changes in it may be lost",
            };
            let log = self.location.files.log.display();
            log::write(Level::Error, format_args!("{log} was removed in use; {outcome}"));
        }
    }

    fn has_lost_commits(&self, current: &CurrentFiles) -> bool {
        let open = self.connection.files();
        let [has_database, has_log, _] = current.files.each_ref().map(|current| {
            current.as_ref().is_some_and(|current| open.iter().any(|file| file.is_of(current)))
        });
        has_database
            && !has_log
            && self.seen.log.is_some_and(|(len, _)| len > 0)
            && open.iter().all(|file| file.is_own())
    }

    /// If the log has been deleted, this connection is the last way to the commits in it. They can
    /// go to the database unless somebody has since written without them.
    fn rescue(&self, has_lock: bool) -> Option<()> {
        // The lock file may have gone with the log.
        let location = Location::find(self.location.path.clone()).ok()?;
        let counter = location.counter().ok()?;
        let _lock = if has_lock { None } else { Some(location.lock_within(RESCUE_LIMIT)?) };
        let now = CurrentFiles::at(&self.location).seen;
        let is_unchanged = self.location.is_settled()
            && (now.stamp, now.database) == (self.seen.stamp, self.seen.database)
            && now.log.is_none_or(|(len, _)| len == 0);
        (is_unchanged && counter.count(|| connection::empty_log(&self.connection))).then_some(())
    }
}
