//! Tokens in a PostgreSQL database. `docs/postgresql.md` is the manual, and
//! `docs/format-store.md` describes the tables.

mod client;
mod commit;
mod ejection;
mod hosts;
mod news;
mod pool;
mod schema;
mod tables;
mod token;

use std::sync::Arc;

pub use self::client::Url;
use self::client::Value::Number;
use self::pool::{Lease, Pool, Purpose};
use self::schema::TokenRowKey;
use self::tables::Queries;
use self::token::StoredToken;
use super::draft::{Draft, Tables, random_id};
use super::{
    Catalog, Error, Head, Held, Incarnation, Listing, Moves, Result, SlotId, Store, Transaction,
};
use crate::config::PostgresSettings;

pub struct Database(Arc<Pool>);

impl Database {
    /// Only checks the URL: connections are made on demand.
    pub fn new(url: &str, settings: &PostgresSettings) -> Result<Self> {
        let url = Url::parse(url)
            .map_err(|cause| Error::Failed(format!("the store's URL is not usable: {cause}")))?;
        Ok(Self(Arc::new(Pool::new(url, settings.clone()))))
    }

    fn token(&self, slot: SlotId) -> Result<StoredToken> {
        let token = find_token(&mut self.0.start(Purpose::Read)?, slot)?;
        let (key, _) = token.ok_or_else(|| self.0.gone(slot))?;
        StoredToken::open(self.0.clone(), slot, key)
    }
}

impl Catalog for Database {
    fn listing(&self) -> Result<Listing> {
        let mut lease = self.0.start(Purpose::Read)?;
        if schema::exists(&mut lease)? { ejection::listing(&mut lease) } else { Ok(Listing::new()) }
    }

    fn moves(&self, slot: SlotId) -> Result<Moves> {
        let mut lease = self.0.start(Purpose::Read)?;
        if !schema::exists(&mut lease)? {
            return Ok(Moves::default());
        }
        ejection::moves(&mut lease, slot)
    }

    fn set_ejected(&self, slot: SlotId, ejected: bool) -> Result<bool> {
        ejection::set_ejected(self.token(slot)?.begin_write()?, ejected)
    }

    fn open(&self, slot: SlotId) -> Result<Box<dyn Store>> {
        Ok(Box::new(self.token(slot)?))
    }

    fn create(&self, slot: SlotId) -> Result<Box<dyn Transaction + '_>> {
        schema::create(&self.0)?;
        let mut lease = self.0.start(Purpose::Write(slot.into()))?;
        if find_token(&mut lease, slot)?.is_some() {
            return Err(Error::Exists(format!("{} exists already", self.0.place(slot))));
        }
        let key = TokenRowKey(random_id()?);
        let sql = "INSERT INTO jeton_tokens VALUES ($1, $2, 0, 0, 0, 0)";
        lease.with(|it| it.run(sql, &[Number(key.0), Number(slot.into())]))?;
        let tables = Queries { lease, slot, key, head: Head::UNCOMMITTED, _turn: None };
        Ok(Box::new(Draft::of_new(tables)?))
    }

    fn incarnation(&self, slot: SlotId) -> Option<Incarnation> {
        let token = find_token(&mut self.0.start(Purpose::Read).ok()?, slot);
        token.ok()?.map(|(_, incarnation)| incarnation)
    }

    fn delete(&self, slot: SlotId, incarnation: Option<Incarnation>) -> Result<()> {
        let mut lease = self.0.start(Purpose::Write(slot.into()))?;
        let (key, found) = find_token(&mut lease, slot)?.ok_or_else(|| self.0.gone(slot))?;
        if Some(found) != incarnation {
            return Err(Error::replaced(self.0.place(slot)));
        }
        let mut tables = Queries { lease, slot, key, head: Head::UNCOMMITTED, _turn: None };
        tables.remove_all()?;
        let mut lease = tables.lease;
        lease
            .with(|it| it.queue("DELETE FROM jeton_changes WHERE token = $1", &[Number(key.0)]))?;
        lease.with(|it| it.queue("DELETE FROM jeton_tokens WHERE token = $1", &[Number(key.0)]))?;
        commit::finish(lease, slot)
    }

    fn lock(&self) -> Result<Box<dyn Held + '_>> {
        let lease = self.0.start(Purpose::Write(pool::CATALOG_LOCK))?;
        // In a lent transaction, the lock lasts as long as that does.
        Ok(Box::new(Some(lease).filter(|it| !it.is_lent)))
    }

    fn location(&self) -> String {
        self.0.location.clone()
    }

    fn disconnect(&self) {
        self.0.disconnect();
    }
}

/// The key and the incarnation of the token in a slot.
fn find_token(lease: &mut Lease, slot: SlotId) -> Result<Option<(TokenRowKey, Incarnation)>> {
    if !schema::exists(lease)? {
        return Ok(None);
    }
    let sql = "SELECT token, incarnation FROM jeton_tokens WHERE slot = $1";
    let read = |row: client::Fields| Ok((TokenRowKey(row.number(0)?), Incarnation(row.number(1)?)));
    Ok(lease.with(|it| it.query(sql, &[Number(slot.into())], read))?.pop())
}
