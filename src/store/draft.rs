//! The bookkeeping of a transaction, which is the same on every back end: revisions, row IDs and
//! the log of changes.

use std::collections::BTreeSet;

use super::history::RECORDS;
use super::{
    Changes, Error, Head, Incarnation, Mark, News, Past, Record, Result, Revision, Row, RowId,
    Snapshot, Term, Transaction,
};
use crate::crypto::random;

/// How many revisions the log reaches back at least.
const REMEMBERED_REVISIONS: i64 = 10_000;

pub(crate) fn random_id() -> Result<i64> {
    random::array().map(i64::from_be_bytes).map_err(|error| Error::Failed(error.to_string()))
}

/// A back end's open write transaction, which rolls back if it is dropped.
pub(crate) trait Tables: Snapshot {
    fn lend(&mut self, work: &mut dyn FnMut()) {
        work();
    }

    fn put_record(&mut self, name: &str, value: &[u8]) -> Result<()>;

    fn remove_record(&mut self, name: &str) -> Result<()>;

    fn insert(&mut self, row: &Row) -> Result<()>;

    /// Says whether the row was there.
    fn remove(&mut self, id: RowId) -> Result<bool>;

    fn remove_all(&mut self) -> Result<()>;

    /// Stores the head, drops what it has forgotten from the log, logs the entries under its
    /// revision, and commits. An entry is a changed row's ID, [`RECORDS`] or a [`Mark::Logged`].
    fn commit(self, head: Head, entries: &[i64]) -> Result<()>;
}

/// A [`Transaction`] on any back end's tables.
pub(crate) struct Draft<T> {
    tables: T,
    /// Only its incarnation moves before the commit.
    head: Head,
    last_id: RowId,
    mark: i64,
    changed: BTreeSet<RowId>,
    has_new_rows: bool,
    is_new_incarnation: bool,
}

impl<T: Tables> Draft<T> {
    /// `highest_id` takes account of rows that were added by hand.
    pub(crate) fn of_existing(tables: T, head: Head, highest_id: RowId) -> Result<Self> {
        Ok(Self {
            tables,
            head,
            last_id: head.last_id.max(highest_id),
            mark: random_id()? | i64::MIN,
            changed: BTreeSet::new(),
            has_new_rows: false,
            is_new_incarnation: false,
        })
    }

    pub(crate) fn of_new(tables: T) -> Result<Self> {
        let mut draft = Self::of_existing(tables, Head::UNCOMMITTED, RowId::ZERO)?;
        draft.renew().map(|()| draft)
    }

    /// `None` if there is nothing to commit.
    fn next_head(&self) -> Option<Head> {
        let revision = Revision(self.head.revision.0.wrapping_add(1));
        let forgotten = match self.is_new_incarnation {
            true => revision,
            false => {
                self.head.forgotten.max(Revision(revision.0.saturating_sub(REMEMBERED_REVISIONS)))
            }
        };
        let (last_id, mark) = (self.last_id, Mark::Logged(self.mark));
        (!self.changed.is_empty() || self.has_new_rows || self.is_new_incarnation).then_some(Head {
            revision,
            last_id,
            forgotten,
            mark,
            ..self.head
        })
    }

    fn log(&mut self, id: RowId) {
        if !self.is_new_incarnation {
            self.changed.insert(id);
        }
    }
}

impl<T: Tables> Snapshot for Draft<T> {
    fn head(&mut self) -> Result<Head> {
        Ok(self.head)
    }

    fn news(&mut self, known: Head) -> Result<News> {
        self.tables.news(known)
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
    fn lend(&mut self, work: &mut dyn FnMut()) {
        self.tables.lend(work);
    }

    fn put_record(&mut self, name: &str, value: &[u8]) -> Result<()> {
        self.log(RECORDS);
        self.tables.put_record(name, value)
    }

    fn remove_record(&mut self, name: &str) -> Result<()> {
        self.log(RECORDS);
        self.tables.remove_record(name)
    }

    fn next_id(&mut self) -> Result<RowId> {
        let next = self.last_id.0.max(0).checked_add(1).map(RowId);
        next.ok_or_else(|| Error::Full("the token has used up its row IDs".into()))
    }

    fn insert(&mut self, row: &Row) -> Result<()> {
        if row.id <= RowId::ZERO || (row.id <= self.last_id && !self.is_new_incarnation) {
            return Err(Error::Failed(format!("row ID {} is not free", row.id)));
        }
        self.tables.insert(row)?;
        self.last_id = self.last_id.max(row.id);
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
        self.head.incarnation = Incarnation(random_id()?);
        self.is_new_incarnation = true;
        self.changed.clear();
        Ok(())
    }

    fn clear(&mut self) -> Result<()> {
        self.renew()?;
        self.tables.remove_all()
    }

    fn outcome(&mut self) -> Result<News> {
        let Some(head) = self.next_head() else { return Ok(News::none(self.head)) };
        let rows = self.changed.iter().copied().filter(|&id| id != RECORDS).collect();
        let changes = Changes { records: self.changed.contains(&RECORDS), rows };
        let records = changes.records.then(|| self.records()).transpose()?;
        Ok(News { head, past: Past::Known(changes), records })
    }

    fn commit(self: Box<Self>) -> Result<()> {
        let Some(head) = self.next_head() else { return Ok(()) };
        let entries = Vec::from_iter(self.changed.iter().map(|id| id.0).chain([self.mark]));
        self.tables.commit(head, &entries)
    }
}
