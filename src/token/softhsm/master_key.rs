//! The key under which SoftHSM encrypts a token's private objects.

use crate::crypto::Secret;
use crate::crypto::hash::{Hasher, SHA256};
use crate::crypto::symmetric::block::{AES_BLOCK_LEN, BlockCipher};
use crate::crypto::symmetric::whole::decrypt_cbc_padded;

/// A salt of 8 bytes, and the master key encrypted under a PIN.
#[derive(Clone, PartialEq)]
pub struct PinBlob(pub(crate) [u8; 72]);

impl PinBlob {
    /// `None` if the PIN is wrong.
    pub fn open(&self, pin: &[u8]) -> Option<Key> {
        let ((salt, encrypted), sha256) = (self.0.split_at(8), Hasher::new(&SHA256));
        let mut hash = sha256.finish(&Secret::new([salt, pin].concat()));
        for _ in 1..1500 + usize::from(salt[7]) {
            hash = sha256.finish(&hash);
        }
        let plaintext = Key::new(&hash)?.decrypt(encrypted)?;
        Key::new(plaintext.strip_prefix(b"RJR")?)
    }
}

pub struct Key {
    bytes: Secret,
    cipher: BlockCipher,
}

impl Key {
    fn new(bytes: &[u8]) -> Option<Self> {
        Some(Self { cipher: BlockCipher::aes(bytes).ok()?, bytes: bytes.to_vec().into() })
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(super) fn decrypt(&self, value: &[u8]) -> Option<Secret> {
        let (iv, ciphertext) = value.split_at_checked(AES_BLOCK_LEN)?;
        decrypt_cbc_padded(&self.cipher, iv, ciphertext).ok()?
    }
}
