//! Ejecting a token. Its moves are an entry in its log of changes, under a revision that no reader
//! asks for. So they need no new table or privilege, and every release deletes them with the token.

use super::client::Value::Number;
use super::commit;
use super::pool::Lease;
use super::tables::Queries;
use crate::store::draft::Draft;
use crate::store::{Listing, Moves, Result, SlotId, Transaction};

pub(crate) fn listing(lease: &mut Lease) -> Result<Listing> {
    // A lent transaction would show the token that it has yet to commit.
    let sql = "SELECT slot, (SELECT coalesce(max(id), 0) FROM jeton_changes \
               WHERE token = it.token AND revision = -1) \
               FROM jeton_tokens AS it WHERE (incarnation, revision) <> (0, 0)";
    let rows = lease.with(|it| it.query(sql, &[], |row| Ok((row.number(0)?, row.number(1)?))))?;
    let entry = |(slot, moves): (i64, i64)| {
        Some((SlotId::new(slot.try_into().ok()?).ok()?, Moves(moves as u64)))
    };
    Ok(rows.into_iter().filter_map(entry).collect())
}

pub(crate) fn moves(lease: &mut Lease, slot: SlotId) -> Result<Moves> {
    let sql = "SELECT coalesce(max(id), 0) FROM jeton_changes \
               WHERE token = (SELECT token FROM jeton_tokens WHERE slot = $1) AND revision = -1";
    let moves = lease.with(|it| it.query(sql, &[Number(slot.into())], |row| row.number(0)))?.pop();
    Ok(Moves(moves.unwrap_or(0) as u64))
}

/// `tables` are in a write transaction.
pub(crate) fn set_ejected(mut tables: Queries, ejected: bool) -> Result<bool> {
    let Some(next) = moves(&mut tables.lease, tables.slot)?.towards(ejected) else {
        return Ok(false);
    };
    let values = [Number(tables.key.0), Number(next.0 as i64)];
    tables.lease.with(|it| {
        it.queue("DELETE FROM jeton_changes WHERE token = $1 AND revision = -1", &values[..1])?;
        it.queue("INSERT INTO jeton_changes VALUES ($1, -1, $2)", &values)
    })?;
    if !ejected {
        return commit::finish(tables.lease, tables.slot).map(|()| true);
    }
    let head = tables.head;
    let mut transaction = Box::new(Draft::of_existing(tables, head, head.last_id)?);
    transaction.renew()?;
    transaction.commit().map(|()| true)
}
