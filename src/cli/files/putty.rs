//! PuTTY's private keys, in versions 2 and 3 (appendix C of its manual).
//!
//! The `ssh-key` crate reads them only together with a second implementation of RSA and of each
//! curve. It also lacks Ed448, and does not wipe what it decrypts.

use argon2::{Algorithm, Argon2, Block, Params, Version};
use cryptoki_sys::*;
use zeroize::Zeroizing;

use super::password::Password;
use super::text::{from_base64, split_line};
use super::{material, openssh};
use crate::cli::failure::{Failure, Result, quoted};
use crate::cli::key_type;
use crate::codec::{Reader, Writer};
use crate::crypto::Secret;
use crate::crypto::aws_lc::equal_in_constant_time;
use crate::crypto::der::trim_zeros;
use crate::crypto::hash::{Hasher, SHA1, SHA256};
use crate::crypto::hmac::HmacKey;
use crate::crypto::symmetric::block::{AES_BLOCK_LEN, BlockCipher};
use crate::crypto::symmetric::whole::decrypt_cbc;
use crate::limits;
use crate::object::Attributes;

pub(super) const MARK: &str = "PuTTY-User-Key-File-";

const KEY_LEN: usize = 32;
const MAC_KEY_AT: usize = KEY_LEN + AES_BLOCK_LEN;
/// Argon2 may take as much memory as scrypt, and pass over that much this often.
const PASSES_AT_MOST_MEMORY: u64 = 16;

enum Kdf {
    /// Version 2, with or without a password.
    Sha1,
    /// Version 3 without a password.
    None,
    Argon2(Algorithm, Params, Vec<u8>),
}

struct File<'a> {
    algorithm: &'a str,
    encryption: &'a str,
    comment: &'a str,
    public: Secret,
    kdf: Kdf,
    private: Secret,
    mac: Vec<u8>,
}

/// Takes the key at the start of `text`.
pub(super) fn read(text: &mut &str, password: &mut Password) -> Result<Attributes> {
    let mut read = || {
        let file = File::parse(text)?;
        let public = openssh::read_public(&file.public)?;
        let private = if file.is_encrypted() {
            password.open(|password| file.open(password.to_bytes()))?
        } else {
            file.open(b"")?.ok_or_else(|| failure!(Input, "its MAC shows that it was changed"))?
        };
        material::matched(private_key(&public, &private)?, &public)
    };
    read().map_err(|failure| failure.about("a PuTTY key"))
}

impl<'a> File<'a> {
    fn parse(text: &mut &'a str) -> Result<Self> {
        let (version, algorithm) = split_line(text)[MARK.len()..]
            .split_once(':')
            .filter(|(version, _)| matches!(*version, "2" | "3"))
            .ok_or_else(|| failure!(Input, "only versions 2 and 3 are supported"))?;
        let encryption = field(text, "Encryption")?.trim();
        let (comment, public) = (field(text, "Comment")?, blob(text, "Public-Lines")?);
        let kdf = match (version, encryption) {
            ("2", "none" | "aes256-cbc") => Kdf::Sha1,
            (_, "none") => Kdf::None,
            (_, "aes256-cbc") => argon2(text)?,
            _ => {
                let cipher = quoted(encryption.as_bytes());
                return Err(failure!(Input, "encryption by {cipher} is not supported"));
            }
        };
        let (private, mac) = (blob(text, "Private-Lines")?, hex_field(text, "Private-MAC")?);
        Ok(Self { algorithm: algorithm.trim(), encryption, comment, public, kdf, private, mac })
    }

    fn is_encrypted(&self) -> bool {
        self.encryption != "none"
    }

    /// The private blob. `None` if the MAC is wrong, as it is under a wrong password.
    fn open(&self, password: &[u8]) -> Result<Option<Secret>> {
        let keys = self.kdf.derive(password)?;
        let private = if self.is_encrypted() {
            let cipher = BlockCipher::aes(&keys[..KEY_LEN])?;
            decrypt_cbc(&cipher, &keys[KEY_LEN..MAC_KEY_AT], &self.private)?
        } else {
            self.private.clone()
        };
        let hash = if matches!(self.kdf, Kdf::Sha1) { &SHA1 } else { &SHA256 };
        let key = HmacKey::new(hash, &keys[MAC_KEY_AT..]);
        let is_signed = |comment: &[u8]| {
            let (algorithm, encryption) = (self.algorithm.as_bytes(), self.encryption.as_bytes());
            let mut writer = Writer::default();
            for part in [algorithm, encryption, comment, &self.public, &private] {
                writer.bytes(part);
            }
            equal_in_constant_time(&key.mac(&writer.finish()), &self.mac)
        };
        // A comment in a Windows code page was read as Latin-1.
        let bytes: Option<Vec<_>> = self.comment.chars().map(|it| u8::try_from(it).ok()).collect();
        let is_whole = is_signed(self.comment.as_bytes()) || bytes.is_some_and(|it| is_signed(&it));
        Ok(is_whole.then_some(private))
    }
}

impl Kdf {
    /// The cipher's key, its IV and the MAC's key, one after the other.
    fn derive(&self, password: &[u8]) -> Result<Secret> {
        let mut keys = Secret::new(vec![0; MAC_KEY_AT + SHA256.output_len]);
        match self {
            Self::None => keys.truncate(MAC_KEY_AT),
            Self::Sha1 => {
                let hash = |prefix: &[u8], output: &mut [u8]| {
                    let mut hasher = Hasher::new(&SHA1);
                    hasher.update(prefix);
                    output.copy_from_slice(&hasher.finish(password)[..output.len()]);
                };
                keys.truncate(MAC_KEY_AT + SHA1.output_len);
                for (part, counter) in keys[..KEY_LEN].chunks_mut(SHA1.output_len).zip(0u32..) {
                    hash(&counter.to_be_bytes(), part);
                }
                hash(b"putty-private-key-file-mac-key", &mut keys[MAC_KEY_AT..]);
            }
            Self::Argon2(algorithm, params, salt) => {
                let mut memory = Zeroizing::new(vec![Block::new(); params.block_count()]);
                Argon2::new(*algorithm, Version::V0x13, params.clone())
                    .hash_password_into_with_memory(password, salt, &mut keys, &mut *memory)
                    .map_err(bad_argon2)?;
            }
        }
        Ok(keys)
    }
}

fn argon2(text: &mut &str) -> Result<Kdf> {
    let algorithm = match field(text, "Key-Derivation")?.trim() {
        "Argon2d" => Algorithm::Argon2d,
        "Argon2i" => Algorithm::Argon2i,
        "Argon2id" => Algorithm::Argon2id,
        other => {
            let name = quoted(other.as_bytes());
            return Err(failure!(Input, "the password hash {name} is not supported"));
        }
    };
    let (kib, passes) = (number(text, "Argon2-Memory")?, number(text, "Argon2-Passes")?);
    let lanes = number(text, "Argon2-Parallelism")?;
    let (bytes, most) = (u64::from(kib) << 10, limits::FILE_SCRYPT_BYTES);
    if bytes > most || bytes * u64::from(passes) > most * PASSES_AT_MOST_MEMORY || lanes > kib {
        return Err(failure!(Input, "its password hash is beyond the limit on cost"));
    }
    let params = Params::new(kib, passes, lanes, None).map_err(bad_argon2)?;
    Ok(Kdf::Argon2(algorithm, params, hex_field(text, "Argon2-Salt")?))
}

fn bad_argon2(error: argon2::Error) -> Failure {
    failure!(Input, "its Argon2 parameters are wrong: {error}")
}

fn private_key(public: &Attributes, blob: &[u8]) -> Result<Attributes> {
    let (mut key, mut reader) = (public.clone(), Reader::new(blob));
    key.set(CKA_CLASS, CKO_PRIVATE_KEY);
    key.remove(CKA_EC_POINT);
    match public.require_ulong(CKA_KEY_TYPE)? {
        CKK_RSA => {
            for part in [CKA_PRIVATE_EXPONENT, CKA_PRIME_1, CKA_PRIME_2, CKA_COEFFICIENT] {
                key.set(part, trim_zeros(reader.bytes()?));
            }
        }
        CKK_EC | CKK_DSA => key.set(CKA_VALUE, trim_zeros(reader.bytes()?)),
        _ => {
            // PuTTY treats the seed as a little-endian number, whose last zeros may be missing.
            let len = if key_type::describe(public) == "ed448" { 57 } else { 32 };
            let given = reader.bytes()?;
            let mut seed = Secret::new(vec![0; given.len().max(len)]);
            seed[..given.len()].copy_from_slice(given);
            key.set(CKA_VALUE, seed);
        }
    }
    Ok(key)
}

/// The fields come in a fixed order.
fn field<'a>(text: &mut &'a str, name: &str) -> Result<&'a str> {
    *text = text.trim_start();
    let value = split_line(text).strip_prefix(name).and_then(|rest| rest.strip_prefix(':'));
    let value = value.ok_or_else(|| failure!(Input, "its {name} line is missing"))?;
    Ok(value.strip_prefix(' ').unwrap_or(value))
}

fn number(text: &mut &str, name: &str) -> Result<u32> {
    field(text, name)?.trim().parse().map_err(|_| failure!(Input, "its {name} is no number"))
}

fn hex_field(text: &mut &str, name: &str) -> Result<Vec<u8>> {
    hex::decode(field(text, name)?.trim()).map_err(|_| failure!(Input, "its {name} is not hex"))
}

fn blob(text: &mut &str, name: &str) -> Result<Secret> {
    let (lines, start) = (number(text, name)?, *text);
    for _ in (0..lines).take(start.len()) {
        *text = text.trim_start();
        split_line(text);
    }
    from_base64(&start[..start.len() - text.len()])
        .ok_or_else(|| failure!(Input, "its {name} are not valid Base64"))
}
