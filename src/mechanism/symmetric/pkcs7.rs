//! The padding of PKCS #7.

use cryptoki_sys::*;

use crate::error::Result;

/// The length of `len` bytes once they are padded to whole blocks.
pub(crate) fn padded_len(len: usize, block_len: usize) -> usize {
    (len + 1).next_multiple_of(block_len)
}

/// Fills what follows the first `len` bytes.
pub(crate) fn pad(padded: &mut [u8], len: usize) {
    let count = (padded.len() - len) as u8;
    padded[len..].fill(count);
}

/// How many bytes of a last block are padding. The time taken does not say why one is malformed.
pub(crate) fn padding_len(block: &[u8]) -> Result<usize> {
    let count = block[block.len() - 1];
    let mut faults = u8::from(count.wrapping_sub(1) >= block.len() as u8);
    for (distance, byte) in (0..).zip(block.iter().rev()) {
        let inside = std::hint::black_box(u8::from(distance < count)).wrapping_neg();
        faults |= inside & (byte ^ count);
    }
    ensure!(faults == 0, CKR_ENCRYPTED_DATA_INVALID, "the plaintext is not padded as it should be");
    Ok(count.into())
}
