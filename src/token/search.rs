//! Narrows a search to the rows worth unsealing.

use std::sync::Arc;

use super::index::{self, Lookup};
use super::{Token, TokenKeys, TokenObjects};
use crate::error::Result;
use crate::object::Attributes;
use crate::os::Wipe;
use crate::store::RowId;

/// So few rows are quicker to unseal than to narrow down.
const FEW: usize = 8;
/// A class can cover most of the token, so only more rows than this justify listing it.
const MANY: usize = 256;

/// Every row that may match, in rising order.
pub(crate) fn candidates(
    token: &Token,
    template: &Attributes,
    keys: Option<&TokenKeys>,
) -> Result<Arc<[RowId]>> {
    if token.store().lags() {
        if let Some(rows) = cached_match(token, template, keys) {
            return Ok(rows);
        }
        // Another host may just have made what is wanted.
        token.confirm()?;
    }
    let mut narrowed: Option<Arc<[RowId]>> = None;
    for lookup in index::lookups(template) {
        let enough = if matches!(lookup, Lookup::Class(_)) { MANY } else { FEW };
        narrowed = Some(match narrowed {
            Some(rows) if rows.len() <= enough => return Ok(rows),
            Some(rows) => {
                let others = look_up(token, lookup, keys)?;
                rows.iter().copied().filter(|id| others.binary_search(id).is_ok()).collect()
            }
            None => look_up(token, lookup, keys)?,
        });
    }
    match narrowed {
        Some(rows) => Ok(rows),
        None => Ok(TokenObjects::of(token, keys).rows()?.0.into()),
    }
}

/// The cached result of the template's most selective look-up, if a cached object in it matches.
fn cached_match(
    token: &Token,
    template: &Attributes,
    keys: Option<&TokenKeys>,
) -> Option<Arc<[RowId]>> {
    let search = (index::lookups(template).next()?.digest(), keys.is_some());
    let cache = &mut token.view().lock().cache;
    let rows = cache.search_result(&search)?;
    let matches = |id: &RowId| cache.object(*id).is_some_and(|object| object.matches(template));
    rows.iter().any(matches).then_some(rows)
}

fn look_up(token: &Token, lookup: Lookup, keys: Option<&TokenKeys>) -> Result<Arc<[RowId]>> {
    let search @ (digest, _) = (lookup.digest(), keys.is_some());
    if let Some(rows) = token.view().lock().cache.search_result(&search) {
        return Ok(rows);
    }
    let mut terms = vec![index::term(&digest, None)];
    terms.extend(keys.map(|keys| Wipe::Shallow.after(|| index::term(&digest, Some(keys)))));
    let (mut snapshot, head) = token.read()?;
    let rows = snapshot.search(&terms)?.into();
    drop(snapshot);
    token.view().cache_if_current(head, |cache| cache.insert_search_result(search, &rows));
    Ok(rows)
}
