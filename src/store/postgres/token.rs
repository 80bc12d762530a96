//! An open token. Nothing tells it of other hosts' changes, so its stamp moves with the clock.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::client::Value::Number;
use super::hosts::Session;
use super::pool::{Lease, Pool, Trouble};
use super::tables::Queries;
use crate::os;
use crate::store::ledger::{Draft, Ledger};
use crate::store::{Head, Result, SlotId, Snapshot, Store, Transaction};

/// The longest step of the coarse clock.
const CLOCK_STEP: Duration = Duration::from_millis(10);

const LEDGER: &str = "SELECT incarnation, revision, last_id, forgotten, \
    current_setting('transaction_read_only')::bool \
    OR NOT has_table_privilege(tableoid, 'UPDATE') FROM jeton_tokens WHERE token = $1";

pub struct StoredToken {
    pool: Arc<Pool>,
    slot: SlotId,
    key: i64,
    /// How long a stamp lasts. Zero means that every call asks the server.
    stamp_milliseconds: u64,
    is_read_only: AtomicBool,
}

impl StoredToken {
    pub fn open(pool: Arc<Pool>, slot: SlotId, key: i64) -> Result<Self> {
        let stamp_milliseconds = pool.settings().staleness.saturating_sub(CLOCK_STEP).as_millis();
        let stamp_milliseconds = stamp_milliseconds as u64;
        let token = Self { pool, slot, key, stamp_milliseconds, is_read_only: false.into() };
        drop(token.read()?);
        Ok(token)
    }

    fn ledger(&self, session: &mut Session) -> Result<Option<Ledger>, Trouble> {
        let mut ledgers = session.connection.query(LEDGER, &[Number(self.key)], |row| {
            self.is_read_only.store(row.flag(4), Ordering::Relaxed);
            let head = Head { incarnation: row.number(0)?, revision: row.number(1)? };
            Ok(Ledger { head, last_id: row.number(2)?, forgotten: row.number(3)? })
        })?;
        Ok(ledgers.pop())
    }

    fn queries<'a>(&self, (mut lease, ledger): (Lease<'a>, Option<Ledger>)) -> Result<Queries<'a>> {
        lease.in_transaction = true;
        let ledger = ledger.ok_or_else(|| self.pool.gone(self.slot))?;
        Ok(Queries { lease, slot: self.slot, key: self.key, ledger })
    }
}

impl Store for StoredToken {
    fn stamp(&self) -> Option<u64> {
        let period = os::coarse_milliseconds().checked_div(self.stamp_milliseconds)?;
        Some(period + self.pool.commits.load(Ordering::Acquire))
    }

    fn lags(&self) -> bool {
        true
    }

    fn grace(&self) -> Duration {
        self.pool.settings().grace
    }

    fn is_read_only(&self) -> bool {
        self.is_read_only.load(Ordering::Relaxed)
    }

    fn read(&self) -> Result<Box<dyn Snapshot + '_>> {
        let started = self.pool.start(|session| {
            session.connection.queue("BEGIN ISOLATION LEVEL REPEATABLE READ", &[])?;
            self.ledger(session)
        })?;
        Ok(Box::new(self.queries(started)?))
    }

    fn write(&self) -> Result<Box<dyn Transaction + '_>> {
        let started = self.pool.start_writing(self.slot, |session| self.ledger(session))?;
        let tables = self.queries(started)?;
        if self.is_read_only() {
            let cause = format!("this user cannot write to {}", self.location());
            return Err(crate::store::Error::ReadOnly(cause));
        }
        let ledger = tables.ledger;
        Ok(Box::new(Draft::of_existing(tables, ledger)))
    }

    fn location(&self) -> String {
        self.pool.place(self.slot)
    }

    fn disconnect(&self) {
        self.pool.disconnect();
    }
}
