//! The queries.

use super::client::Value::{self, Bytes, Flag, Number, Numbers, Text};
use super::commit;
use super::news::{self, NewsQuery};
use super::pool::Lease;
use super::schema::TokenRowKey;
use crate::os::Turn;
use crate::store::draft::Tables;
use crate::store::row::{BATCH_BYTES, pack_terms, unpack_terms};
use crate::store::{Head, News, Record, Result, Row, RowId, SlotId, Snapshot, Term, question};

/// Emptying a large token keeps the server silent for this many time limits at most.
const BULK_TIME_LIMITS: u32 = 60;

/// One token's part of the tables, inside a transaction.
pub(crate) struct Queries<'a> {
    pub(crate) lease: Lease<'a>,
    pub(crate) slot: SlotId,
    pub(crate) key: TokenRowKey,
    /// As it was when the transaction began.
    pub(crate) head: Head,
    pub(crate) _turn: Option<Turn<'a>>,
}

/// In every statement here, `$1` is the token's key.
impl Queries<'_> {
    fn with_key<'a>(&self, values: &[Value<'a>]) -> Vec<Value<'a>> {
        [&[Number(self.key.0)], values].concat()
    }

    fn queue(&mut self, sql: &'static str, values: &[Value]) -> Result<()> {
        let values = self.with_key(values);
        self.lease.with(|it| it.queue(sql, &values))
    }

    /// Sorted here, so that the server can send them as it finds them.
    fn ids(&mut self, sql: &'static str, values: &[Value]) -> Result<Vec<RowId>> {
        let values = self.with_key(values);
        let mut ids =
            self.lease.with(|it| it.query(sql, &values, |row| row.number(0).map(RowId)))?;
        ids.sort();
        ids.dedup();
        Ok(ids)
    }
}

fn numbers(terms: &[Term]) -> Vec<i64> {
    terms.iter().map(|term| term.0).collect()
}

impl Snapshot for Queries<'_> {
    fn head(&mut self) -> Result<Head> {
        Ok(self.head)
    }

    fn news(&mut self, known: Head) -> Result<News> {
        if self.head == known {
            return Ok(News::none(known));
        }
        let query = NewsQuery::new(self.key, known);
        let answers = self.lease.with(|it| question::wait(it.batch(&query.statements())))?;
        query.interpret(self.head, &answers)
    }

    fn records(&mut self) -> Result<Vec<Record>> {
        self.lease
            .with(|it| it.query(news::RECORDS, &[Number(self.key.0)], |row| Ok(news::record(&row))))
    }

    fn rows(&mut self, ids: &[RowId]) -> Result<Vec<Row>> {
        // As a subquery, each look-up uses the whole key, whatever the statistics say.
        let sql = "SELECT id, private, unique_id, terms, body FROM (SELECT found.*, place, \
            sum(octet_length(body)) OVER (ORDER BY place) - octet_length(body) AS bytes_before \
            FROM unnest($2) WITH ORDINALITY AS asked (wanted, place), LATERAL \
            (SELECT * FROM jeton_objects WHERE token = $1 AND id = wanted LIMIT 1) AS found) AS it \
            WHERE bytes_before < $3 ORDER BY place";
        let ids = Vec::from_iter(ids.iter().map(|id| id.0));
        let values = [Number(self.key.0), Numbers(&ids), Number(BATCH_BYTES as i64)];
        self.lease.with(|it| {
            it.query(sql, &values, |row| {
                let (unique_id, body) = (row.bytes(2).into(), row.bytes(4).into());
                let terms = unpack_terms(row.bytes(3));
                Ok(Row { id: RowId(row.number(0)?), private: row.flag(1), unique_id, terms, body })
            })
        })
    }

    fn search(&mut self, terms: &[Term]) -> Result<Vec<RowId>> {
        let sql = "SELECT id FROM unnest($2) AS wanted, LATERAL \
                   (SELECT id FROM jeton_terms WHERE token = $1 AND term = wanted OFFSET 0) AS found";
        self.ids(sql, &[Numbers(&numbers(terms))])
    }

    fn list(&mut self, with_private: bool) -> Result<Vec<RowId>> {
        match with_private {
            true => self.ids("SELECT id FROM jeton_objects WHERE token = $1", &[]),
            false => self.ids("SELECT id FROM jeton_objects WHERE token = $1 AND NOT private", &[]),
        }
    }
}

impl Tables for Queries<'_> {
    fn lend(&mut self, work: &mut dyn FnMut()) {
        self.lease.lend(work);
    }

    fn put_record(&mut self, name: &str, value: &[u8]) -> Result<()> {
        let sql = "INSERT INTO jeton_records VALUES ($1, $2, $3) \
                   ON CONFLICT (token, name) DO UPDATE SET value = $3";
        self.queue(sql, &[Text(name), Bytes(value)])
    }

    fn remove_record(&mut self, name: &str) -> Result<()> {
        self.queue("DELETE FROM jeton_records WHERE token = $1 AND name = $2", &[Text(name)])
    }

    fn insert(&mut self, row: &Row) -> Result<()> {
        let Row { id, private, unique_id, terms, body } = row;
        let packed = pack_terms(terms);
        let values = [Number(id.0), Flag(*private), Bytes(unique_id), Bytes(&packed), Bytes(body)];
        self.queue("INSERT INTO jeton_objects VALUES ($1, $2, $3, $4, $5, $6)", &values)?;
        let sql = "INSERT INTO jeton_terms SELECT $1, unnest($2), $3 ON CONFLICT DO NOTHING";
        self.queue(sql, &[Numbers(&numbers(terms)), Number(id.0)])
    }

    fn remove(&mut self, id: RowId) -> Result<bool> {
        let sql = "DELETE FROM jeton_objects WHERE token = $1 AND id = $2 RETURNING terms";
        let removed = self.lease.with(|it| it.first(sql, &[Number(self.key.0), Number(id.0)]))?;
        for term in removed.iter().flat_map(|row| unpack_terms(row.bytes(0))) {
            let sql = "DELETE FROM jeton_terms WHERE token = $1 AND term = $2 AND id = $3";
            self.queue(sql, &[Number(term.0), Number(id.0)])?;
        }
        Ok(removed.is_some())
    }

    fn remove_all(&mut self) -> Result<()> {
        let (key, timeout) = ([Number(self.key.0)], self.lease.pool.settings().timeout);
        self.lease.with(|it| {
            it.set_timeout(timeout.saturating_mul(BULK_TIME_LIMITS));
            it.queue("DELETE FROM jeton_objects WHERE token = $1", &key)?;
            it.queue("DELETE FROM jeton_terms WHERE token = $1", &key)?;
            it.run("DELETE FROM jeton_records WHERE token = $1", &key)?;
            it.set_timeout(timeout);
            Ok(())
        })
    }

    fn commit(mut self, head: Head, entries: &[i64]) -> Result<()> {
        let Head { incarnation, revision, last_id, forgotten, .. } = head;
        let sql = "UPDATE jeton_tokens SET incarnation = $2, revision = $3, last_id = $4, \
                   forgotten = $5 WHERE token = $1";
        self.queue(sql, &[incarnation.0, revision.0, last_id.0, forgotten.0].map(Number))?;
        if forgotten != self.head.forgotten {
            // The lower bound spares a walk over the entries that await vacuuming.
            let sql =
                "DELETE FROM jeton_changes WHERE token = $1 AND revision >= $2 AND revision < $3";
            self.queue(sql, &[self.head.forgotten.0, forgotten.0].map(Number))?;
        }
        let sql = "INSERT INTO jeton_changes SELECT $1, $2, unnest($3)";
        self.queue(sql, &[Number(revision.0), Numbers(entries)])?;
        commit::finish(self.lease, self.slot)
    }
}
