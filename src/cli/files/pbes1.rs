//! The encryption schemes whose identifier fixes the hash and the cipher: PBES1 (RFC 8018) and
//! those of PKCS #12 (RFC 7292, appendix C).

use rc2::Rc2;
use rc2::cipher::BlockCipherDecrypt;
use rc4::{KeyInit, Rc4, StreamCipher};

use super::hash::{Hash, MD2, MD5, SHA1};
use super::pbkdf2::rounds;
use super::pkcs12_kdf::{Password, Pkcs12Kdf, Purpose};
use crate::cli::failure::Result;
use crate::crypto::der::{OCTET_STRING, Reader};
use crate::crypto::symmetric::block::BlockCipher;
use crate::crypto::symmetric::whole::{decrypt_cbc_padded, unpad};
use crate::crypto::{Error, Secret};

const PKCS: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01";
const BLOCK_LEN: usize = 8;

enum Kdf {
    Pbkdf1(&'static Hash),
    Pkcs12,
}

enum Cipher {
    Des,
    Rc2,
    Rc4,
}

pub(super) struct Scheme {
    kdf: Kdf,
    cipher: Cipher,
    key_len: usize,
}

impl Scheme {
    pub(super) fn of(oid: &[u8]) -> Option<Self> {
        let (kdf, cipher, key_len) = match oid.strip_prefix(PKCS)? {
            [5, 1] => (Kdf::Pbkdf1(&MD2), Cipher::Des, 8),
            [5, 3] => (Kdf::Pbkdf1(&MD5), Cipher::Des, 8),
            [5, 4] => (Kdf::Pbkdf1(&MD2), Cipher::Rc2, 8),
            [5, 6] => (Kdf::Pbkdf1(&MD5), Cipher::Rc2, 8),
            [5, 10] => (Kdf::Pbkdf1(&SHA1), Cipher::Des, 8),
            [5, 11] => (Kdf::Pbkdf1(&SHA1), Cipher::Rc2, 8),
            [12, 1, 1] => (Kdf::Pkcs12, Cipher::Rc4, 16),
            [12, 1, 2] => (Kdf::Pkcs12, Cipher::Rc4, 5),
            [12, 1, 3] => (Kdf::Pkcs12, Cipher::Des, 24),
            [12, 1, 4] => (Kdf::Pkcs12, Cipher::Des, 16),
            [12, 1, 5] => (Kdf::Pkcs12, Cipher::Rc2, 16),
            [12, 1, 6] => (Kdf::Pkcs12, Cipher::Rc2, 5),
            _ => return None,
        };
        Some(Self { kdf, cipher, key_len })
    }

    /// `None` if the password is wrong. RC4 has no padding to show that.
    pub(super) fn decrypt(
        &self,
        mut parameters: Reader,
        ciphertext: &[u8],
        password: Password,
    ) -> Result<Option<Secret>> {
        let salt = parameters.element(OCTET_STRING).ok_or(Error::Invalid("its salt is missing"))?;
        let rounds = rounds(&mut parameters)?;
        let (key, iv) = match self.kdf {
            Kdf::Pbkdf1(hash) => {
                let digest =
                    (hash.iterate)(&[password.unwrap_or_default().to_bytes(), salt], rounds);
                let (key, iv) = digest.split_at(self.key_len);
                (Secret::new(key.to_vec()), Secret::new(iv[..BLOCK_LEN].to_vec()))
            }
            Kdf::Pkcs12 => {
                let Some(kdf) = Pkcs12Kdf::new(&SHA1, password, salt, rounds) else {
                    return Ok(None);
                };
                (kdf.derive(Purpose::Key, self.key_len), kdf.derive(Purpose::Iv, BLOCK_LEN))
            }
        };
        Ok(match self.cipher {
            Cipher::Des => decrypt_cbc_padded(&BlockCipher::des(&key)?, &iv, ciphertext)?,
            Cipher::Rc2 => decrypt_rc2(&key, &iv, ciphertext),
            Cipher::Rc4 => decrypt_rc4(&key, ciphertext),
        })
    }
}

fn decrypt_rc2(key: &[u8], iv: &[u8], ciphertext: &[u8]) -> Option<Secret> {
    let cipher = Rc2::new_with_eff_key_len(key, 8 * key.len());
    let mut plaintext = Secret::new(ciphertext.to_vec());
    let (blocks, []) = plaintext.as_chunks_mut::<BLOCK_LEN>() else { return None };
    for (block, previous) in
        blocks.iter_mut().zip([iv].into_iter().chain(ciphertext.chunks(BLOCK_LEN)))
    {
        cipher.decrypt_block(block.into());
        block.iter_mut().zip(previous).for_each(|(byte, mask)| *byte ^= mask);
    }
    unpad(plaintext, BLOCK_LEN)
}

fn decrypt_rc4(key: &[u8], ciphertext: &[u8]) -> Option<Secret> {
    let mut plaintext = Secret::new(ciphertext.to_vec());
    Rc4::new_from_slice(key).ok()?.apply_keystream(&mut plaintext);
    Some(plaintext)
}
