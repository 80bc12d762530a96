//! The statements that tell what has become of a token, and what their answers mean.

use super::client::Value::{self, Number};
use super::client::{self, Answers, Fields, Statement};
use super::schema::TokenRowKey;
use crate::store::{Head, Incarnation, Mark, News, Record, Result, Revision, RowId};

/// `$1` is the token's key, here and below.
pub(crate) const HEAD: &str = "SELECT \
    (SELECT min(id) FROM jeton_changes WHERE token = $1 AND revision = it.revision AND id < 0), \
    (SELECT unique_id FROM jeton_objects WHERE token = $1 AND id = it.last_id), \
    incarnation, revision, last_id, forgotten, NOT has_table_privilege(tableoid, 'UPDATE') \
    FROM jeton_tokens AS it WHERE token = $1";
const MARK: &str = "SELECT \
    (SELECT min(id) FROM jeton_changes WHERE token = $1 AND revision = $2 AND id < 0), \
    (SELECT unique_id FROM jeton_objects WHERE token = $1 AND id = $3)";
const CHANGES: &str = "SELECT id FROM jeton_changes WHERE token = $1 AND revision > $2 AND id >= 0";
pub(crate) const RECORDS: &str =
    "SELECT name, value FROM jeton_records WHERE token = $1 ORDER BY name";

/// Also returns whether the role may only read.
pub(crate) fn head(row: &Fields) -> client::Result<(Head, bool)> {
    let (incarnation, revision) = (Incarnation(row.number(2)?), Revision(row.number(3)?));
    let (last_id, forgotten) = (RowId(row.number(4)?), Revision(row.number(5)?));
    Ok((Head { incarnation, revision, last_id, forgotten, mark: mark(row) }, row.flag(6)))
}

fn mark(row: &Fields) -> Mark {
    Mark::new(row.number(0).ok(), Some(row.bytes(1)).filter(|unique_id| !unique_id.is_empty()))
}

pub(crate) fn record(row: &Fields) -> Record {
    Record { name: String::from_utf8_lossy(row.bytes(0)).into(), value: row.bytes(1).into() }
}

/// What to ask once a token's head has proved not to be the known one.
pub(crate) struct NewsQuery {
    known: Head,
    values: [Value<'static>; 3],
}

impl NewsQuery {
    pub(crate) fn new(key: TokenRowKey, known: Head) -> Self {
        Self { known, values: [key.0, known.revision.0, known.last_id.0].map(Number) }
    }

    pub(crate) fn statements(&self) -> [Statement<'_>; 3] {
        [(MARK, &self.values), (CHANGES, &self.values[..2]), (RECORDS, &self.values[..1])]
    }

    /// `answers` end in those to the statements, from the snapshot that has this head.
    pub(crate) fn interpret(&self, head: Head, answers: &Answers) -> Result<News> {
        let [marks, changes, records] = answers.last_chunk().expect("each has its answer");
        let logged = Vec::from_iter(changes.iter().filter_map(|row| row.number(0).ok()).map(RowId));
        let mark = marks.first().map_or(Mark::None, mark);
        News::new((self.known, head), logged, mark, || Ok(records.iter().map(record).collect()))
    }
}
