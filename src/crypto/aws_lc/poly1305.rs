//! Poly1305 (RFC 8439).

use aws_lc_sys as sys;

use crate::crypto::hash::Digest;
use crate::crypto::{Error, Result, wipe};

pub(crate) const KEY_LEN: usize = 32;
pub(crate) const TAG_LEN: usize = 16;

/// Boxed because AWS-LC aligns its state within these bytes, so they must not move.
pub(crate) struct Poly1305(Box<sys::poly1305_state>);

impl Poly1305 {
    pub(crate) fn new(key: &[u8]) -> Result<Self> {
        if key.len() != KEY_LEN {
            return Err(Error::Invalid("a Poly1305 key has 32 bytes"));
        }
        let mut state = Box::new([0; _]);
        // SAFETY: the key's length is checked above.
        unsafe { sys::CRYPTO_poly1305_init(&mut *state, key.as_ptr()) }
        Ok(Self(state))
    }

    pub(crate) fn update(&mut self, part: &[u8]) {
        // SAFETY: the state is initialised, and the part holds the length given.
        unsafe { sys::CRYPTO_poly1305_update(&mut *self.0, part.as_ptr(), part.len()) }
    }

    pub(crate) fn finish(mut self) -> Digest {
        // SAFETY: the state is initialised, and the tag has room.
        Digest::filled(TAG_LEN, |tag| unsafe {
            sys::CRYPTO_poly1305_finish(&mut *self.0, tag.as_mut_ptr());
        })
    }
}

impl Drop for Poly1305 {
    fn drop(&mut self) {
        wipe(&mut *self.0);
    }
}
