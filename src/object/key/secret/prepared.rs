//! A block cipher's key in the form that mechanisms use.

use cryptoki_sys::*;

use super::kinds::new_block_cipher;
use crate::crypto::symmetric::block::{Aes, BlockCipher};
use crate::error::Result;
use crate::object::KeyUse;

/// The schedule of an AES or DES key.
#[inline]
pub(crate) fn block_cipher(key: &KeyUse) -> Result<&BlockCipher> {
    key.prepared(0, || Ok(new_block_cipher(key.require_ulong(CKA_KEY_TYPE)?, key.value()?)?))
}

/// The schedule of an AES key, for the modes that no other cipher has.
#[inline]
pub(crate) fn aes(key: &KeyUse) -> Result<&Aes> {
    match block_cipher(key)? {
        BlockCipher::Aes(aes) => Ok(aes),
        BlockCipher::Des(_) => refuse!(CKR_KEY_TYPE_INCONSISTENT, "the mechanism needs an AES key"),
    }
}
