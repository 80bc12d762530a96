//! Objects as rows: sealed if private, and checksummed otherwise.

use cryptoki_sys::*;

use super::{Identity, TokenKeys, index, record};
use crate::codec::Writer;
use crate::error::Result;
use crate::heap;
use crate::object::Object;
use crate::store::{Row, RowId, Term};

/// `keys` are needed for a private object.
pub(crate) fn seal(
    id: RowId,
    object: &Object,
    identity: &Identity,
    keys: Option<&TokenKeys>,
) -> Result<Row> {
    let private = object.is_private();
    let keys = keys_for(private, keys)?;
    let (unique_id, terms) = (object.unique_id().to_vec(), terms(object, keys));
    let mut row = Row { id, private, unique_id, terms, body: Vec::new() };
    let mut writer = Writer::default();
    object.encode_with_secrets(&mut writer);
    let (context, content) = (context(&row, identity), &*writer.try_written()?);
    row.body = match keys {
        Some(keys) => keys.rows().seal(&context, content)?,
        None => heap::concat([content, &record::checksum(&context, content)])?,
    };
    Ok(row)
}

pub(crate) fn open(row: &Row, identity: &Identity, keys: Option<&TokenKeys>) -> Result<Object> {
    ensure!(row.unique_id.len() <= 1024, CKR_DEVICE_ERROR, "its unique ID is too long");
    let context = context(row, identity);
    let object = match keys_for(row.private, keys)? {
        Some(keys) => match keys.rows().open(&context, &row.body)? {
            Some(content) => Object::decode(&content)?,
            None => refuse!(CKR_DEVICE_ERROR, "its seal is broken"),
        },
        None => Object::decode(record::strip_checksum(&context, &row.body)?)?,
    };
    ensure!(
        object.is_token() && object.is_private() == row.private,
        CKR_DEVICE_ERROR,
        "its content disagrees with its row"
    );
    Ok(object)
}

/// In rising order, and without repeats.
pub(crate) fn terms(object: &Object, keys: Option<&TokenKeys>) -> Vec<Term> {
    let keys = keys.filter(|_| object.is_private());
    let mut terms: Vec<_> =
        index::lookups(object).map(|lookup| index::term(&lookup.digest(), keys)).collect();
    terms.sort_unstable();
    terms.dedup();
    terms
}

fn keys_for(private: bool, keys: Option<&TokenKeys>) -> Result<Option<&TokenKeys>> {
    ensure!(!private || keys.is_some(), CKR_USER_NOT_LOGGED_IN, "a private object needs a PIN");
    Ok(keys.filter(|_| private))
}

/// Ties the body to its token and its place, so that rows cannot be swapped.
fn context(row: &Row, identity: &Identity) -> Vec<u8> {
    [&identity.id[..], &row.id.0.to_be_bytes(), &[row.private.into()], &row.unique_id].concat()
}
