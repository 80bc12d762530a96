//! The key under which SoftHSM encrypts a token's private objects.

use crate::cli::files::cipher::decrypt_cbc_padded;
use crate::crypto::Secret;
use crate::crypto::hash::{Hasher, SHA256};
use crate::crypto::symmetric::block::{AES_BLOCK_LEN, BlockCipher};

/// The master key, encrypted under a PIN.
pub struct PinBlob {
    salt: [u8; 8],
    encrypted: [u8; 64],
}

impl PinBlob {
    pub(super) fn new(blob: &[u8]) -> Option<Self> {
        let (salt, encrypted) = blob.split_first_chunk()?;
        Some(Self { salt: *salt, encrypted: encrypted.try_into().ok()? })
    }

    /// `None` if the PIN is wrong.
    pub fn open(&self, pin: &[u8]) -> Option<Key> {
        let sha256 = Hasher::new(&SHA256);
        let mut hash = sha256.finish(&Secret::new([&self.salt, pin].concat()));
        for _ in 1..1500 + usize::from(self.salt[7]) {
            hash = sha256.finish(&hash);
        }
        let plaintext = Key::new(&hash)?.decrypt(&self.encrypted)?;
        Key::new(plaintext.strip_prefix(b"RJR")?)
    }
}

pub struct Key(BlockCipher);

impl Key {
    fn new(bytes: &[u8]) -> Option<Self> {
        BlockCipher::aes(bytes).ok().map(Self)
    }

    pub(super) fn decrypt(&self, value: &[u8]) -> Option<Secret> {
        let (iv, ciphertext) = value.split_at_checked(AES_BLOCK_LEN)?;
        decrypt_cbc_padded(&self.0, iv, ciphertext).ok()?
    }
}
