//! Connections between their uses. Anything can have happened to a token's files meanwhile, so
//! each is examined before it is used again.

use std::collections::VecDeque;
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;

use super::connection::{self, Mode};
use super::place::Place;
use crate::log::{self, Level};
use crate::os::sqlite::Connection;
use crate::store::Result;

/// For all the tokens of a folder together. Each has three descriptors.
const IDLE_CONNECTIONS: usize = 8;
/// For the folder's lock, which only keeps things tidy.
const FOLDER_LIMIT: Duration = Duration::from_millis(500);
const RESCUE_LIMIT: Duration = Duration::from_secs(1);

/// The one that was used last comes last.
#[derive(Default)]
pub struct Pool(Mutex<VecDeque<Pooled>>);

impl Pool {
    /// An idle connection in this mode, or else a new one. `has_turn` says whether the caller
    /// keeps other writers out.
    pub fn take(&self, place: &Arc<Place>, mode: Mode, has_turn: bool) -> Result<Pooled> {
        self.take_idle(place, mode, has_turn).map_or_else(|| Pooled::connect(place, mode), Ok)
    }

    fn take_idle(&self, place: &Arc<Place>, mode: Mode, has_turn: bool) -> Option<Pooled> {
        loop {
            let mut pooled = self.remove(|it| Arc::ptr_eq(&it.place, place) && it.mode == mode)?;
            if pooled.is_fit() {
                return Some(pooled);
            }
            pooled.retire(has_turn, false);
        }
    }

    pub fn put(&self, pooled: Pooled) {
        let mut idle = self.0.lock();
        idle.push_back(pooled);
        let surplus = (idle.len() > IDLE_CONNECTIONS).then(|| idle.pop_front());
        drop(idle);
        if let Some(surplus) = surplus.flatten() {
            let closing = surplus.place.files.folder_turn(Duration::ZERO);
            surplus.retire(false, closing.is_some());
        }
    }

    pub fn close(&self, place: &Arc<Place>) {
        let idle =
            Vec::from_iter(std::iter::from_fn(|| self.remove(|it| Arc::ptr_eq(&it.place, place))));
        let may_tidy = idle.iter().any(|it| it.mode == Mode::ReadWrite);
        let closing = may_tidy.then(|| place.files.folder_turn(FOLDER_LIMIT)).flatten();
        idle.into_iter().for_each(|pooled| pooled.retire(false, closing.is_some()));
    }

    fn remove(&self, is_wanted: impl Fn(&Pooled) -> bool) -> Option<Pooled> {
        let mut idle = self.0.lock();
        let newest = idle.iter().rposition(is_wanted)?;
        idle.remove(newest)
    }
}

/// Dropping it leaves the files as they are.
pub struct Pooled {
    pub connection: Connection,
    place: Arc<Place>,
    mode: Mode,
    seen: Seen,
}

/// The token's files at the connection's last use.
#[derive(Clone, Copy, PartialEq)]
struct Seen {
    stamp: Option<u64>,
    database: Option<(u64, SystemTime)>,
    log: Option<(u64, SystemTime)>,
}

/// The files that have the token's names now.
struct Named {
    seen: Seen,
    files: [Option<Metadata>; 3],
}

impl Named {
    fn at(place: &Place) -> Self {
        let (stamp, names) = (place.stamp(), &place.files);
        let files = [&names.database, &names.log, &names.log_index].map(|it| it.metadata().ok());
        let state = |file: &Option<Metadata>| {
            file.as_ref().and_then(|file| Some((file.len(), file.modified().ok()?)))
        };
        Self { seen: Seen { stamp, database: state(&files[0]), log: state(&files[1]) }, files }
    }

    fn are_those_of(&self, connection: &Connection) -> bool {
        connection.files().iter().all(|open| {
            open.status().is_some() && self.files.iter().flatten().any(|file| open.is_of(file))
        })
    }
}

impl Pooled {
    fn connect(place: &Arc<Place>, mode: Mode) -> Result<Self> {
        place.check_present()?;
        let seen = Named::at(place).seen;
        let is_shared = place.files.database.metadata().is_ok_and(|it| it.mode() & 0o020 != 0);
        let opening = is_shared.then(|| place.files.folder_turn(FOLDER_LIMIT));
        let connection = connection::open(&place.files, mode);
        drop(opening);
        place.check_present()?;
        Ok(Self { connection: connection?, place: place.clone(), mode, seen })
    }

    /// SQLite trusts its cached pages for as long as the log says nothing, even if the database
    /// has been overwritten. And without locks, it does not hear from the log either.
    fn is_fit(&mut self) -> bool {
        let named = Named::at(&self.place);
        let has_news = named.seen.stamp != self.seen.stamp && self.place.has_counter();
        let is_fit = named.are_those_of(&self.connection)
            && (has_news || named.seen.database == self.seen.database)
            && (self.mode.takes_locks() || named.seen == self.seen);
        if is_fit {
            self.seen = named.seen;
        }
        is_fit
    }

    /// After a change of its own, in the writers' turn. Returns whether that went to the token's
    /// files.
    pub fn note_own_change(&mut self) -> bool {
        let named = Named::at(&self.place);
        self.seen = named.seen;
        named.are_those_of(&self.connection)
    }

    /// The last connection to close removes the log and its index. It does so by name, and so only
    /// if those names are still of its own files.
    fn retire(self, has_turn: bool, has_folder_turn: bool) {
        if self.mode != Mode::ReadWrite {
            return;
        }
        let named = Named::at(&self.place);
        if named.are_those_of(&self.connection) {
            if has_folder_turn {
                connection::tidy_on_close(&self.connection);
            }
        } else if self.has_lost_commits(&named) {
            let outcome = match self.rescue(has_turn) {
                Some(()) => "its content is saved",
                None => "the token has changed since, and the changes in it may be lost",
            };
            let log = self.place.files.log.display();
            log::write(Level::Error, format_args!("{log} was removed in use; {outcome}"));
        }
    }

    fn has_lost_commits(&self, named: &Named) -> bool {
        let open = self.connection.files();
        let [has_database, has_log, _] = named.files.each_ref().map(|named| {
            named.as_ref().is_some_and(|named| open.iter().any(|file| file.is_of(named)))
        });
        has_database
            && !has_log
            && self.seen.log.is_some_and(|(len, _)| len > 0)
            && open.iter().all(|file| file.status().is_some())
    }

    /// If the log has been deleted, this connection is the last way to the commits in it. They can
    /// go to the database unless somebody has since written without them.
    fn rescue(&self, has_turn: bool) -> Option<()> {
        // The lock file may have gone with the log.
        let place = Place::find(self.place.path.clone()).ok()?;
        let counter = place.counter().ok()?;
        let _turn = if has_turn { None } else { Some(place.turn_within(RESCUE_LIMIT)?) };
        let now = Named::at(&self.place).seen;
        let is_unchanged = now.stamp.is_some()
            && (now.stamp, now.database) == (self.seen.stamp, self.seen.database)
            && now.log.is_none_or(|(len, _)| len == 0);
        (is_unchanged && counter.count(|| connection::empty_log(&self.connection))).then_some(())
    }
}
