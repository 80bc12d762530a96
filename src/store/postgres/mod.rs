//! Tokens in a PostgreSQL database. `docs/postgresql.md` is the manual, and
//! `docs/format-store.md` describes the tables.

mod client;
mod commit;
mod hosts;
mod pool;
mod schema;
mod tables;
mod token;

use std::sync::Arc;

use self::client::Url;
use self::client::Value::Number;
use self::hosts::Session;
use self::pool::{Pool, Trouble};
use self::tables::Queries;
use self::token::StoredToken;
use super::ledger::{Draft, Ledger, Tables, random_id};
use super::{Catalog, Error, MAX_SLOT_ID, Result, SlotId, Store, Transaction};
use crate::config::PostgresSettings;

pub struct Database(Arc<Pool>);

impl Database {
    /// Only checks the URL: connections are made on demand.
    pub fn new(url: &str, settings: &PostgresSettings) -> Result<Self> {
        let url = Url::parse(url)
            .map_err(|cause| Error::Failed(format!("the store's URL is not usable: {cause}")))?;
        Ok(Self(Arc::new(Pool::new(url, settings.clone()))))
    }
}

impl Catalog for Database {
    fn slots(&self) -> Result<Vec<SlotId>> {
        let sql = "SELECT slot FROM jeton_tokens ORDER BY slot";
        let (_, slots) = self.0.start(|session| match schema::exists(session)? {
            true => Ok(session.connection.query(sql, &[], |row| row.number(0))?),
            false => Ok(Vec::new()),
        })?;
        Ok(slots.into_iter().flat_map(SlotId::try_from).filter(|&it| it <= MAX_SLOT_ID).collect())
    }

    fn open(&self, slot: SlotId) -> Result<Box<dyn Store>> {
        let (_, key) = self.0.start(|session| key_in(session, slot))?;
        let key = key.ok_or_else(|| self.0.gone(slot))?;
        Ok(Box::new(StoredToken::open(self.0.clone(), slot, key)?))
    }

    fn create(&self, slot: SlotId) -> Result<Box<dyn Transaction + '_>> {
        super::check_slot(slot)?;
        self.0.start(schema::create)?;
        let (mut lease, taken) = self.0.start_writing(slot, |session| key_in(session, slot))?;
        if taken.is_some() {
            return Err(Error::Exists(format!("{} exists already", self.0.place(slot))));
        }
        let (key, ledger) = (random_id()?, Ledger::new()?);
        let sql = "INSERT INTO jeton_tokens VALUES ($1, $2, 0, 0, 0, 0)";
        lease.with(|it| it.run(sql, &[Number(key), Number(slot.into())]))?;
        Ok(Box::new(Draft::of_new(Queries { lease, slot, key, ledger }, ledger)))
    }

    fn delete(&self, slot: SlotId) -> Result<()> {
        let (lease, key) = self.0.start_writing(slot, |session| key_in(session, slot))?;
        let key = key.ok_or_else(|| self.0.gone(slot))?;
        let mut tables = Queries { lease, slot, key, ledger: Ledger::new()? };
        tables.remove_all()?;
        let mut lease = tables.lease;
        lease.with(|it| it.queue("DELETE FROM jeton_changes WHERE token = $1", &[Number(key)]))?;
        lease.with(|it| it.queue("DELETE FROM jeton_tokens WHERE token = $1", &[Number(key)]))?;
        commit::finish(lease, slot)
    }

    fn location(&self) -> String {
        self.0.location.clone()
    }

    fn disconnect(&self) {
        self.0.disconnect();
    }
}

/// The key of the token in a slot. No other token ever has the same.
fn key_in(session: &mut Session, slot: SlotId) -> Result<Option<i64>, Trouble> {
    if !schema::exists(session)? {
        return Ok(None);
    }
    let sql = "SELECT token FROM jeton_tokens WHERE slot = $1";
    Ok(session.connection.query(sql, &[Number(slot.into())], |row| row.number(0))?.pop())
}
