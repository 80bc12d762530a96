//! GMAC (SP 800-38D) in a form that can be saved midway, which AWS-LC's GCM cannot.

use ghash::GHash;
use ghash::universal_hash::UniversalHash;
use zeroize::Zeroizing;

use super::Direction;
use super::aead::{Aead, Context, Gcm};
use super::block::{AES_BLOCK_LEN, Aes, Block};
use super::xor::xor_into;
use crate::codec::{Malformed, Reader, Writer};
use crate::crypto::hash::Digest;
use crate::crypto::{Result, wipe};

pub(crate) struct GmacKey {
    ghash: GHash,
    gcm: Gcm,
}

impl GmacKey {
    pub(crate) fn new(key: &[u8]) -> Result<Self> {
        let mut hash_key = Zeroizing::new(Block::default());
        Aes::new(key)?.apply(Direction::Encrypt, &mut hash_key);
        Ok(Self { ghash: GHash::new((&*hash_key).into()), gcm: Gcm::new(key, AES_BLOCK_LEN)? })
    }

    /// GHASH multiplies its sum by the key after each block, so from zero it continues any sum
    /// that is given as part of the first block. `more` is padded with zeros.
    fn continue_hash(&self, sum: &mut Block, more: &[u8]) {
        let mut ghash = self.ghash.clone();
        ghash.update_padded(sum);
        ghash.update_padded(more);
        *sum = ghash.finalize().into();
    }
}

/// Every call must be given the same key.
#[derive(Clone, Default)]
pub(crate) struct Gmac {
    /// The hash of the whole blocks, XORed with the partial one after them.
    sum: Block,
    len: u64,
}

impl Gmac {
    pub(crate) fn update(&mut self, key: &GmacKey, part: &[u8]) {
        let filled = self.filled();
        self.len = self.len.wrapping_add(part.len() as u64);
        xor_into(&mut self.sum[filled..], part);
        if let Some(rest) = part.get(AES_BLOCK_LEN - filled..) {
            let (blocks, partial) = rest.as_chunks::<AES_BLOCK_LEN>();
            key.continue_hash(&mut self.sum, blocks.as_flattened());
            xor_into(&mut self.sum, partial);
        }
    }

    pub(crate) fn finish(mut self, key: &GmacKey, nonce: &[u8]) -> Result<Digest> {
        let lengths = (u128::from(self.len) << 67).to_be_bytes();
        if self.filled() == 0 {
            xor_into(&mut self.sum, &lengths);
            key.continue_hash(&mut self.sum, &[]);
        } else {
            key.continue_hash(&mut self.sum, &lengths);
        }
        // The hash of no input is zero, so its tag is the nonce's mask.
        let mut mask = Zeroizing::new(Block::default());
        key.gcm.seal(Context { nonce, associated_data: &[] }, &[], &mut [], &mut *mask)?;
        xor_into(&mut self.sum, &*mask);
        Ok(Digest::filled(AES_BLOCK_LEN, |tag| tag.copy_from_slice(&self.sum)))
    }

    fn filled(&self) -> usize {
        self.len as usize % AES_BLOCK_LEN
    }

    pub(crate) fn save(&self, state: &mut Writer) {
        state.raw(&self.sum);
        state.u64(self.len);
    }

    pub(crate) fn resume(state: &mut Reader) -> Result<Self, Malformed> {
        Ok(Self { sum: state.array()?, len: state.u64()? })
    }
}

impl Drop for Gmac {
    fn drop(&mut self) {
        wipe(&mut self.sum);
    }
}
