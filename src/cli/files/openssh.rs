//! OpenSSH's keys: `PROTOCOL.key` for private ones; RFC 4253, 5656 and 8709 for public ones.

use super::cipher::{decrypt_aes_ctr, decrypt_cbc};
use crate::codec::{Reader, Writer};
use crate::crypto::Secret;
use crate::crypto::der::trim_zeros;
use crate::crypto::key_info::PublicKeyInfo;
use crate::crypto::symmetric::block::BlockCipher;
use crate::limits;
use crate::object::Attributes;
use base64ct::{Base64, Encoding};
use cryptoki_sys::*;
use ring::aead;

use super::{Password, from_base64};
use crate::cli::failure::{Result, quoted};
use crate::cli::key_type::{self, KeyType};

const MAGIC: &[u8] = b"openssh-key-v1\0";
const RSA: &str = "ssh-rsa";
const ED25519_LEN: usize = 32;

/// OpenSSH's name for a type of key, its name for the curve if it repeats that, and Jeton's.
const CURVES: [(&str, Option<&str>, &str); 4] = [
    ("ssh-ed25519", None, "ed25519"),
    ("ecdsa-sha2-nistp256", Some("nistp256"), "p256"),
    ("ecdsa-sha2-nistp384", Some("nistp384"), "p384"),
    ("ecdsa-sha2-nistp521", Some("nistp521"), "p521"),
];

/// The keys of a `.pub`, `authorized_keys` or `known_hosts` file.
pub fn read_public_lines(text: &str) -> Result<Vec<Attributes>> {
    let is_name =
        |word: &str| ["ssh-", "ecdsa-", "sk-"].iter().any(|start| word.starts_with(start));
    let mut keys = Vec::new();
    for line in text.split(['\r', '\n']).filter(|line| !line.trim_start().starts_with('#')) {
        let words: Vec<_> = line.split_whitespace().collect();
        // The encoded key starts with the length of a short name.
        let pair = words.windows(2).find(|pair| is_name(pair[0]) && pair[1].starts_with("AAAA"));
        if let Some([name, encoded]) = pair {
            let blob = from_base64(encoded).ok_or_else(|| {
                failure!(Input, "the {} key is not valid Base64", quoted(name.as_bytes()))
            })?;
            keys.push(read_public(&blob)?);
        }
    }
    Ok(keys)
}

fn read_public(blob: &[u8]) -> Result<Attributes> {
    let mut reader = Reader::new(blob);
    let key = read_key(&mut reader, CKO_PUBLIC_KEY)?;
    reader.finish()?;
    Ok(key)
}

/// The content of an `OPENSSH PRIVATE KEY` block.
pub fn read_private(content: &[u8], password: &mut Password) -> Result<Attributes> {
    let body = content.strip_prefix(MAGIC);
    let mut reader = Reader::new(body.ok_or_else(|| failure!(Input, "it is no OpenSSH key"))?);
    let (cipher, kdf, kdf_options) = (reader.bytes()?, reader.bytes()?, reader.bytes()?);
    if reader.u32()? != 1 {
        return Err(failure!(Input, "an OpenSSH file must hold exactly one key"));
    }
    let public = read_public(reader.bytes()?)?;
    let section = reader.bytes()?;
    let section = if cipher == b"none" {
        Secret::new(section.to_vec())
    } else {
        let encryption = Encryption::new(cipher, kdf, kdf_options, &mut reader)?;
        password.open(|password| encryption.open(section, password.to_bytes()))?
    };
    let mut reader = Reader::new(&section);
    let _check_numbers = reader.u64()?;
    let private = read_key(&mut reader, CKO_PRIVATE_KEY)?;
    // The usual ciphers have no MAC, so this alone reveals damage.
    if key_type::public_key_info(&private)? != key_type::public_key_info(&public)? {
        return Err(failure!(Input, "the private key does not belong to its public key"));
    }
    Ok(private)
}

fn read_key(reader: &mut Reader, class: CK_OBJECT_CLASS) -> Result<Attributes> {
    let (name, is_private) = (reader.bytes()?, class == CKO_PRIVATE_KEY);
    if name == RSA.as_bytes() {
        let mut key = Attributes::default().with(CKA_CLASS, class).with(CKA_KEY_TYPE, CKK_RSA);
        let private = [
            CKA_MODULUS,
            CKA_PUBLIC_EXPONENT,
            CKA_PRIVATE_EXPONENT,
            CKA_COEFFICIENT,
            CKA_PRIME_1,
            CKA_PRIME_2,
        ];
        for part in if is_private { &private[..] } else { &[CKA_PUBLIC_EXPONENT, CKA_MODULUS] } {
            key.set(*part, trim_zeros(reader.bytes()?));
        }
        return Ok(key);
    }
    let Some((_, curve, ours)) = CURVES.iter().find(|curve| curve.0.as_bytes() == name) else {
        return Err(failure!(Input, "OpenSSH keys of type {} are not supported", quoted(name)));
    };
    if curve.is_some() && curve.map(str::as_bytes) != Some(reader.bytes()?) {
        return Err(failure!(Input, "the key's curve contradicts its type"));
    }
    let mut key = KeyType::parse(ours)?.template()?.with(CKA_CLASS, class);
    key.set(CKA_EC_POINT, reader.bytes()?);
    if is_private {
        let value = reader.bytes()?;
        // An Ed25519 key is followed by its point.
        let value = curve.map_or(value.get(..ED25519_LEN), |_| Some(trim_zeros(value)));
        key.set(CKA_VALUE, value.unwrap_or_default());
        key.remove(CKA_EC_POINT);
    }
    Ok(key)
}

#[derive(Clone, Copy)]
enum Mode {
    Ctr,
    Cbc,
    Gcm(&'static aead::Algorithm, [u8; 16]),
}

struct Encryption<'a> {
    mode: Mode,
    key_len: usize,
    salt: &'a [u8],
    rounds: u32,
}

impl<'a> Encryption<'a> {
    /// `rest` is what follows the encrypted section.
    fn new(cipher: &[u8], kdf: &[u8], options: &'a [u8], rest: &mut Reader) -> Result<Self> {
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

    fn open(&self, section: &[u8], password: &[u8]) -> Result<Option<Secret>> {
        let iv_len = if matches!(self.mode, Mode::Gcm(..)) { aead::NONCE_LEN } else { 16 };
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
        };
        // The section starts with one random number, twice.
        Ok(plaintext.filter(|text| text.len() >= 8 && text[..4] == text[4..8]))
    }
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

/// A public key as in `authorized_keys`, without a comment. `None` if OpenSSH has no such type.
pub fn public_line(key: &Attributes, public_key_info: &[u8]) -> Option<String> {
    let mut blob = Writer::default();
    let name = if key.ulong(CKA_KEY_TYPE) == Some(CKK_RSA) {
        blob.bytes(RSA.as_bytes());
        for part in [CKA_PUBLIC_EXPONENT, CKA_MODULUS] {
            let number = trim_zeros(key.bytes(part)?);
            let sign: &[u8] = if *number.first()? >= 0x80 { &[0] } else { &[] };
            blob.bytes(&[sign, number].concat());
        }
        RSA
    } else {
        let ours = key_type::describe(key);
        let (name, curve, _) = CURVES.iter().find(|curve| curve.2 == ours)?;
        blob.bytes(name.as_bytes());
        curve.inspect(|curve| blob.bytes(curve.as_bytes()));
        blob.bytes(PublicKeyInfo::parse(public_key_info)?.key);
        name
    };
    Some(format!("{name} {}", Base64::encode_string(&blob.finish())))
}
