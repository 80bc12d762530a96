//! HMAC (RFC 2104) over any hash.
//!
//! ring's HMAC has only four hashes, cannot be saved midway and does not wipe its keys.

use super::hash::{Digest, Hash, Hasher, MAX_BLOCK_LEN, MAX_OUTPUT_LEN};
use super::wipe;

/// The two hashes that have absorbed the padded key. It wipes itself.
#[derive(Clone)]
pub struct HmacKey {
    inner: Hasher,
    outer: Hasher,
}

impl HmacKey {
    pub fn new(hash: &Hash, key: &[u8]) -> Self {
        let mut storage = [0; MAX_BLOCK_LEN];
        let block = &mut storage[..hash.block_len];
        if key.len() > block.len() {
            Hasher::new(hash).finish_into(key, &mut block[..hash.output_len]);
        } else {
            block[..key.len()].copy_from_slice(key);
        }
        let mut absorb_with = |pad: u8| {
            block.iter_mut().for_each(|byte| *byte ^= pad);
            let mut hasher = Hasher::new(hash);
            hasher.update(block);
            block.iter_mut().for_each(|byte| *byte ^= pad);
            hasher
        };
        let (inner, outer) = (absorb_with(0x36), absorb_with(0x5c));
        wipe(&mut storage);
        Self { inner, outer }
    }

    pub(crate) fn hash(&self) -> &'static Hash {
        self.inner.hash()
    }

    #[inline]
    pub(crate) fn mac(&self, message: &[u8]) -> Digest {
        Digest::filled(self.hash().output_len, |output| self.finish_into(None, message, output))
    }

    /// A hasher to take a message in parts, and then to pass to [`HmacKey::finish`].
    pub(crate) fn start(&self) -> Hasher {
        self.inner.clone()
    }

    #[inline]
    pub(crate) fn finish(&self, started: &Hasher, rest: &[u8]) -> Digest {
        Digest::filled(self.hash().output_len, |output| {
            self.finish_into(Some(started), rest, output)
        })
    }

    /// `output` has the hash's length. With no `started` hasher, `rest` is the whole message.
    ///
    /// The end of the message and the inner digest stay on the stack, which the session wipes
    /// after every use of a key. Wiping them here too would slow a short MAC noticeably.
    #[inline]
    pub fn finish_into(&self, started: Option<&Hasher>, rest: &[u8], output: &mut [u8]) {
        let digest = &mut [0; MAX_OUTPUT_LEN][..output.len()];
        started.unwrap_or(&self.inner).finish_unwiped(rest, digest);
        self.outer.finish_unwiped(digest, output);
    }
}
