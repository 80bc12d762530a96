//! Connections between their uses. Anything can have happened to a token's files meanwhile, so
//! each is examined before it is used again.

use std::collections::VecDeque;
use std::fs::Metadata;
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
            pooled.retire(has_turn, Duration::ZERO);
        }
    }

    pub fn put(&self, pooled: Pooled) {
        let mut idle = self.0.lock();
        idle.push_back(pooled);
        let surplus = (idle.len() > IDLE_CONNECTIONS).then(|| idle.pop_front());
        drop(idle);
        if let Some(surplus) = surplus.flatten() {
            surplus.retire(false, Duration::ZERO);
        }
    }

    pub fn close(&self, place: &Arc<Place>) {
        while let Some(pooled) = self.remove(|it| Arc::ptr_eq(&it.place, place)) {
            pooled.retire(false, super::files::CLOSING_LIMIT);
        }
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
        let connection = connection::open(&place.files, mode);
        place.check_present()?;
        Ok(Self { connection: connection?, place: place.clone(), mode, seen })
    }

    /// SQLite trusts its cached pages for as long as the log says nothing, even if the database
    /// has been overwritten. And without locks, it does not hear from the log either.
    fn is_fit(&mut self) -> bool {
        let named = Named::at(&self.place);
        let is_fit = named.are_those_of(&self.connection)
            && named.seen.database == self.seen.database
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
    fn retire(self, has_turn: bool, limit: Duration) {
        if self.mode != Mode::ReadWrite {
            return;
        }
        let closing = self.place.files.turn_to_close(limit);
        let named = Named::at(&self.place);
        if !named.are_those_of(&self.connection) {
            self.rescue(&named, has_turn);
        } else if closing.is_some() {
            connection::tidy_on_close(&self.connection);
        }
        drop(self);
    }

    /// If the log has been deleted, this connection is the last way to the commits in it. They can
    /// go to the database unless somebody has since written without them.
    fn rescue(&self, named: &Named, has_turn: bool) -> Option<()> {
        let open = self.connection.files();
        let [has_database, has_log, _] = named.files.each_ref().map(|named| {
            named.as_ref().is_some_and(|named| open.iter().any(|file| file.is_of(named)))
        });
        let is_unchanged = || {
            let now = Named::at(&self.place).seen;
            now.stamp.is_some()
                && (now.stamp, now.database) == (self.seen.stamp, self.seen.database)
                && now.log.is_none_or(|(len, _)| len == 0)
        };
        let is_open = open.iter().all(|file| file.status().is_some());
        (has_database && !has_log && is_open && is_unchanged()).then_some(())?;
        // The lock file may have gone with the log.
        let place = Place::find(self.place.path.clone()).ok()?;
        let counter = place.counter().ok()?;
        let _turn = if has_turn { None } else { Some(place.turn_within(RESCUE_LIMIT)?) };
        (is_unchanged() && counter.count(|| connection::empty_log(&self.connection))).then(|| {
            let log = place.files.log.display();
            log::write(Level::Error, format_args!("{log} was removed in use; its content is saved"))
        })
    }
}
