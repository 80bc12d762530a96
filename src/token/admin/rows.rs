//! Going through all of a token's rows.

use crate::error::Result;
use crate::store::{Row, RowId, Snapshot};

/// A callback that gets the number of objects done and the total.
pub(crate) type Progress<'a> = &'a mut dyn FnMut(usize, usize);

/// Reads a batch at a time, so that memory does not grow with the token.
pub(crate) fn each_row<S: Snapshot + ?Sized>(
    snapshot: &mut S,
    ids: &[RowId],
    progress: Progress,
    mut visit: impl FnMut(&mut S, Row) -> Result<()>,
) -> Result<()> {
    let mut rest = ids;
    while !rest.is_empty() {
        for row in snapshot.next_rows(&mut rest)? {
            visit(snapshot, row)?;
        }
        progress(ids.len() - rest.len(), ids.len());
    }
    Ok(())
}
