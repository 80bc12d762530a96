//! Looking for damage in a token, and discarding damaged objects.

use cryptoki_sys::*;

use super::rows::{Progress, each_row};
use crate::error::{Error, Result};
use crate::object::Object;
use crate::store::{Row, RowId, Snapshot};
use crate::token::record::Records;
use crate::token::{Token, TokenKeys, TokenObjects, WriteTurn, index, row};

/// What [`check`] has to say about one row.
pub(crate) enum Finding<'a> {
    Sound(&'a Object),
    /// It is private, and no keys were given.
    Sealed,
    Damaged(Error),
}

/// Reports on every object, and returns the damage to the token's records and its file.
pub(crate) fn check(
    token: &Token,
    keys: Option<&TokenKeys>,
    progress: Progress,
    report: &mut dyn FnMut(RowId, Finding),
) -> Result<Vec<Error>> {
    let (mut snapshot, _) = token.read()?;
    let ids = snapshot.list(true)?;
    each_row(&mut *snapshot, &ids, progress, |snapshot, row| {
        if row.private && keys.is_none() {
            report(row.id, Finding::Sealed);
            return Ok(());
        }
        match examine(token, snapshot, &row, keys)? {
            Ok(object) => report(row.id, Finding::Sound(&object)),
            Err(damage) => report(row.id, Finding::Damaged(damage)),
        }
        Ok(())
    })?;
    let records = Records::new(snapshot.records()?, token.store().location());
    Ok(records.damage().chain(snapshot.flaws()?.into_iter().map(Error::from)).collect())
}

/// The inner error is the row's damage.
fn examine(
    token: &Token,
    snapshot: &mut dyn Snapshot,
    row: &Row,
    keys: Option<&TokenKeys>,
) -> Result<Result<Object>> {
    match TokenObjects::of(token, keys).unseal(row) {
        Ok(object) if !is_indexed(snapshot, row, &object, keys)? => {
            let (name, place) = (crate::text::escape(object.unique_id()), token.store().location());
            let cause = format_args!("object {name} of {place} is damaged: searches can miss it");
            Ok(Err(Error::refused(CKR_DEVICE_ERROR, cause)))
        }
        Err(error) if error.is_out_of_memory() => Err(error),
        verdict => Ok(verdict),
    }
}

/// Removes rows that [`check`] found damaged, and that no handle can name. It removes
/// none if one has been mended since.
pub(crate) fn discard(token: &Token, ids: &[RowId], keys: Option<&TokenKeys>) -> Result<()> {
    WriteTurn::take(token)?.commit_as(keys, |transaction| {
        each_row(transaction, ids, &mut |_, _| {}, |transaction, row| {
            ensure!(
                examine(token, transaction, &row, keys)?.is_err(),
                CKR_FUNCTION_REJECTED,
                "row {} is sound by now, so nothing was discarded",
                row.id
            );
            Ok(transaction.remove(row.id)?)
        })
    })
}

fn is_indexed(
    snapshot: &mut dyn Snapshot,
    row: &Row,
    object: &Object,
    keys: Option<&TokenKeys>,
) -> Result<bool> {
    let mut stored = row.terms.clone();
    stored.sort_unstable();
    let by_unique_id = index::Lookup::Bytes(CKA_UNIQUE_ID, object.unique_id()).digest();
    let term = index::term(&by_unique_id, keys.filter(|_| row.private));
    Ok(stored == row::terms(object, keys) && snapshot.search(&[term])?.contains(&row.id))
}
