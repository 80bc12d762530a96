//! An EC key in the form that mechanisms use.

use cryptoki_sys::*;

use super::attributes::{bare_point, curve, load_private, stored_point};
use crate::crypto::Secret;
use crate::crypto::public_key::ec::{PrivateKey, PublicKey};
use crate::error::{Blame, Result};
use crate::object::{Attributes, KeyUse};

#[inline]
pub(crate) fn private_key(key: &KeyUse) -> Result<&PrivateKey> {
    key.prepared(0, || load_private(&key.material()?))
}

#[inline]
pub(crate) fn public_key(key: &KeyUse) -> Result<&PublicKey> {
    key.prepared(0, || {
        let curve = curve(key)?;
        Ok(PublicKey::new(curve, stored_point(curve, key)?)?)
    })
}

/// The secret shared with a peer, whose point is bare or wrapped, compressed or not.
pub(crate) fn agree(key: &KeyUse, peer: &[u8]) -> Result<Secret> {
    let key = private_key(key)?;
    key.agree(bare_point(key.curve, peer)).blame(CKR_MECHANISM_PARAM_INVALID, "the peer's key")
}

/// The bare point of a throwaway key, and the secret that it shares with this public key.
pub(crate) fn agree_ephemeral(key: &Attributes) -> Result<(Vec<u8>, Secret)> {
    let curve = curve(key)?;
    let (ephemeral, point) = PrivateKey::generate(curve)?;
    Ok((point, ephemeral.agree(stored_point(curve, key)?)?))
}
