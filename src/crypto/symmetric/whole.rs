//! Whole-message decryption of what other programs wrote.

use crate::crypto::symmetric::Direction;
use crate::crypto::symmetric::block::{AES_BLOCK_LEN, Block, BlockCipher};
use crate::crypto::{Error, Result, Secret};

const WRONG_IV: Error = Error::Invalid("the IV has the wrong length");

pub(crate) fn decrypt_cbc(cipher: &BlockCipher, iv: &[u8], ciphertext: &[u8]) -> Result<Secret> {
    if iv.len() != cipher.block_len() {
        return Err(WRONG_IV);
    }
    if !ciphertext.len().is_multiple_of(iv.len()) {
        return Err(Error::Invalid("the ciphertext ends within a block"));
    }
    let (mut chain, mut plaintext) = (Block::default(), Secret::new(vec![0; ciphertext.len()]));
    chain[..iv.len()].copy_from_slice(iv);
    cipher.cbc(Direction::Decrypt, &mut chain, ciphertext, &mut plaintext);
    Ok(plaintext)
}

/// `None` if the PKCS #7 padding is bad, as it mostly is under a wrong key. The time taken
/// tells that too, which is harmless for a file that the user has in hand.
pub(crate) fn decrypt_cbc_padded(
    cipher: &BlockCipher,
    iv: &[u8],
    ciphertext: &[u8],
) -> Result<Option<Secret>> {
    if ciphertext.is_empty() {
        return Err(Error::Invalid("the ciphertext is empty"));
    }
    Ok(unpad(decrypt_cbc(cipher, iv, ciphertext)?, iv.len()))
}

pub(crate) fn unpad(mut plaintext: Secret, block_len: usize) -> Option<Secret> {
    let last = *plaintext.last()?;
    let padding = vec![last; usize::from(last)];
    let len = plaintext.strip_suffix(&padding[..])?.len();
    plaintext.truncate(len);
    (1..=block_len).contains(&padding.len()).then_some(plaintext)
}

/// With the whole block as a big-endian counter.
pub(crate) fn decrypt_aes_ctr(key: &[u8], iv: &[u8], ciphertext: &[u8]) -> Result<Secret> {
    let first = u128::from_be_bytes(iv.try_into().map_err(|_| WRONG_IV)?);
    let mut stream = Secret::new(vec![0; ciphertext.len().next_multiple_of(AES_BLOCK_LEN)]);
    for (block, offset) in stream.as_chunks_mut().0.iter_mut().zip(0..) {
        *block = first.wrapping_add(offset).to_be_bytes();
    }
    BlockCipher::aes(key)?.ecb(Direction::Encrypt, &mut stream);
    Ok(ciphertext
        .iter()
        .zip(stream.iter())
        .map(|(byte, mask)| byte ^ mask)
        .collect::<Vec<_>>()
        .into())
}
