//! An open token. Nothing tells it of other hosts' changes, so its stamp moves with the clock.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::client::Value::Number;
use super::client::{Answers, Statement};
use super::news::{self, NewsQuery};
use super::pool::{Lease, Pool, Purpose};
use super::schema::TokenRowKey;
use super::tables::Queries;
use crate::os::{self, Queue, Turn};
use crate::store::draft::Draft;
use crate::store::question::{self, Question};
use crate::store::{Error, Head, News, Result, SlotId, Snapshot, Store, Transaction};

/// The longest step of the coarse clock.
const CLOCK_STEP: Duration = Duration::from_millis(10);

pub(crate) struct StoredToken {
    token_row: Arc<TokenRow>,
    /// How long a stamp lasts. Zero means that every call asks the server.
    stamp_milliseconds: u64,
    /// This process's writers queue here, rather than each in a session of its own.
    writers: Queue,
}

/// The token's row in `jeton_tokens`, and what the last look at it showed.
struct TokenRow {
    pool: Arc<Pool>,
    slot: SlotId,
    key: TokenRowKey,
    is_read_only: AtomicBool,
    is_demoted: AtomicBool,
}

impl TokenRow {
    /// Reads the head, and then runs `more`.
    async fn begin(
        &self,
        purpose: Purpose,
        more: &[Statement<'_>],
    ) -> Result<(Lease<'_>, Head, Answers)> {
        let key = [Number(self.key.0)];
        let statements = [&[(news::HEAD, &key[..])], more].concat();
        let (mut lease, answers) = self.pool.begin(purpose, &statements).await?;
        let row = answers[0].first().ok_or_else(|| self.pool.gone(self.slot))?;
        let (head, may_only_read) = news::head(row).map_err(|fault| lease.fail(fault))?;
        let (hosts, is_on_read_only) = (&self.pool.hosts, lease.is_read_only);
        // Otherwise a write is worth trying, since it looks for a writable server.
        let is_read_only = may_only_read || is_on_read_only && !hosts.expects_writable();
        self.is_read_only.store(is_read_only, Ordering::Relaxed);
        self.is_demoted.store(is_on_read_only && hosts.insists_on_writable(), Ordering::Relaxed);
        if matches!(purpose, Purpose::Write(_)) && (may_only_read || is_on_read_only) {
            let place = self.pool.place(self.slot);
            return Err(Error::ReadOnly(match is_on_read_only {
                true => format!("the server of {place} is read-only"),
                false => format!("this user cannot write to {place}"),
            }));
        }
        Ok((lease, head, answers))
    }

    /// Unlike a snapshot, this leaves no transaction open on the server, so the caller may stop
    /// waiting for it.
    async fn ask(self: Arc<Self>, known: Head) -> Result<News> {
        if self.begin(Purpose::ReadOnce, &[]).await?.1 == known {
            return Ok(News::none(known));
        }
        let query = NewsQuery::new(self.key, known);
        let (_, head, answers) = self.begin(Purpose::ReadOnce, &query.statements()).await?;
        query.interpret(head, &answers)
    }
}

impl StoredToken {
    pub(crate) fn open(pool: Arc<Pool>, slot: SlotId, key: TokenRowKey) -> Result<Self> {
        let stamp_milliseconds = pool.settings().staleness.saturating_sub(CLOCK_STEP).as_millis();
        let token_row =
            TokenRow { pool, slot, key, is_read_only: false.into(), is_demoted: false.into() };
        question::wait(token_row.begin(Purpose::ReadOnce, &[]))?;
        let (token_row, writers) = (token_row.into(), Queue::new(1));
        Ok(Self { token_row, stamp_milliseconds: stamp_milliseconds as u64, writers })
    }

    pub(crate) fn begin_write(&self) -> Result<Queries<'_>> {
        let turn = self.wait_for_writers()?;
        self.queries(Purpose::Write(self.token_row.slot.into()), Some(turn))
    }

    fn queries<'a>(&'a self, purpose: Purpose, turn: Option<Turn<'a>>) -> Result<Queries<'a>> {
        let (lease, head, _) = question::wait(self.token_row.begin(purpose, &[]))?;
        Ok(Queries { lease, slot: self.token_row.slot, key: self.token_row.key, head, _turn: turn })
    }

    /// Waits as long as earlier writers keep committing. If one of them has found the server
    /// unreachable, this fails too rather than wait out the same time limit again.
    fn wait_for_writers(&self) -> Result<Turn<'_>> {
        let (pool, mut seen) = (&self.token_row.pool, None);
        let (asked, timeout) = (Instant::now(), pool.settings().timeout);
        let turn = self.writers.wait_while(|| {
            let commits = Some(pool.commits.load(Ordering::Acquire));
            if std::mem::replace(&mut seen, commits) == commits { Duration::ZERO } else { timeout }
        });
        pool.check_reachable_since(asked)?;
        turn.ok_or_else(|| {
            let place = self.location();
            Error::Failed(format!("{place}: earlier writes did not end within {timeout:?}"))
        })
    }
}

impl Store for StoredToken {
    fn stamp(&self) -> Option<u64> {
        let period = os::coarse_milliseconds().checked_div(self.stamp_milliseconds)?;
        Some(period + self.token_row.pool.commits.load(Ordering::Acquire))
    }

    fn lags(&self) -> bool {
        true
    }

    fn grace(&self) -> Duration {
        self.token_row.pool.settings().grace
    }

    fn is_read_only(&self) -> bool {
        self.token_row.is_read_only.load(Ordering::Relaxed)
    }

    fn is_demoted(&self) -> bool {
        self.token_row.is_demoted.load(Ordering::Relaxed)
    }

    fn read(&self) -> Result<Box<dyn Snapshot + '_>> {
        Ok(Box::new(self.queries(Purpose::Read, None)?))
    }

    fn ask(&self, known: Head) -> Question {
        let news = self.token_row.clone().ask(known);
        match self.token_row.pool.has_lent() {
            // A question that is left open would keep the session.
            true => Box::pin(std::future::ready(question::wait(news))),
            false => Box::pin(news),
        }
    }

    fn write(&self) -> Result<Box<dyn Transaction + '_>> {
        let tables = self.begin_write()?;
        let head = tables.head;
        Ok(Box::new(Draft::of_existing(tables, head, head.last_id)?))
    }

    fn location(&self) -> String {
        self.token_row.pool.place(self.token_row.slot)
    }

    fn disconnect(&self) {
        self.token_row.pool.disconnect();
    }
}
