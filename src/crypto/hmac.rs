//! HMAC (RFC 2104) over any hash.
//!
//! ring's HMAC has only four hashes, cannot be saved midway and does not wipe its keys.

use super::aws_lc::sha256::Sha256;
use super::hash::{Digest, Hash, Hasher, MAX_BLOCK_LEN, MAX_OUTPUT_LEN, SHA256};
use super::wipe;

/// The two hashes that have absorbed the padded key. It wipes itself.
#[derive(Clone)]
pub struct HmacKey {
    inner: Hasher,
    outer: Hasher,
    /// The same two for SHA-256, in the form that is quickest for a message in one part.
    /// Boxed, because an absent pair would be room for stale stack bytes, which nothing wipes.
    quick: Option<Box<(Sha256, Sha256)>>,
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
            let quick = (*hash == SHA256).then(|| Sha256::with_prefix(block));
            block.iter_mut().for_each(|byte| *byte ^= pad);
            (hasher, quick)
        };
        let (inner, outer) = (absorb_with(0x36), absorb_with(0x5c));
        wipe(&mut storage);
        Self { inner: inner.0, outer: outer.0, quick: inner.1.zip(outer.1).map(Box::new) }
    }

    pub fn hash(&self) -> &'static Hash {
        self.inner.hash()
    }

    #[inline]
    pub fn mac(&self, message: &[u8]) -> Digest {
        Digest::filled(self.hash().output_len, |output| self.finish_into(None, message, output))
    }

    /// A hasher to take a message in parts, and then to pass to [`HmacKey::finish`].
    pub fn start(&self) -> Hasher {
        self.inner.clone()
    }

    #[inline]
    pub fn finish(&self, started: &Hasher, rest: &[u8]) -> Digest {
        Digest::filled(self.hash().output_len, |output| {
            self.finish_into(Some(started), rest, output)
        })
    }

    /// `output` has the hash's length. With no `started` hasher, `rest` is the whole message.
    #[inline]
    pub fn finish_into(&self, started: Option<&Hasher>, rest: &[u8], output: &mut [u8]) {
        let mut storage = [0; MAX_OUTPUT_LEN];
        if let (None, Some((inner, outer))) = (started, self.quick.as_deref()) {
            let digest = storage.first_chunk_mut().expect("there is room for any digest");
            inner.finish_into(rest, digest);
            outer.finish_into(digest, output.try_into().expect("it has the hash's length"));
        } else {
            let digest = &mut storage[..output.len()];
            started.unwrap_or(&self.inner).finish_into(rest, digest);
            self.outer.finish_into(digest, output);
        }
        wipe(&mut storage);
    }
}
