//! A DSA key in the form that mechanisms use.

use cryptoki_sys::*;

use super::numbers::group;
use crate::crypto::public_key::dsa::Key;
use crate::crypto::public_key::number::Number;
use crate::error::Result;
use crate::object::KeyUse;

/// Of either half.
pub(crate) fn prepared(key: &KeyUse) -> Result<&Key> {
    key.prepared(0, || {
        let (group, value) = (group(key)?, Number::from_bytes(key.value()?)?);
        Ok(match key.class() {
            CKO_PRIVATE_KEY => group.private_key(&value)?,
            _ => group.public_key(value)?,
        })
    })
}
