//! The pseudo-random function, and the labels that TLS itself gives it.

use cryptoki_sys::*;

use crate::crypto::{Secret, kdf};
use crate::error::Result;
use crate::mechanism::hashes;
use crate::object::KeyUse;

pub(super) const MASTER_SECRET: &[u8] = b"master secret";
pub(super) const EXTENDED_MASTER_SECRET: &[u8] = b"extended master secret";
pub(super) const KEY_EXPANSION: &[u8] = b"key expansion";
pub(super) const CLIENT_FINISHED: &[u8] = b"client finished";
pub(super) const SERVER_FINISHED: &[u8] = b"server finished";

pub(super) const RESERVED_LABELS: [&[u8]; 5] =
    [MASTER_SECRET, EXTENDED_MASTER_SECRET, KEY_EXPANSION, CLIENT_FINISHED, SERVER_FINISHED];

/// The parts of `input` are the label and the seed, which the function only sees joined.
pub(super) fn run(
    hash: CK_MECHANISM_TYPE,
    secret: &KeyUse,
    input: [&[u8]; 3],
    len: usize,
) -> Result<Secret> {
    Ok(kdf::tls_prf(hashes::by_digest(hash)?, secret.value()?, input, len)?)
}
