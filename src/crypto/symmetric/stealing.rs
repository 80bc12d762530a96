//! The AES modes with ciphertext stealing: XTS (SP 800-38E) and CBC-CS1 (addendum to SP 800-38A).
//!
//! AWS-LC has no CBC-CS1, and XTS only for AES-256 and in one part. The functions that finish a
//! message take its tail: the last whole block and the partial one after it, if any.

use zeroize::Zeroizing;

use super::Direction;
use super::block::{AES_BLOCK_LEN, Aes, Block};
use super::xor::xor_into;
use crate::crypto::Result;

pub(crate) struct Xts {
    data: Aes,
    tweak: Aes,
}

impl Xts {
    pub(crate) fn new(key: &[u8]) -> Result<Self> {
        let (data, tweak) = key.split_at(key.len() / 2);
        Ok(Self { data: Aes::new(data)?, tweak: Aes::new(tweak)? })
    }

    /// The mask of a data unit's first block.
    pub(crate) fn first_mask(&self, mut unit: Block) -> Block {
        self.tweak.apply(Direction::Encrypt, &mut unit);
        unit
    }

    /// Transforms whole blocks in place, and moves the mask on.
    pub(crate) fn blocks(&self, direction: Direction, mask: &mut Block, blocks: &mut [u8]) {
        for block in blocks.as_chunks_mut().0 {
            self.block(direction, mask, block);
            *mask = next_mask(mask);
        }
    }

    pub(crate) fn finish(&self, direction: Direction, mask: &Block, tail: &mut [u8]) {
        let (whole, partial) = split_tail(tail);
        if partial.is_empty() {
            return self.block(direction, mask, whole);
        }
        let next = Zeroizing::new(next_mask(mask));
        let (first, second) = match direction {
            Direction::Encrypt => (mask, &*next),
            Direction::Decrypt => (&*next, mask),
        };
        self.block(direction, first, whole);
        whole[..partial.len()].swap_with_slice(partial);
        self.block(direction, second, whole);
    }

    #[inline]
    fn block(&self, direction: Direction, mask: &Block, block: &mut Block) {
        xor_into(block, mask);
        self.data.apply(direction, block);
        xor_into(block, mask);
    }
}

#[inline]
fn next_mask(mask: &Block) -> Block {
    let mask = u128::from_le_bytes(*mask);
    ((mask << 1) ^ ((mask >> 127).wrapping_neg() & 0x87)).to_le_bytes()
}

/// `chain` is the ciphertext block before the tail, or the IV.
pub(crate) fn finish_cbc_cs1(aes: &Aes, direction: Direction, chain: &Block, tail: &mut [u8]) {
    match direction {
        Direction::Encrypt => {
            let (whole, partial) = split_tail(tail);
            xor_into(whole, chain);
            aes.apply(direction, whole);
            if !partial.is_empty() {
                let mut last = *whole;
                xor_into(&mut last, partial);
                aes.apply(direction, &mut last);
                *tail.last_chunk_mut().expect("the tail holds a block") = last;
            }
        }
        Direction::Decrypt => {
            // The partial block comes first; the whole one yields the bytes stolen from it.
            tail.rotate_right(AES_BLOCK_LEN);
            let (whole, partial) = split_tail(tail);
            if !partial.is_empty() {
                aes.apply(direction, whole);
                whole[..partial.len()].swap_with_slice(partial);
                xor_into(partial, whole);
            }
            aes.apply(direction, whole);
            xor_into(whole, chain);
        }
    }
}

fn split_tail(tail: &mut [u8]) -> (&mut Block, &mut [u8]) {
    tail.split_first_chunk_mut().expect("the tail holds a block")
}
