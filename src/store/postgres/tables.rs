//! The queries.

use std::collections::BTreeMap;

use super::client::Value::{self, Bytes, Flag, Number, Numbers, Text};
use super::commit;
use super::pool::Lease;
use crate::store::ledger::{Ledger, Tables};
use crate::store::{Changes, Head, Record, Result, Row, RowId, SlotId, Snapshot, Term};
use crate::store::{pack_terms, unpack_terms};

/// Emptying a large token keeps the server silent for this many time limits at most.
const BULK_PATIENCE: u32 = 60;

/// One token's part of the tables, inside a transaction.
pub struct Queries<'a> {
    pub lease: Lease<'a>,
    pub slot: SlotId,
    pub key: i64,
    /// As it was when the transaction began.
    pub ledger: Ledger,
}

/// In every statement here, `$1` is the token's key.
impl Queries<'_> {
    fn with_key<'a>(&self, values: &[Value<'a>]) -> Vec<Value<'a>> {
        [&[Number(self.key)], values].concat()
    }

    fn queue(&mut self, sql: &'static str, values: &[Value]) -> Result<()> {
        let values = self.with_key(values);
        self.lease.with(|it| it.queue(sql, &values))
    }

    /// Sorted here, so that the server can send them as it finds them.
    fn ids(&mut self, sql: &'static str, values: &[Value]) -> Result<Vec<RowId>> {
        let values = self.with_key(values);
        let mut ids = self.lease.with(|it| it.query(sql, &values, |row| row.number(0)))?;
        ids.sort();
        ids.dedup();
        Ok(ids)
    }
}

impl Snapshot for Queries<'_> {
    fn head(&mut self) -> Result<Head> {
        Ok(self.ledger.head)
    }

    fn changes_since(&mut self, revision: i64) -> Result<Option<Changes>> {
        let sql = "SELECT id FROM jeton_changes WHERE token = $1 AND revision > $2";
        let ids = self.ids(sql, &[Number(revision)])?;
        Ok(self.ledger.changes_since(revision, ids))
    }

    fn records(&mut self) -> Result<Vec<Record>> {
        let sql = "SELECT name, value FROM jeton_records WHERE token = $1 ORDER BY name";
        self.lease.with(|it| {
            it.query(sql, &[Number(self.key)], |row| {
                let name = String::from_utf8_lossy(row.bytes(0)).into();
                Ok(Record { name, value: row.bytes(1).into() })
            })
        })
    }

    fn rows(&mut self, ids: &[RowId]) -> Result<Vec<Row>> {
        // As a subquery, each look-up uses the whole key, whatever the statistics say.
        let sql = "SELECT id, private, unique_id, terms, body FROM unnest($2) AS wanted, LATERAL \
                   (SELECT * FROM jeton_objects WHERE token = $1 AND id = wanted LIMIT 1) AS found";
        let rows = self.lease.with(|it| {
            it.query(sql, &[Number(self.key), Numbers(ids)], |row| {
                let (unique_id, body) = (row.bytes(2).into(), row.bytes(4).into());
                let terms = unpack_terms(row.bytes(3));
                Ok(Row { id: row.number(0)?, private: row.flag(1), unique_id, terms, body })
            })
        })?;
        let by_id = BTreeMap::from_iter(rows.into_iter().map(|row| (row.id, row)));
        Ok(ids.iter().filter_map(|id| by_id.get(id).cloned()).collect())
    }

    fn search(&mut self, terms: &[Term]) -> Result<Vec<RowId>> {
        let sql = "SELECT id FROM unnest($2) AS wanted, LATERAL \
                   (SELECT id FROM jeton_terms WHERE token = $1 AND term = wanted OFFSET 0) AS found";
        self.ids(sql, &[Numbers(terms)])
    }

    fn list(&mut self, with_private: bool) -> Result<Vec<RowId>> {
        match with_private {
            true => self.ids("SELECT id FROM jeton_objects WHERE token = $1", &[]),
            false => self.ids("SELECT id FROM jeton_objects WHERE token = $1 AND NOT private", &[]),
        }
    }
}

impl Tables for Queries<'_> {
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
        let values = [Number(*id), Flag(*private), Bytes(unique_id), Bytes(&packed), Bytes(body)];
        self.queue("INSERT INTO jeton_objects VALUES ($1, $2, $3, $4, $5, $6)", &values)?;
        let sql = "INSERT INTO jeton_terms SELECT $1, unnest($2), $3 ON CONFLICT DO NOTHING";
        self.queue(sql, &[Numbers(terms), Number(*id)])
    }

    fn remove(&mut self, id: RowId) -> Result<bool> {
        let sql = "DELETE FROM jeton_objects WHERE token = $1 AND id = $2 RETURNING terms";
        let removed = self.lease.with(|it| it.first(sql, &[Number(self.key), Number(id)]))?;
        for term in removed.iter().flat_map(|row| unpack_terms(row.bytes(0))) {
            let sql = "DELETE FROM jeton_terms WHERE token = $1 AND term = $2 AND id = $3";
            self.queue(sql, &[Number(term), Number(id)])?;
        }
        Ok(removed.is_some())
    }

    fn remove_all(&mut self) -> Result<()> {
        let (key, timeout) = ([Number(self.key)], self.lease.pool.settings().timeout);
        self.lease.with(|it| {
            it.set_patience(timeout.saturating_mul(BULK_PATIENCE));
            it.queue("DELETE FROM jeton_objects WHERE token = $1", &key)?;
            it.queue("DELETE FROM jeton_terms WHERE token = $1", &key)?;
            it.run("DELETE FROM jeton_records WHERE token = $1", &key)?;
            it.set_patience(timeout);
            Ok(())
        })
    }

    fn commit(mut self, ledger: &Ledger, changed: &[RowId]) -> Result<()> {
        let Ledger { head: Head { incarnation, revision }, last_id, forgotten } = *ledger;
        let sql = "UPDATE jeton_tokens SET incarnation = $2, revision = $3, last_id = $4, \
                   forgotten = $5 WHERE token = $1";
        self.queue(sql, &[incarnation, revision, last_id, forgotten].map(Number))?;
        if forgotten != self.ledger.forgotten {
            // The lower bound spares a walk over the entries that await vacuuming.
            let sql = "DELETE FROM jeton_changes WHERE token = $1 AND revision BETWEEN $2 AND $3";
            self.queue(sql, &[self.ledger.forgotten, forgotten].map(Number))?;
        }
        if !changed.is_empty() {
            let sql = "INSERT INTO jeton_changes SELECT $1, $2, unnest($3)";
            self.queue(sql, &[Number(revision), Numbers(changed)])?;
        }
        commit::finish(self.lease, self.slot)
    }
}
