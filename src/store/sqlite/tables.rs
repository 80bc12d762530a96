//! The queries. Values of the wrong type or size read as empty, so that a damaged row spoils
//! nothing but itself.

use std::path::Path;

use rusqlite::types::ValueRef;
use rusqlite::{Connection, OptionalExtension, Params, params};

use super::failure::At;
use crate::heap::{self, Exhausted};
use crate::store::draft::Tables;
use crate::store::row::{BATCH_BYTES, pack_terms, unpack_terms};
use crate::store::{Error, Head, Mark, News, Record, Result, Row, RowId, Snapshot, Term};

const VALUE_BYTES: i64 = crate::store::row::VALUE_BYTES as i64;

/// A connection inside a transaction, which ends when this is dropped.
pub(crate) trait Lease {
    fn connection(&self) -> &Connection;

    fn path(&self) -> &Path;

    fn commit(self) -> Result<()>;
}

pub(crate) struct Queries<L>(pub(crate) L);

pub(crate) fn execute(
    connection: &Connection,
    sql: &str,
    values: impl Params,
) -> rusqlite::Result<usize> {
    connection.prepare_cached(sql)?.execute(values)
}

impl<L: Lease> Queries<L> {
    pub(crate) fn highest_id(&self) -> Result<RowId> {
        Ok(self.ids("SELECT max(id) FROM objects", [])?.pop().unwrap_or(RowId::ZERO))
    }

    /// The mark that the store has for a head's revision.
    fn mark(&self, head: Head) -> Result<Mark> {
        let look_up = || {
            let sql = "SELECT min(id) FROM changes WHERE revision = ? AND id < 0";
            if let Some(logged) = self.all(sql, [head.revision], |row| row.get(0).ok())?.pop() {
                return Ok(Mark::Logged(logged));
            }
            let sql =
                "SELECT iif(octet_length(unique_id) <= ?2, unique_id) FROM objects WHERE id = ?1";
            let newest = self.first(sql, (head.last_id, 1024), |row| Ok(bytes(row, 0).to_vec()))?;
            Ok(Mark::new(None, newest.as_deref()))
        };
        match look_up() {
            Err(Error::Damaged(_)) => Ok(Mark::None),
            mark => mark,
        }
    }

    fn execute(&self, sql: &str, values: impl Params) -> Result<usize> {
        let connection = self.0.connection();
        // SQLite rolls back by itself after some errors, and would commit what follows at once.
        if connection.is_autocommit() {
            let path = self.0.path().display();
            return Err(Error::Failed(format!("{path}: an earlier error ended the transaction")));
        }
        execute(connection, sql, values).at(self.0.path())
    }

    fn first<T>(
        &self,
        sql: &str,
        values: impl Params,
        read: impl FnOnce(&rusqlite::Row) -> rusqlite::Result<T>,
    ) -> Result<Option<T>> {
        let query = self.0.connection().prepare_cached(sql);
        query.and_then(|mut query| query.query_row(values, read).optional()).at(self.0.path())
    }

    fn all<T>(
        &self,
        sql: &str,
        values: impl Params,
        read: impl Fn(&rusqlite::Row) -> Option<T>,
    ) -> Result<Vec<T>> {
        let mut query = self.0.connection().prepare_cached(sql).at(self.0.path())?;
        let rows = query.query_map(values, |row| Ok(read(row)));
        rows.and_then(|rows| rows.filter_map(Result::transpose).collect()).at(self.0.path())
    }

    fn ids(&self, sql: &str, values: impl Params) -> Result<Vec<RowId>> {
        self.all(sql, values, |row| row.get(0).ok())
    }
}

fn bytes<'a>(row: &'a rusqlite::Row, column: usize) -> &'a [u8] {
    match row.get_ref(column) {
        Ok(ValueRef::Blob(bytes) | ValueRef::Text(bytes)) => bytes,
        _ => &[],
    }
}

impl<L: Lease> Snapshot for Queries<L> {
    fn head(&mut self) -> Result<Head> {
        let sql = "SELECT incarnation, revision, last_id, forgotten FROM head";
        let head = self.first(sql, [], |row| {
            let (incarnation, revision) = (row.get(0)?, row.get(1)?);
            let (last_id, forgotten) = (row.get(2)?, row.get(3)?);
            Ok(Head { incarnation, revision, last_id, forgotten, mark: Mark::None })
        })?;
        let path = self.0.path().display();
        let missing = || Error::Failed(format!("{path} is damaged: its head is missing"));
        let head = head.ok_or_else(missing)?;
        Ok(Head { mark: self.mark(head)?, ..head })
    }

    fn news(&mut self, known: Head) -> Result<News> {
        let head = self.head()?;
        if head == known {
            return Ok(News::none(head));
        }
        let sql = "SELECT id FROM changes WHERE revision > ? AND id >= 0";
        let (logged, mark) = (self.ids(sql, [known.revision])?, self.mark(known)?);
        News::new((known, head), logged, mark, || self.records())
    }

    fn records(&mut self) -> Result<Vec<Record>> {
        let sql = "SELECT name, iif(octet_length(value) <= ?, value) FROM records ORDER BY name";
        self.all(sql, [VALUE_BYTES], |row| {
            Some(Record { name: row.get(0).ok()?, value: bytes(row, 1).to_vec() })
        })
    }

    fn rows(&mut self, ids: &[RowId]) -> Result<Vec<Row>> {
        let sql = "SELECT private IS NOT 0, iif(octet_length(unique_id) <= ?2, unique_id), \
                   iif(octet_length(terms) <= ?2, terms), iif(octet_length(body) <= ?2, body) \
                   FROM objects WHERE id = ?1";
        let read = |id, row: &rusqlite::Row| {
            let (unique_id, body) = (heap::copy(bytes(row, 1))?, heap::copy(bytes(row, 3))?);
            let (private, terms) = (row.get(0).unwrap_or(true), unpack_terms(bytes(row, 2)));
            Ok::<_, Exhausted>(Row { id, private, unique_id, terms, body })
        };
        let (mut rows, mut batch_bytes) = (Vec::new(), 0);
        for &id in ids {
            let row = self.first(sql, (id, VALUE_BYTES), |row| Ok(read(id, row)))?;
            if let Some(row) = row.transpose().at(self.0.path())? {
                batch_bytes += row.body.len();
                rows.push(row);
            }
            if batch_bytes >= BATCH_BYTES {
                break;
            }
        }
        Ok(rows)
    }

    fn search(&mut self, terms: &[Term]) -> Result<Vec<RowId>> {
        let mut ids = Vec::new();
        for &term in terms {
            ids.append(&mut self.ids("SELECT id FROM terms WHERE term = ?", [term])?);
        }
        ids.sort();
        ids.dedup();
        Ok(ids)
    }

    fn list(&mut self, with_private: bool) -> Result<Vec<RowId>> {
        let sql = match with_private {
            true => "SELECT id FROM objects ORDER BY id",
            false => {
                "SELECT id FROM objects INDEXED BY public_objects WHERE private = 0 ORDER BY id"
            }
        };
        match self.ids(sql, []) {
            // The index knows every row too, and so leads past a ruined page to the sound ones.
            Err(Error::Damaged(_)) if with_private => {
                self.ids("SELECT DISTINCT id FROM terms ORDER BY id", [])
            }
            ids => ids,
        }
    }

    fn flaws(&mut self) -> Result<Vec<Error>> {
        let text = |row: &rusqlite::Row| row.get::<_, String>(0).ok().filter(|text| text != "ok");
        let mut flaws = self.all("PRAGMA integrity_check(10)", [], text)?;
        let sql = "SELECT DISTINCT format('row %d is missing', id) FROM terms \
                   WHERE id NOT IN (SELECT id FROM objects)";
        flaws.extend(self.all(sql, [], text)?);
        let sql = "SELECT format('searches can miss row %d', id) FROM objects \
                   LEFT JOIN (SELECT id, unhex(group_concat(format('%016X', term), '' ORDER BY term)) \
                   AS indexed FROM terms GROUP BY id) USING (id) \
                   WHERE terms IS NOT coalesce(indexed, x'')";
        flaws.extend(self.all(sql, [], text)?);
        let path = self.0.path().display();
        let escaped = flaws.iter().map(|flaw| crate::text::escape(flaw.as_bytes()));
        Ok(escaped.map(|flaw| Error::Damaged(format!("{path} is damaged: {flaw}"))).collect())
    }
}

impl<L: Lease> Tables for Queries<L> {
    fn put_record(&mut self, name: &str, value: &[u8]) -> Result<()> {
        self.execute("INSERT OR REPLACE INTO records VALUES (?, ?)", (name, value)).map(drop)
    }

    fn remove_record(&mut self, name: &str) -> Result<()> {
        self.execute("DELETE FROM records WHERE name = ?", [name]).map(drop)
    }

    fn insert(&mut self, row: &Row) -> Result<()> {
        let values = params![row.id, row.private, row.unique_id, pack_terms(&row.terms), row.body];
        self.execute("INSERT INTO objects VALUES (?, ?, ?, ?, ?)", values)?;
        for &term in &row.terms {
            self.execute("INSERT OR IGNORE INTO terms VALUES (?, ?)", (term, row.id))?;
        }
        Ok(())
    }

    fn remove(&mut self, id: RowId) -> Result<bool> {
        let sql = "SELECT iif(octet_length(terms) <= ?2, terms) FROM objects WHERE id = ?1";
        let indexed = self.first(sql, (id, VALUE_BYTES), |row| Ok(unpack_terms(bytes(row, 0))))?;
        for term in indexed.unwrap_or_default() {
            self.execute("DELETE FROM terms WHERE term = ? AND id = ?", (term, id))?;
        }
        Ok(self.execute("DELETE FROM objects WHERE id = ?", [id])? > 0)
    }

    fn remove_all(&mut self) -> Result<()> {
        ["DELETE FROM objects", "DELETE FROM terms", "DELETE FROM records"]
            .into_iter()
            .try_for_each(|sql| self.execute(sql, []).map(drop))
    }

    fn commit(self, head: Head, entries: &[i64]) -> Result<()> {
        let Head { incarnation, revision, last_id, forgotten, .. } = head;
        let sql = "UPDATE head SET incarnation = ?, revision = ?, last_id = ?, forgotten = ?";
        self.execute(sql, (incarnation, revision, last_id, forgotten))?;
        self.execute("DELETE FROM changes WHERE revision < ?", [forgotten])?;
        for &entry in entries {
            self.execute("INSERT OR IGNORE INTO changes VALUES (?, ?)", (revision, entry))?;
        }
        self.0.commit()
    }
}
