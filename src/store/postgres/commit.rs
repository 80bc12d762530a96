//! The end of a write transaction.
//!
//! A commit whose answer is lost may or may not have happened. It is never sent again. Each
//! leaves a receipt instead, which is looked for on whichever server answers next; a
//! transaction ID would not do, since a promoted standby can give out the same one again.

use std::time::{Duration, Instant};

use super::client::Value::Number;
use super::client::{self, Fault};
use super::hosts::Session;
use super::pool::{Lease, Pool, Purpose};
use crate::os::gate;
use crate::store::{Error, Result, SlotId};

const RETRY_PAUSE: Duration = Duration::from_millis(50);

const WRITE_RECEIPT: &str = "INSERT INTO jeton_receipts VALUES ($1, $2, now()) \
                             ON CONFLICT (session) DO UPDATE SET commits = $2, written = now()";
const DROP_OLD_RECEIPTS: &str = "DELETE FROM jeton_receipts WHERE session IN (SELECT session \
    FROM jeton_receipts WHERE written < now() - interval '1 hour' FOR UPDATE SKIP LOCKED)";

pub(crate) fn finish(mut lease: Lease, slot: SlotId) -> Result<()> {
    let pool = lease.pool;
    queue_receipt(lease.session()).map_err(|fault| lease.fail(fault))?;
    let receipt = (lease.session().key, lease.session().commits);
    let outcome = match lease.commit() {
        Ok(()) => Ok(()),
        Err(refusal @ Fault::Refused { .. }) => Err(lease.fail(refusal)),
        Err(loss) => {
            let cause = lease.fail(loss);
            drop(lease);
            resolve(pool, slot, receipt, cause)
        }
    };
    pool.count_commit();
    outcome
}

fn queue_receipt(session: &mut Session) -> client::Result<()> {
    if session.commits == 0 {
        session.connection.queue(DROP_OLD_RECEIPTS, &[])?;
    }
    session.commits += 1;
    session.connection.queue(WRITE_RECEIPT, &[Number(session.key), Number(session.commits)])
}

fn resolve(pool: &Pool, slot: SlotId, receipt: (i64, i64), cause: Error) -> Result<()> {
    let started = Instant::now();
    loop {
        let verdict = match find_receipt(pool, slot, receipt) {
            Ok(true) => return Ok(()),
            Ok(false) => "the change was not made",
            Err(_) if started.elapsed() < pool.settings().timeout => {
                gate::sleep(RETRY_PAUSE);
                continue;
            }
            Err(_) => "it is not known whether the change was made",
        };
        return Err(Error::Failed(format!("{cause}; {verdict}")));
    }
}

fn find_receipt(pool: &Pool, slot: SlotId, (key, commits): (i64, i64)) -> Result<bool> {
    // Once this has the slot's lock, the doubtful transaction is over, one way or the other.
    let mut lease = pool.start(Purpose::Write(slot.into()))?;
    let sql = "SELECT FROM jeton_receipts WHERE session = $1 AND commits >= $2";
    let found = lease.with(|it| it.first(sql, &[Number(key), Number(commits)]))?.is_some();
    // The answer counts only once a later commit is confirmed: a standby that has this one has
    // the earlier one too, and a server that takes it is no standby that is behind.
    let confirmed = queue_receipt(lease.session()).and_then(|()| lease.commit());
    confirmed.map(|()| found).map_err(|fault| lease.fail(fault))
}
