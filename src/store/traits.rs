//! What every back end provides.

use super::error::{Error, Result};
use super::history::{Head, News};
use super::ids::{Incarnation, RowId, SlotId, Term};
use super::moves::{Listing, Moves};
use super::question::Question;
use super::row::{BATCH_BYTES, BATCH_ROWS, Record, Row};

/// A set of tokens: a folder or a database.
pub trait Catalog: Send + Sync {
    /// This opens no token and writes nothing.
    fn listing(&self) -> Result<Listing>;

    /// The occupied slots in rising order.
    fn slots(&self) -> Result<Vec<SlotId>> {
        Ok(self.listing()?.into_keys().collect())
    }

    /// One slot's entry in the listing, or no moves if it is empty.
    fn moves(&self, slot: SlotId) -> Result<Moves>;

    /// Ejects or inserts a token, and says whether it has moved. Ejecting also starts a new
    /// incarnation, no sooner than it shows in [`Catalog::moves`]. The content stays as it is.
    fn set_ejected(&self, slot: SlotId, ejected: bool) -> Result<bool>;

    /// Fails with [`Error::Gone`] if the slot is empty. An ejected token opens like any other.
    fn open(&self, slot: SlotId) -> Result<Box<dyn Store>>;

    /// Starts a token that appears, whole, when the transaction commits. This call or the
    /// commit fails with [`Error::Exists`] if the slot is taken.
    fn create(&self, slot: SlotId) -> Result<Box<dyn Transaction + '_>>;

    /// The incarnation of the token in a slot, if that much can be read.
    fn incarnation(&self, slot: SlotId) -> Option<Incarnation>;

    /// Removes a token, even a damaged one, but fails with [`Error::Exists`] if the slot's
    /// [`Catalog::incarnation`] is another by now. Whoever has it open gets [`Error::Gone`].
    fn delete(&self, slot: SlotId, incarnation: Option<Incarnation>) -> Result<()>;

    /// Keeps out every other caller until the result is dropped, so that one can look at all
    /// tokens and then commit a new one. Take it after [`Catalog::create`].
    fn lock(&self) -> Result<Box<dyn Held + '_>>;

    /// Where the catalogue is, for messages. It holds no password.
    fn location(&self) -> String;

    /// Closes connections. They reopen on demand.
    fn disconnect(&self) {}
}

/// The guard of [`Catalog::lock`].
pub trait Held {}

/// One token's rows and records.
pub trait Store: std::any::Any + Send + Sync {
    /// A value that differs from its earlier readings whenever the store may have news, or
    /// `None` if there is no telling. Every API call reads it, so it makes no system call while
    /// nothing is being changed.
    fn stamp(&self) -> Option<u64>;

    /// Whether another writer's commit can take a while to show in [`Store::stamp`].
    fn lags(&self) -> bool {
        false
    }

    /// How long keys in use stay usable after the last successful look at the store.
    fn grace(&self) -> std::time::Duration {
        std::time::Duration::ZERO
    }

    /// Fails with [`Error::Gone`] if the token was removed in a way that the stamp misses.
    fn check_present(&self) -> Result<()> {
        Ok(())
    }

    fn is_read_only(&self) -> bool;

    /// Whether it is meant to take writes, and was last seen on a server that takes none.
    fn is_demoted(&self) -> bool {
        false
    }

    /// A consistent view. Readers never wait for writers.
    fn read(&self) -> Result<Box<dyn Snapshot + '_>>;

    /// [`Snapshot::news`], for a caller who may not want to wait.
    fn ask(&self, known: Head) -> Question {
        Box::pin(std::future::ready(self.read().and_then(|mut snapshot| snapshot.news(known))))
    }

    /// Writers take turns, across processes too.
    fn write(&self) -> Result<Box<dyn Transaction + '_>>;

    /// Where the token is, for messages. It holds no password.
    fn location(&self) -> String;

    /// Tidies up and closes connections. They reopen on demand.
    fn disconnect(&self);
}

/// A token as it was at one revision.
pub trait Snapshot {
    fn head(&mut self) -> Result<Head>;

    /// What has changed between a head that the caller knows and this one.
    fn news(&mut self, known: Head) -> Result<News>;

    fn records(&mut self) -> Result<Vec<Record>>;

    /// Those of the rows that exist, in the order asked for, up to the one whose body fills a
    /// batch.
    fn rows(&mut self, ids: &[RowId]) -> Result<Vec<Row>>;

    /// A batch of rows from the start of `ids`, which it moves on.
    fn next_rows(&mut self, ids: &mut &[RowId]) -> Result<Vec<Row>> {
        let asked = &ids[..ids.len().min(BATCH_ROWS)];
        let rows = self.rows(asked)?;
        let is_cut = rows.iter().map(|row| row.body.len()).sum::<usize>() >= BATCH_BYTES;
        let last = rows.last().filter(|_| is_cut);
        let end = last.and_then(|last| asked.iter().position(|id| *id == last.id));
        *ids = &ids[end.map_or(asked.len(), |end| end + 1)..];
        Ok(rows)
    }

    /// The rows that carry any of the terms, in rising order.
    fn search(&mut self, terms: &[Term]) -> Result<Vec<RowId>>;

    /// Every public row, and every private one if asked, in rising order.
    fn list(&mut self, with_private: bool) -> Result<Vec<RowId>>;

    /// Damage to the store's own structures, which can hide rows without any error.
    fn flaws(&mut self) -> Result<Vec<Error>> {
        Ok(Vec::new())
    }
}

/// Changes that take effect together at [`Transaction::commit`], or not at all if dropped.
pub trait Transaction: Snapshot {
    /// Runs `work`, whose reads of the catalogue and its tokens need no further connection.
    fn lend(&mut self, work: &mut dyn FnMut());

    fn put_record(&mut self, name: &str, value: &[u8]) -> Result<()>;

    fn remove_record(&mut self, name: &str) -> Result<()>;

    /// The ID for the next new row.
    fn next_id(&mut self) -> Result<RowId>;

    /// Adds a row under [`Transaction::next_id`] or, in a new incarnation, under any free ID.
    fn insert(&mut self, row: &Row) -> Result<()>;

    fn replace(&mut self, row: &Row) -> Result<()>;

    fn remove(&mut self, id: RowId) -> Result<()>;

    /// Starts a new incarnation and keeps the content.
    fn renew(&mut self) -> Result<()>;

    /// Starts a new incarnation with no rows or records.
    fn clear(&mut self) -> Result<()>;

    /// What the commit will add to the history, as things stand.
    fn outcome(&mut self) -> Result<News>;

    /// Returns once the changes are durable.
    fn commit(self: Box<Self>) -> Result<()>;
}

impl dyn Transaction + '_ {
    /// [`Transaction::lend`], with a result.
    pub(crate) fn meanwhile<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let (mut work, mut result) = (Some(work), None);
        self.lend(&mut || result = work.take().map(|work| work()));
        result.expect("the work is run once")
    }
}
