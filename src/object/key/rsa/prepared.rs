//! An RSA key in the form that mechanisms use.

use cryptoki_sys::*;

use super::numbers::{number, stored_parts};
use crate::crypto::public_key::rsa::RsaKey;
use crate::error::Result;
use crate::object::KeyUse;
use crate::os;

/// Either half of a pair, ready for use. It was checked on its way in, and is not again.
#[inline]
pub(crate) fn prepared(key: &KeyUse) -> Result<&RsaKey> {
    // The library's key holds a lock and blinding values, which a child must not inherit.
    key.prepared(os::fork::generation() as u32, || {
        Ok(if key.class() == CKO_PRIVATE_KEY {
            RsaKey::private(stored_parts(&key.material()?)?)?
        } else {
            RsaKey::public(number(key, CKA_MODULUS)?, number(key, CKA_PUBLIC_EXPONENT)?)?
        })
    })
}
