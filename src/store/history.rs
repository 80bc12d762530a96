//! How a token's present state follows from one that a process knows.

use std::hash::{DefaultHasher, Hasher};

use super::error::Result;
use super::ids::{Incarnation, Revision, RowId};
use super::row::Record;

/// How far a token's history has come.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Head {
    pub incarnation: Incarnation,
    pub revision: Revision,
    /// The highest row ID that has been given out.
    pub last_id: RowId,
    /// The log of changes may lack this revision and those before it.
    pub forgotten: Revision,
    pub mark: Mark,
}

impl Head {
    /// The head of a token that has yet to be committed.
    pub(crate) const UNCOMMITTED: Self = Self {
        incarnation: Incarnation(0),
        revision: Revision(0),
        last_id: RowId::ZERO,
        forgotten: Revision(0),
        mark: Mark::None,
    };

    /// Interprets the log's entries after a revision. `None` if the log may lack some.
    fn changes_since(&self, revision: Revision, mut rows: Vec<RowId>) -> Option<Changes> {
        let records = rows.contains(&RECORDS);
        rows.retain(|&id| id > RECORDS);
        rows.sort_unstable();
        rows.dedup();
        (self.forgotten..=self.revision).contains(&revision).then_some(Changes { records, rows })
    }
}

/// Tells a revision from one with the same number in another history. A store that is put back to
/// an earlier state gives out its revisions and row IDs again.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mark {
    /// Random and negative. The commit has left it in the log of changes.
    Logged(i64),
    /// For a writer that logs none: the hash of the unique ID in the row `last_id`.
    NewestRow(u64),
    None,
}

impl Mark {
    pub(super) fn new(logged: Option<i64>, newest_row: Option<&[u8]>) -> Self {
        let newest_row = || newest_row.map(|unique_id| Self::NewestRow(hash_unique_id(unique_id)));
        logged.map(Self::Logged).or_else(newest_row).unwrap_or(Self::None)
    }
}

/// A hash of a unique ID. It must not be stored, since another build may hash differently.
pub(crate) fn hash_unique_id(unique_id: &[u8]) -> u64 {
    let mut hasher = DefaultHasher::new();
    hasher.write(unique_id);
    hasher.finish()
}

/// What was changed or removed after some revision. New rows show only in the revision.
#[derive(Debug, Default, PartialEq)]
pub struct Changes {
    pub records: bool,
    pub rows: Vec<RowId>,
}

/// Stands in the log for any change to the records.
pub(super) const RECORDS: RowId = RowId::ZERO;

/// What has happened since a known head.
#[derive(Debug)]
pub struct News {
    pub(crate) head: Head,
    pub past: Past,
    /// All of them, unless they are known to be as they were.
    pub(crate) records: Option<Vec<Record>>,
}

#[derive(Debug, PartialEq)]
pub enum Past {
    Known(Changes),
    /// The store no longer remembers that far back.
    Forgotten,
    /// The known head is not part of this history.
    Forked,
}

impl News {
    pub(super) fn none(head: Head) -> Self {
        Self { head, past: Past::Known(Changes::default()), records: None }
    }

    /// `logged` are the log's entries after the known revision, and `mark` is the one that the
    /// store now has for that revision.
    pub(super) fn new(
        (known, head): (Head, Head),
        logged: Vec<RowId>,
        mark: Mark,
        records: impl FnOnce() -> Result<Vec<Record>>,
    ) -> Result<Self> {
        // A mark that stands on a row is gone with that row, which is no sign of a fork.
        let lost_its_row = |changes: &Changes| {
            let is_by_row = matches!((known.mark, mark), (Mark::NewestRow(_), Mark::None));
            is_by_row && changes.rows.contains(&known.last_id)
        };
        let past = match head.changes_since(known.revision, logged) {
            _ if head == known => return Ok(Self::none(head)),
            _ if head.revision <= known.revision => Past::Forked,
            Some(changes) if mark == known.mark || lost_its_row(&changes) => Past::Known(changes),
            _ if known.revision <= head.forgotten => Past::Forgotten,
            _ => Past::Forked,
        };
        let keeps_records = matches!(&past, Past::Known(changes) if !changes.records);
        Ok(Self { head, past, records: (!keeps_records).then(records).transpose()? })
    }
}
