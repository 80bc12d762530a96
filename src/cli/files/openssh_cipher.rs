//! The encryption of an OpenSSH private key.

use ring::aead;

use crate::cli::failure::{Result, quoted};
use crate::codec::Reader;
use crate::crypto::Secret;
use crate::crypto::aws_lc::poly1305::{self, Poly1305};
use crate::crypto::aws_lc::{chacha20, equal_in_constant_time};
use crate::crypto::symmetric::block::BlockCipher;
use crate::crypto::symmetric::whole::{decrypt_aes_ctr, decrypt_cbc};
use crate::limits;

#[derive(Clone, Copy)]
enum Mode {
    Ctr,
    Cbc,
    Gcm(&'static aead::Algorithm, [u8; 16]),
    ChaCha20Poly1305([u8; poly1305::TAG_LEN]),
}

pub(crate) struct Encryption<'a> {
    mode: Mode,
    key_len: usize,
    salt: &'a [u8],
    rounds: u32,
}

impl<'a> Encryption<'a> {
    /// `rest` is what follows the encrypted section.
    pub(crate) fn new(
        cipher: &[u8],
        kdf: &[u8],
        options: &'a [u8],
        rest: &mut Reader,
    ) -> Result<Self> {
        let (mode, key_len) = match (kdf, cipher) {
            (b"bcrypt", b"aes128-ctr") => (Mode::Ctr, 16),
            (b"bcrypt", b"aes192-ctr") => (Mode::Ctr, 24),
            (b"bcrypt", b"aes256-ctr") => (Mode::Ctr, 32),
            (b"bcrypt", b"aes128-cbc") => (Mode::Cbc, 16),
            (b"bcrypt", b"aes192-cbc") => (Mode::Cbc, 24),
            (b"bcrypt", b"aes256-cbc") => (Mode::Cbc, 32),
            (b"bcrypt", b"aes128-gcm@openssh.com") => {
                (Mode::Gcm(&aead::AES_128_GCM, rest.array()?), 16)
            }
            (b"bcrypt", b"aes256-gcm@openssh.com") => {
                (Mode::Gcm(&aead::AES_256_GCM, rest.array()?), 32)
            }
            // The second half of the key is for the lengths of packets, which a file lacks.
            (b"bcrypt", b"chacha20-poly1305@openssh.com") => {
                (Mode::ChaCha20Poly1305(rest.array()?), 2 * chacha20::KEY_LEN)
            }
            _ => {
                let (cipher, kdf) = (quoted(cipher), quoted(kdf));
                return Err(failure!(Input, "encryption by {cipher} and {kdf} is not supported")
                    .advise("Encrypt it anew with `ssh-keygen -p -Z aes256-ctr -f FILE`."));
            }
        };
        let mut options = Reader::new(options);
        let (salt, rounds, most) = (options.bytes()?, options.u32()?, limits::FILE_BCRYPT_ROUNDS);
        if salt.is_empty() || !(1..=most).contains(&rounds) {
            return Err(failure!(
                Input,
                "the password hash must have a salt and 1 to {most} rounds"
            ));
        }
        Ok(Self { mode, key_len, salt, rounds })
    }

    /// `None` if the password is wrong.
    pub(crate) fn open(&self, section: &[u8], password: &[u8]) -> Result<Option<Secret>> {
        let iv_len = match self.mode {
            Mode::Ctr | Mode::Cbc => 16,
            Mode::Gcm(..) => aead::NONCE_LEN,
            Mode::ChaCha20Poly1305(_) => 0,
        };
        let mut derived = Secret::new(vec![0; self.key_len + iv_len]);
        if bcrypt_pbkdf::bcrypt_pbkdf(password, self.salt, self.rounds, &mut derived).is_err() {
            // Only an empty password is left to cause this.
            return Ok(None);
        }
        let (key, iv) = derived.split_at(self.key_len);
        let plaintext = match self.mode {
            Mode::Ctr => Some(decrypt_aes_ctr(key, iv, section)?),
            Mode::Cbc => Some(decrypt_cbc(&BlockCipher::aes(key)?, iv, section)?),
            Mode::Gcm(algorithm, tag) => {
                open_gcm(algorithm, key, iv, [section, &tag].concat().into())
            }
            Mode::ChaCha20Poly1305(tag) => open_chacha20(&key[..chacha20::KEY_LEN], section, &tag)?,
        };
        // The section starts with one random number, twice.
        Ok(plaintext.filter(|text| text.len() >= 8 && text[..4] == text[4..8]))
    }
}

/// The nonce is zero, so the original ChaCha20 that OpenSSH uses gives the stream of RFC 8439.
fn open_chacha20(key: &[u8], ciphertext: &[u8], tag: &[u8]) -> Result<Option<Secret>> {
    let mut mac_key = Secret::new(vec![0; poly1305::KEY_LEN]);
    chacha20::apply(key, &[0; 12], 0, &mut mac_key);
    let mut mac = Poly1305::new(&mac_key)?;
    mac.update(ciphertext);
    Ok(equal_in_constant_time(&mac.finish(), tag).then(|| {
        let mut plaintext = Secret::new(ciphertext.to_vec());
        chacha20::apply(key, &[0; 12], 1, &mut plaintext);
        plaintext
    }))
}

fn open_gcm(
    algorithm: &'static aead::Algorithm,
    key: &[u8],
    iv: &[u8],
    mut data: Secret,
) -> Option<Secret> {
    let key = aead::LessSafeKey::new(aead::UnboundKey::new(algorithm, key).ok()?);
    let nonce = aead::Nonce::try_assume_unique_for_key(iv).ok()?;
    let len = key.open_in_place(nonce, aead::Aad::empty(), &mut data).ok()?.len();
    data.truncate(len);
    Some(data)
}
