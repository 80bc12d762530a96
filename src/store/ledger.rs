//! The bookkeeping of a transaction, which is the same on every back end: revisions, row IDs and
//! the log of changes.

use std::collections::BTreeSet;

use super::{Changes, Error, Head, Record, Result, Row, RowId, Snapshot, Term, Transaction};
use crate::crypto::random;

/// How many revisions the log reaches back at least.
const REMEMBERED_REVISIONS: i64 = 10_000;
/// Stands in the log for any change to the records.
const RECORDS: RowId = 0;

#[derive(Clone, Copy)]
pub struct Ledger {
    pub head: Head,
    pub last_id: RowId,
    /// The log lacks this revision and those before it.
    pub forgotten: i64,
}

impl Ledger {
    pub fn new() -> Result<Self> {
        Ok(Self { head: Head { incarnation: random_id()?, revision: 0 }, last_id: 0, forgotten: 0 })
    }

    /// Interprets the log's entries after a revision, which come distinct and in rising order.
    pub fn changes_since(&self, revision: i64, mut rows: Vec<RowId>) -> Option<Changes> {
        let records = rows.contains(&RECORDS);
        rows.retain(|&id| id != RECORDS);
        (self.forgotten..=self.head.revision)
            .contains(&revision)
            .then_some(Changes { records, rows })
    }
}

pub fn random_id() -> Result<i64> {
    random::array().map(i64::from_be_bytes).map_err(|error| Error::Failed(error.to_string()))
}

/// A back end's open write transaction, which rolls back if it is dropped.
pub trait Tables: Snapshot {
    fn put_record(&mut self, name: &str, value: &[u8]) -> Result<()>;

    fn remove_record(&mut self, name: &str) -> Result<()>;

    fn insert(&mut self, row: &Row) -> Result<()>;

    /// Says whether the row was there.
    fn remove(&mut self, id: RowId) -> Result<bool>;

    fn remove_all(&mut self) -> Result<()>;

    /// Stores the ledger, logs the changes under its revision, drops what it has forgotten from
    /// the log, and commits.
    fn commit(self, ledger: &Ledger, changed: &[RowId]) -> Result<()>;
}

pub struct Draft<T> {
    tables: T,
    ledger: Ledger,
    changed: BTreeSet<RowId>,
    has_new_rows: bool,
    is_new_incarnation: bool,
}

impl<T: Tables> Draft<T> {
    pub fn of_existing(tables: T, ledger: Ledger) -> Self {
        let changed = BTreeSet::new();
        Self { tables, ledger, changed, has_new_rows: false, is_new_incarnation: false }
    }

    pub fn of_new(tables: T, ledger: Ledger) -> Self {
        Self { is_new_incarnation: true, ..Self::of_existing(tables, ledger) }
    }

    fn log(&mut self, id: RowId) {
        if !self.is_new_incarnation {
            self.changed.insert(id);
        }
    }
}

impl<T: Tables> Snapshot for Draft<T> {
    fn head(&mut self) -> Result<Head> {
        Ok(self.ledger.head)
    }

    fn changes_since(&mut self, revision: i64) -> Result<Option<Changes>> {
        self.tables.changes_since(revision)
    }

    fn records(&mut self) -> Result<Vec<Record>> {
        self.tables.records()
    }

    fn rows(&mut self, ids: &[RowId]) -> Result<Vec<Row>> {
        self.tables.rows(ids)
    }

    fn search(&mut self, terms: &[Term]) -> Result<Vec<RowId>> {
        self.tables.search(terms)
    }

    fn list(&mut self, with_private: bool) -> Result<Vec<RowId>> {
        self.tables.list(with_private)
    }
}

impl<T: Tables> Transaction for Draft<T> {
    fn put_record(&mut self, name: &str, value: &[u8]) -> Result<()> {
        self.log(RECORDS);
        self.tables.put_record(name, value)
    }

    fn remove_record(&mut self, name: &str) -> Result<()> {
        self.log(RECORDS);
        self.tables.remove_record(name)
    }

    fn next_id(&mut self) -> Result<RowId> {
        let next = self.ledger.last_id.max(0).checked_add(1);
        next.ok_or_else(|| Error::Full("the token has used up its row IDs".into()))
    }

    fn insert(&mut self, row: &Row) -> Result<()> {
        if row.id <= 0 || (row.id <= self.ledger.last_id && !self.is_new_incarnation) {
            return Err(Error::Failed(format!("row ID {} is not free", row.id)));
        }
        self.tables.insert(row)?;
        self.ledger.last_id = self.ledger.last_id.max(row.id);
        self.has_new_rows = true;
        Ok(())
    }

    fn replace(&mut self, row: &Row) -> Result<()> {
        if !self.tables.remove(row.id)? {
            return Err(Error::Failed(format!("there is no row {} to replace", row.id)));
        }
        self.log(row.id);
        self.tables.insert(row)
    }

    fn remove(&mut self, id: RowId) -> Result<()> {
        if self.tables.remove(id)? {
            self.log(id);
        }
        Ok(())
    }

    fn renew(&mut self) -> Result<()> {
        self.ledger.head.incarnation = random_id()?;
        self.is_new_incarnation = true;
        self.changed.clear();
        Ok(())
    }

    fn clear(&mut self) -> Result<()> {
        self.renew()?;
        self.tables.remove_all()
    }

    fn commit(self: Box<Self>) -> Result<()> {
        let Self { tables, mut ledger, changed, has_new_rows, is_new_incarnation } = *self;
        if changed.is_empty() && !has_new_rows && !is_new_incarnation {
            return Ok(());
        }
        let revision = ledger.head.revision.wrapping_add(1);
        ledger.head.revision = revision;
        if is_new_incarnation {
            ledger.forgotten = revision;
        } else if !changed.is_empty() {
            ledger.forgotten = ledger.forgotten.max(revision.saturating_sub(REMEMBERED_REVISIONS));
        }
        tables.commit(&ledger, &Vec::from_iter(changed))
    }
}
