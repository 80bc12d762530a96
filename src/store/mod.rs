//! Where tokens are kept: sealed rows, transactions and a change counter. What a row means is
//! the token's business.

mod history;
mod ledger;
#[cfg(feature = "postgres")]
pub mod postgres;
pub mod question;
pub mod sqlite;

pub use history::{Changes, Head, Mark, News, Past, fingerprint};
use question::Question;

pub use crate::error::StoreError as Error;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The version of the stored format, in files and databases alike.
const FORMAT: i64 = 1;
/// "Jetn".
const APPLICATION_ID: i64 = 0x4a65_746e;

/// A token's place in its catalogue.
pub type SlotId = u32;
/// Java keeps slot IDs in a signed 32-bit integer.
pub const MAX_SLOT_ID: SlotId = i32::MAX as SlotId;

/// Positive, and rising with each new row. It comes twice only if the history forks.
pub type RowId = i64;
/// A value in the search index.
pub type Term = i64;

impl Error {
    fn replaced(place: impl std::fmt::Display) -> Self {
        Self::Exists(format!("{place} has been replaced meanwhile, so nothing was deleted"))
    }

    fn newer_format(place: impl std::fmt::Display, format: i64) -> Self {
        Self::Unrecognized(format!(
            "{place} has format {format}, and this release of Jeton reads only format {FORMAT}"
        ))
    }
}

fn check_slot(slot: SlotId) -> Result<()> {
    match slot {
        ..=MAX_SLOT_ID => Ok(()),
        _ => Err(Error::Failed(format!("slot ID {slot} is above the highest, {MAX_SLOT_ID}"))),
    }
}

/// One stored object.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub id: RowId,
    pub private: bool,
    pub unique_id: Vec<u8>,
    pub terms: Vec<Term>,
    pub body: Vec<u8>,
}

/// Above any object with its encoding and its seal.
const VALUE_BYTES: usize = 2 * crate::limits::OBJECT_BYTES;

/// Bounds on what is read at once, so that memory does not grow with the token.
const BATCH_ROWS: usize = 256;
const BATCH_BYTES: usize = 2 << 20;

/// A row keeps its own terms, so that removing it need not search the index.
fn pack_terms(terms: &[Term]) -> Vec<u8> {
    terms.iter().flat_map(|term| term.to_be_bytes()).collect()
}

fn unpack_terms(packed: &[u8]) -> Vec<Term> {
    packed.as_chunks().0.iter().copied().map(Term::from_be_bytes).collect()
}

/// A small named value about the token itself, such as a credential.
#[derive(Clone, Debug, PartialEq)]
pub struct Record {
    pub name: String,
    pub value: Vec<u8>,
}

/// A set of tokens: a folder or a database.
pub trait Catalog: Send + Sync {
    /// The occupied slots in rising order. Listing writes nothing.
    fn slots(&self) -> Result<Vec<SlotId>>;

    /// Fails with [`Error::Gone`] if the slot is empty.
    fn open(&self, slot: SlotId) -> Result<Box<dyn Store>>;

    /// Starts a token that appears, whole, when the transaction commits. This call or the
    /// commit fails with [`Error::Exists`] if the slot is taken.
    fn create(&self, slot: SlotId) -> Result<Box<dyn Transaction + '_>>;

    /// That of the token in a slot, if as much of it can be read.
    fn incarnation(&self, slot: SlotId) -> Option<i64>;

    /// Removes a token, even a damaged one, but fails with [`Error::Exists`] if the slot's
    /// [`Catalog::incarnation`] is another by now. Whoever has it open gets [`Error::Gone`].
    fn delete(&self, slot: SlotId, incarnation: Option<i64>) -> Result<()>;

    /// Keeps out every other caller until the result is dropped, so that one can look at all
    /// tokens and then commit a new one. Take it after [`Catalog::create`].
    fn lock(&self) -> Result<Box<dyn Held + '_>>;

    /// Where the catalogue is, for messages. It holds no password.
    fn location(&self) -> String;

    /// Closes connections. They reopen on demand.
    fn disconnect(&self) {}
}

pub trait Held {}

/// One token's rows and records.
pub trait Store: Send + Sync {
    /// A value that differs from its earlier readings whenever the store may have news, or
    /// `None` if there is no telling. Every API call reads it, so it makes no system call.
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

pub trait Snapshot {
    fn head(&mut self) -> Result<Head>;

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
    pub fn meanwhile<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let (mut work, mut result) = (Some(work), None);
        self.lend(&mut || result = work.take().map(|work| work()));
        result.expect("the work is run once")
    }
}
