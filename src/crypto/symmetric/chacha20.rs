//! ChaCha20 with a nonce of 8 bytes (the original), 12 (RFC 8439) or 24 (XChaCha20).

use zeroize::Zeroizing;

use super::xor::xor_into;
use crate::crypto::aws_lc::chacha20::{KEY_LEN, apply};
use crate::crypto::{Error, Result, Secret};

pub(crate) const BLOCK_LEN: usize = 64;

const CONSTANTS: &[u8; 16] = b"expand 32-byte k";

/// The key stream of one key and nonce.
pub(crate) struct ChaCha20 {
    key: Secret,
    /// A 64-bit counter has its upper half in the first word, which is otherwise zero.
    nonce: [u8; 12],
}

impl ChaCha20 {
    pub(crate) fn new(key: &[u8], nonce: &[u8]) -> Result<Self> {
        if key.len() != KEY_LEN {
            return Err(Error::Invalid("a ChaCha20 key has 32 bytes"));
        }
        let (key, nonce) = match nonce.len() {
            8 | 12 => (key.to_vec().into(), nonce),
            24 => (subkey(key, &nonce[..16]), &nonce[16..]),
            _ => return Err(Error::Invalid("a ChaCha20 nonce has 8, 12 or 24 bytes")),
        };
        let mut stream = Self { key, nonce: [0; 12] };
        stream.nonce[12 - nonce.len()..].copy_from_slice(nonce);
        Ok(stream)
    }

    /// Applies the key stream that starts at block `first`, from its byte `position` on. The
    /// caller keeps the block numbers within the counter's width.
    pub(crate) fn apply(&self, first: u64, position: u64, data: &mut [u8]) {
        let mut block = first.wrapping_add(position / BLOCK_LEN as u64);
        let used = position as usize % BLOCK_LEN;
        let (head, mut rest) = data.split_at_mut(data.len().min((BLOCK_LEN - used) % BLOCK_LEN));
        if !head.is_empty() {
            let mut stream = Zeroizing::new([0; BLOCK_LEN]);
            self.apply_from(block, &mut *stream);
            xor_into(head, &stream[used..]);
            block = block.wrapping_add(1);
        }
        while !rest.is_empty() {
            let until_carry = (1 << 32) - u64::from(block as u32);
            let len = (until_carry * BLOCK_LEN as u64).min(rest.len() as u64) as usize;
            self.apply_from(block, rest.split_off_mut(..len).expect("it is at most all"));
            block = block.wrapping_add(until_carry);
        }
    }

    /// AWS-LC counts in 32 bits, so `data` must end before they carry.
    fn apply_from(&self, block: u64, data: &mut [u8]) {
        let mut nonce = self.nonce;
        xor_into(&mut nonce, &((block >> 32) as u32).to_le_bytes());
        apply(&self.key, &nonce, block as u32, data);
    }
}

/// HChaCha20, which AWS-LC does not export: the first and last rows of a ChaCha20 block, less
/// the public words that the block function adds to them at its end.
fn subkey(key: &[u8], input: &[u8]) -> Secret {
    let (counter, nonce) = input.split_first_chunk().expect("the input has 16 bytes");
    let nonce = nonce.try_into().expect("the input has 16 bytes");
    let mut block = Zeroizing::new([0; BLOCK_LEN]);
    apply(key, nonce, u32::from_le_bytes(*counter), &mut *block);

    let sums = words(&block[..16]).chain(words(&block[48..]));
    let addends = words(CONSTANTS).chain(words(input));
    let mut subkey = Secret::new(vec![0; KEY_LEN]);
    for (word, (sum, addend)) in subkey.as_chunks_mut().0.iter_mut().zip(sums.zip(addends)) {
        *word = sum.wrapping_sub(addend).to_le_bytes();
    }
    subkey
}

fn words(bytes: &[u8]) -> impl Iterator<Item = u32> {
    bytes.as_chunks().0.iter().copied().map(u32::from_le_bytes)
}
