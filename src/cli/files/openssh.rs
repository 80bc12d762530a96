//! OpenSSH's keys: `PROTOCOL.key` for private ones; RFC 4253, 5656 and 8709 for public ones.
//!
//! The `ssh-key` crate writes them. They are read here, since it refuses numbers without a sign
//! byte, and private keys with other padding or with bytes after their end.

use cryptoki_sys::*;
use ssh_key::public::{EcdsaPublicKey, Ed25519PublicKey, KeyData, RsaPublicKey};
use ssh_key::{Mpint, PublicKey};

use super::openssh_cipher::Encryption;
use super::password::Password;
use super::text::from_base64;
use crate::cli::failure::{Result, quoted};
use crate::cli::key_type::{self, KeyType};
use crate::codec::Reader;
use crate::crypto::Secret;
use crate::crypto::der::trim_zeros;
use crate::crypto::key_info::PublicKeyInfo;
use crate::object::Attributes;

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
pub(crate) fn read_public_lines(text: &str) -> Result<Vec<Attributes>> {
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
pub(crate) fn read_private(content: &[u8], password: &mut Password) -> Result<Attributes> {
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

/// A public key as in `authorized_keys`, without a comment. `None` if OpenSSH has no such type.
pub fn public_line(key: &Attributes, public_key_info: &[u8]) -> Option<String> {
    let point = || Some(PublicKeyInfo::parse(public_key_info)?.key);
    let number = |attribute| Mpint::from_bytes(key.bytes(attribute)?).ok();
    let data: KeyData = match key_type::describe(key).as_str() {
        "ed25519" => Ed25519PublicKey::try_from(point()?).ok()?.into(),
        "p256" | "p384" | "p521" => EcdsaPublicKey::from_sec1_bytes(point()?).ok()?.into(),
        _ if key.ulong(CKA_KEY_TYPE) == Some(CKK_RSA) => {
            RsaPublicKey::new(number(CKA_PUBLIC_EXPONENT)?, number(CKA_MODULUS)?).ok()?.into()
        }
        _ => return None,
    };
    PublicKey::from(data).to_openssh().ok()
}
