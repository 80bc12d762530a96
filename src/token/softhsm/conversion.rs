//! What one of SoftHSM's tokens becomes. Every process comes to the same identity and the same row
//! for each object, so sessions and handles from before the conversion stay valid after it.

use cryptoki_sys::*;

use super::master_key::Key;
use super::object::{Target, translate};
use super::original::Original;
use crate::config::KdfCost;
use crate::crypto::hash::SHA256;
use crate::error::{Error, Result};
use crate::log::{self, Level};
use crate::object::{Object, Policy};
use crate::store::sqlite::Folder;
use crate::store::{self, Record, Row, RowId};
use crate::token::admin::master_key::NewMasterKey;
use crate::token::credential::Credential;
use crate::token::{Identity, Make, Who, record, row};

pub(super) fn identity(original: &Original) -> Identity {
    let header = &original.header;
    // Whoever can read this can read the new token's record too.
    let hashed = |purpose: &[u8]| {
        let digest = SHA256.digest(&[purpose, &header.serial, &header.so.0].concat());
        *digest.first_chunk::<32>().expect("SHA-256 gives 32 bytes")
    };
    let id = *hashed(b"id").first_chunk().expect("16 of 32 bytes");
    Identity::from_parts(id, &header.label, header.serial, Make::SOFTHSM, hashed(b"state"))
}

/// The identity, and a credential that nothing opens for each PIN that the token has.
pub(super) fn records_before(original: &Original, cost: KdfCost) -> Result<Vec<Record>> {
    let mut records = vec![record::of_identity(&identity(original))];
    for (who, _) in original.header.pins() {
        records.push(record::of_credential(&who.record_name(), &Credential::decoy(cost.into())?));
    }
    Ok(records)
}

pub(super) fn public_rows(original: &Original) -> Result<Vec<Row>> {
    let (identity, mut rows) = (identity(original), Vec::new());
    for (id, object) in objects(original, None)? {
        match object {
            Ok(object) => rows.push(row::seal(id, &object, &identity, None)?),
            Err(error) => {
                let folder = original.folder.display();
                log::write(Level::Error, format_args!("not shown, in {folder}: {error}"));
            }
        }
    }
    Ok(rows)
}

/// The records and rows of the converted token.
pub(super) type Content = (Vec<Record>, Vec<Row>);

/// `None` if `who` has no PIN.
pub(super) fn whole(
    original: &Original,
    cost: KdfCost,
    (who, pin): (&Who, &[u8]),
) -> Result<Option<Content>> {
    let Some(key) = unlock(original, who, pin)? else { return Ok(None) };
    let objects = objects(original, Some(&key)).map_err(|error| unconverted(original, error))?;
    let objects = objects.into_iter().map(|(id, object)| Ok((id, object?)));
    let objects: Vec<_> = objects.collect::<Result<_>>().map_err(|it| unconverted(original, it))?;
    let mut master_key = NewMasterKey::new(identity(original), [(who.clone(), pin, cost.into())])?;
    for (other, blob) in original.header.pins().filter(|(holder, _)| holder != who) {
        master_key.inherit(other, blob, &key, cost.into())?;
    }
    master_key.into_content(&objects).map(Some)
}

/// With no object and no user, for a token that is being initialised again.
pub(super) fn emptied(original: &Original, cost: KdfCost, so_pin: &[u8]) -> Result<Content> {
    unlock(original, &Who::Officer, so_pin)?;
    NewMasterKey::new(identity(original), [(Who::Officer, so_pin, cost.into())])?.into_content(&[])
}

/// With the original's owner and mode. It is no fault if another process has been quicker.
pub(super) fn write(original: &Original, folder: &Folder, (records, rows): &Content) -> Result<()> {
    let slot = original.header.slot;
    let write = || {
        let mut transaction = folder.create_like(slot, original.header_path())?;
        records.iter().try_for_each(|it| transaction.put_record(&it.name, &it.value))?;
        rows.iter().try_for_each(|row| transaction.insert(row))?;
        transaction.commit()
    };
    match write() {
        Err(store::Error::Exists(_)) => return Ok(()),
        written => written?,
    }
    let (from, to) = (original.folder.display(), folder.token_path(slot));
    log::write(Level::Info, format_args!("{from} is converted to {}", to.display()));
    Ok(())
}

fn unlock(original: &Original, who: &Who, pin: &[u8]) -> Result<Option<Key>> {
    let blob = original.header.pins().find(|(holder, _)| holder == who).map(|(_, blob)| blob);
    let wrong = || refusal!(CKR_PIN_INCORRECT, "the PIN of {who} is wrong");
    blob.map(|blob| blob.open(pin).ok_or_else(wrong)).transpose()
}

/// Without `key`, only the public ones.
fn objects(original: &Original, key: Option<&Key>) -> Result<Vec<(RowId, Result<Object>)>> {
    let policy = Policy { strict: false, legacy: true, security_officer: true };
    let files = original.object_files()?;
    let translated = (1..).zip(&files).filter_map(|(id, (name, content))| {
        let target = Target::DropIn { unique_id: &original.unique_id(name) };
        let object = match translate(content, key, policy, target) {
            Ok(translated) => Ok(translated?.object),
            Err(error) => Err(refusal!(CKR_DATA_INVALID, "{name}: {error}")),
        };
        Some((RowId(id), object))
    });
    Ok(translated.collect())
}

fn unconverted(original: &Original, cause: Error) -> Error {
    let folder = original.folder.display();
    refusal!(
        CKR_DEVICE_ERROR,
        "SoftHSM's token in {folder} cannot be converted whole, and is left as it is: {cause}. To \
         go on without what cannot be carried, run `jeton --softhsm migrate softhsm --partial \
         {folder}`"
    )
}
