//! The authenticated ciphers, and the lengths that each takes.

use cryptoki_sys::*;

use crate::crypto::symmetric::aead::{Aead, Ccm, ChaCha20Poly1305, Gcm, MAX_TAG_LEN};
use crate::error::Result;
use crate::limits;
use crate::object::KeyUse;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Algorithm {
    Gcm,
    Ccm,
    ChaCha20Poly1305,
}

impl Algorithm {
    #[inline]
    pub(crate) fn check(self, nonce_len: usize, tag_len: usize) -> Result<()> {
        let (nonce_fits, tag_fits) = match self {
            Self::Gcm => (
                (1..=limits::NONCE_BYTES).contains(&nonce_len),
                (1..=MAX_TAG_LEN).contains(&tag_len),
            ),
            Self::Ccm => (
                (7..=13).contains(&nonce_len),
                (4..=MAX_TAG_LEN).contains(&tag_len) && tag_len.is_multiple_of(2),
            ),
            Self::ChaCha20Poly1305 => (matches!(nonce_len, 8 | 12 | 24), tag_len == MAX_TAG_LEN),
        };
        ensure!(nonce_fits, CKR_MECHANISM_PARAM_INVALID, "the nonce cannot have {nonce_len} bytes");
        ensure!(tag_fits, CKR_MECHANISM_PARAM_INVALID, "the tag cannot have {tag_len} bytes");
        Ok(())
    }

    /// The longest plaintext before a counter or length field would overflow.
    #[inline]
    pub(super) fn longest_message(self, nonce_len: usize) -> u64 {
        match self {
            Self::Gcm => ((1 << 32) - 2) * 16,
            Self::Ccm => u64::MAX >> (8 * (nonce_len - 7)),
            Self::ChaCha20Poly1305 => ((1 << 32) - 1) * 64,
        }
    }

    #[inline]
    pub(super) fn prepared(self, key: &KeyUse, tag_len: usize) -> Result<&dyn Aead> {
        Ok(match self {
            Self::Gcm => key.prepared(tag_len as u32, || Ok(Gcm::new(key.value()?, tag_len)?))?,
            Self::Ccm => key.prepared(0, || Ok(Ccm::new(key.value()?)?))?,
            Self::ChaCha20Poly1305 => {
                key.prepared(0, || Ok(ChaCha20Poly1305::new(key.value()?)?))?
            }
        })
    }
}
