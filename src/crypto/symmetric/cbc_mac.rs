//! CBC-MAC (FIPS 113) and CMAC (SP 800-38B). AWS-LC's CMAC cannot be saved midway.

use super::Direction;
use super::block::{AES_BLOCK_LEN, Block, BlockCipher};
use super::xor::xor_into;
use crate::codec::{Malformed, Reader, Writer};
use crate::crypto::hash::Digest;
use crate::crypto::wipe;

pub(crate) fn cmac(cipher: &BlockCipher, message: &[u8]) -> Digest {
    let mut chain = CbcChain::default();
    chain.update(cipher, message);
    chain.cmac(cipher)
}

/// The state of either MAC. Every call must be given the same cipher.
#[derive(Clone, Default)]
pub(crate) struct CbcChain {
    /// The last ciphertext block, XORed with the input since.
    block: Block,
    /// A full block stays unencrypted until more input shows that it is not the last.
    filled: usize,
}

impl CbcChain {
    pub(crate) fn update(&mut self, cipher: &BlockCipher, mut part: &[u8]) {
        let block = &mut self.block[..cipher.block_len()];
        while !part.is_empty() {
            if self.filled == block.len() {
                cipher.ecb(Direction::Encrypt, block);
                self.filled = 0;
            }
            let taken = part.len().min(block.len() - self.filled);
            xor_into(&mut block[self.filled..], &part[..taken]);
            self.filled += taken;
            part = &part[taken..];
        }
    }

    /// Pads with zeros; no input at all counts as one block of them.
    pub(crate) fn cbc_mac(&self, cipher: &BlockCipher) -> Digest {
        Digest::filled(cipher.block_len(), |mac| {
            xor_into(mac, &self.block);
            cipher.ecb(Direction::Encrypt, mac);
        })
    }

    pub(crate) fn cmac(&self, cipher: &BlockCipher) -> Digest {
        Digest::filled(cipher.block_len(), |mac| {
            cipher.ecb(Direction::Encrypt, mac);
            double(mac);
            if self.filled < mac.len() {
                double(mac);
                mac[self.filled] ^= 0x80;
            }
            xor_into(mac, &self.block);
            cipher.ecb(Direction::Encrypt, mac);
        })
    }

    pub(crate) fn save(&self, state: &mut Writer) {
        state.raw(&self.block);
        state.size(self.filled);
    }

    pub(crate) fn resume(cipher: &BlockCipher, state: &mut Reader) -> Result<Self, Malformed> {
        let chain = Self { block: state.array()?, filled: state.size()? };
        if chain.filled > cipher.block_len() {
            return Err(Malformed("a MAC holds more than a block"));
        }
        Ok(chain)
    }
}

impl Drop for CbcChain {
    fn drop(&mut self) {
        wipe(&mut self.block);
    }
}

/// The step from one subkey to the next, with no branch on the key.
fn double(subkey: &mut [u8]) {
    let reduction = if subkey.len() == AES_BLOCK_LEN { 0x87 } else { 0x1b };
    let mut carry = (subkey[0] >> 7).wrapping_neg() & reduction;
    for byte in subkey.iter_mut().rev() {
        (*byte, carry) = ((*byte << 1) ^ carry, *byte >> 7);
    }
}
