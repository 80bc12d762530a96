//! The content of saved state: a session's operations, without their keys.

use cryptoki_sys::*;

use super::running::{Digested, Running, Work};
use crate::codec::{Malformed, Reader, Writer};
use crate::crypto;
use crate::error::{Error, Fault, Result};
use crate::mechanism::{Digesting, Operation};
use crate::os::Wipe;
use crate::session::key_use::{Intent, KeyAccess};
use crate::session::{Kind, ObjectHandle};

/// The content is padded to a multiple of this.
const BLOCK_BYTES: usize = 16;
/// A kind is saved as its place in this list.
const SAVABLE: [Kind; 6] =
    [Kind::Encrypt, Kind::Decrypt, Kind::Digest, Kind::Sign, Kind::Verify, Kind::VerifySignature];
const WRONG_KEY: &str = "the key is not the one that the saved operation used";

pub(super) fn encode(operations: &[Running]) -> Result<Writer> {
    let is_recovery = |kind| matches!(kind, Kind::SignRecover | Kind::VerifyRecover);
    ensure!(
        !operations.iter().all(|running| is_recovery(running.kind)),
        CKR_OPERATION_NOT_INITIALIZED,
        "the session runs no operation that has a state to save"
    );
    let mut writer = Writer::default();
    for argument in 0..2 {
        let mut needed = None;
        let users = operations.iter().filter(|running| key_argument(running.kind) == argument);
        for key in users.filter_map(|running| running.key.as_ref()) {
            let fingerprint = key.fingerprint();
            ensure!(
                *needed.get_or_insert(fingerprint) == fingerprint,
                CKR_STATE_UNSAVEABLE,
                "restoring would need two keys in one argument"
            );
        }
        writer.bytes(needed.map_or(&[], |fingerprint| fingerprint));
    }
    writer.size(operations.len());
    for running in operations {
        let place = SAVABLE.iter().position(|kind| *kind == running.kind);
        let (place, operation, signature): (_, &dyn Operation, &[u8]) = match (place, &running.work)
        {
            (Some(place), Work::Digest(digest)) => (place, digest, &[]),
            (Some(place), Work::Stream(operation, signature)) => (place, &**operation, signature),
            _ => refuse!(CKR_STATE_UNSAVEABLE, "a {:?} operation cannot be saved", running.kind),
        };
        writer.u8(place as u8);
        writer.u32(running.mechanism.id as u32);
        writer.bool(running.in_parts);
        writer.u8(running.digested as u8);
        writer.bytes(signature);
        operation.save(&mut writer)?;
    }
    writer.pad(BLOCK_BYTES);
    Ok(writer)
}

/// `given` are the two key arguments of `C_SetOperationState`.
pub(super) fn decode(
    content: &[u8],
    access: &mut KeyAccess,
    given: [ObjectHandle; 2],
) -> Result<Vec<Running>> {
    let mut reader = Reader::new(content);
    let keys = match_keys(access, [reader.bytes()?, reader.bytes()?], given)?;
    let count = reader.size()?;
    if count > SAVABLE.len() {
        return Err(Malformed("it holds more operations than a session can").into());
    }
    let operations = (0..count).map(|_| decode_operation(&mut reader, access, keys));
    let operations = operations.collect::<Result<_>>()?;
    reader.finish_padded(BLOCK_BYTES)?;
    Ok(operations)
}

/// A mechanism checks what it resumes as it checks what it starts with, but here the fault is the
/// state's.
pub(super) fn blame_state(error: Error) -> Error {
    match error.fault() {
        Fault::Malformed(cause) => refusal!(CKR_SAVED_STATE_INVALID, "{cause}"),
        Fault::Crypto(crypto::Error::Invalid(cause)) => {
            refusal!(CKR_SAVED_STATE_INVALID, "{cause}")
        }
        _ => error
            .recode(CKR_MECHANISM_PARAM_INVALID, CKR_SAVED_STATE_INVALID)
            .recode(CKR_DATA_LEN_RANGE, CKR_SAVED_STATE_INVALID),
    }
}

/// Which of the two key arguments has the key: the encryption key, or the authentication key.
fn key_argument(kind: Kind) -> usize {
    if matches!(kind, Kind::Encrypt | Kind::Decrypt) { 0 } else { 1 }
}

fn decode_operation(
    reader: &mut Reader,
    access: &mut KeyAccess,
    keys: [Option<ObjectHandle>; 2],
) -> Result<Running> {
    let kind = SAVABLE.get(usize::from(reader.u8()?));
    let kind = *kind.ok_or(Malformed("an operation is of no known kind"))?;
    let mechanism = access.caller().mechanism(reader.u32()?.into(), kind.flag());
    let mechanism =
        mechanism.map_err(|error| error.recode(CKR_MECHANISM_INVALID, CKR_SAVED_STATE_INVALID))?;
    let (in_parts, family) = (reader.bool()?, mechanism.family);
    let digested = match (reader.u8()?, kind) {
        (0, _) => Digested::Nothing,
        (1, Kind::Digest) => Digested::PrivateKey,
        (2, Kind::Digest) => Digested::OtherKey,
        _ => return Err(Malformed("an operation claims a key that it cannot have absorbed").into()),
    };
    let signature = reader.bytes()?.into();
    // Reading a long hash's state goes further down the stack than opening the seal does.
    let (key, work) = match kind.purpose() {
        None => {
            let wipe = (digested != Digested::Nothing).then_some(Wipe::Deep);
            (
                None,
                Work::Digest(Wipe::after_if(wipe, || Digesting::resume(family.hash()?, reader))?),
            )
        }
        Some(purpose) => {
            let key = keys[key_argument(kind)].ok_or(Malformed("an operation names no key"))?;
            let key = access.authorize(key, Intent::Use(mechanism, purpose))?;
            let operation = Wipe::Deep.after(|| family.resume(purpose, &key, reader))?;
            (Some(key), Work::Stream(operation, signature))
        }
    };
    let running = Running::new(kind, mechanism, key, work);
    Ok(Running { in_parts, digested, ..running })
}

/// Finds the keys with these fingerprints. NSS passes a signing key as the encryption key, and
/// OpenSSL's provider passes it as both.
fn match_keys(
    access: &mut KeyAccess,
    needed: [&[u8]; 2],
    given: [ObjectHandle; 2],
) -> Result<[Option<ObjectHandle>; 2]> {
    let uses_keys = needed.iter().any(|fingerprint| !fingerprint.is_empty());
    let (mut keys, mut has_stranger) = ([None, None], false);
    for (argument, handle) in given.into_iter().enumerate() {
        if handle == ObjectHandle::INVALID {
            continue;
        }
        ensure!(uses_keys, CKR_KEY_NOT_NEEDED, "the saved operation uses no key");
        let fingerprint = access.fingerprint(handle)?.as_slice();
        for place in (0..2).filter(|place| needed[*place] == fingerprint) {
            if place == argument || keys[place].is_none() {
                keys[place] = Some(handle);
            }
        }
        let is_stranger = !needed.contains(&fingerprint);
        ensure!(!is_stranger || needed[argument].is_empty(), CKR_KEY_CHANGED, "{WRONG_KEY}");
        has_stranger |= is_stranger;
    }
    let lacks_key = (0..2).any(|place| !needed[place].is_empty() && keys[place].is_none());
    match (lacks_key, has_stranger) {
        (false, false) => Ok(keys),
        (false, true) => refuse!(CKR_KEY_NOT_NEEDED, "the saved operation uses only one key"),
        (true, false) => refuse!(CKR_KEY_NEEDED, "the saved operation needs its key"),
        (true, true) => refuse!(CKR_KEY_CHANGED, "{WRONG_KEY}"),
    }
}
