//! OpenSSH's keys: `PROTOCOL.key` for private ones; RFC 4253, 5656 and 8709 for public ones.
//!
//! The `ssh-key` crate writes them. They are read here, since it refuses numbers without a sign
//! byte, and private keys with other padding or with bytes after their end.

use cryptoki_sys::*;
use ssh_key::public::{DsaPublicKey, EcdsaPublicKey, Ed25519PublicKey, KeyData, RsaPublicKey};
use ssh_key::{Mpint, PublicKey};

use super::item::Item;
use super::material;
use super::openssh_cipher::Encryption;
use super::password::Password;
use super::text::from_base64;
use crate::cli::failure::{Result, quoted};
use crate::cli::key_type;
use crate::codec::Reader;
use crate::crypto::Secret;
use crate::crypto::der::{self, trim_zeros};
use crate::crypto::key_info::PublicKeyInfo;
use crate::object::Attributes;
use crate::object::key::{dsa, rsa};

const MAGIC: &[u8] = b"openssh-key-v1\0";
const RSA: &str = "ssh-rsa";
const DSA: &str = "ssh-dss";

/// OpenSSH's name for a type of key, its name for the curve if it repeats that, and Jeton's.
const CURVES: [(&str, Option<&str>, &str); 5] = [
    ("ssh-ed25519", None, "ed25519"),
    ("ssh-ed448", None, "ed448"),
    ("ecdsa-sha2-nistp256", Some("nistp256"), "p256"),
    ("ecdsa-sha2-nistp384", Some("nistp384"), "p384"),
    ("ecdsa-sha2-nistp521", Some("nistp521"), "p521"),
];

/// Takes the key from a line of a `.pub`, `authorized_keys` or `known_hosts` file, and leaves its
/// comment. Empty if it is no such line.
pub(super) fn read_public_line(line: &mut &str) -> Result<Vec<Item>> {
    let words: Vec<_> = line.split_whitespace().collect();
    let is_name = |word: &str| {
        ["ssh-", "ecdsa-", "sk-", "rsa-sha2-", "x509v3-", "webauthn-"]
            .iter()
            .any(|start| word.starts_with(start))
    };
    // The encoded key starts with the length of a short name.
    let at = words.windows(2).position(|pair| is_name(pair[0]) && pair[1].starts_with("AAAA"));
    let Some(at) = at else { return Ok(Vec::from_iter(unreadable(&words))) };
    let (before, name, encoded) = (&words[..at], quoted(words[at].as_bytes()), words[at + 1]);
    if before.iter().any(|word| word.contains("@revoked")) {
        return Err(failure!(Input, "the {name} key is marked @revoked")
            .advise("Import a copy of the file without that key."));
    }
    let marker = before.first().filter(|word| word.starts_with('@'));
    let marker = marker.map(|it| Item::Other(format!("the marker {}", quoted(it.as_bytes()))));
    *line = line.split_once(encoded).map_or("", |(_, comment)| comment);
    let blob = from_base64(encoded)
        .ok_or_else(|| failure!(Input, "the {name} key is not valid Base64"))?;
    let key = read_public(&blob).map_err(|failure| failure.about(format!("the {name} key")))?;
    Ok([Item::Key(key)].into_iter().chain(marker).collect())
}

/// Names a line that is meant as a key, but gives none.
fn unreadable(words: &[&str]) -> Option<Item> {
    let is_number = |word: &&str| word.bytes().all(|byte| byte.is_ascii_digit());
    // Its size, its exponent and its modulus, in decimal.
    if words.windows(3).any(|three| three.iter().all(is_number) && three[2].len() > 150) {
        return Some(Item::Other("an SSH-1 key".into()));
    }
    let name = words
        .iter()
        .find(|word| [RSA, DSA].contains(word) || CURVES.iter().any(|it| it.0 == **word))?;
    Some(Item::Other(format!("a line with '{name}' but no key after it")))
}

pub(super) fn read_public(blob: &[u8]) -> Result<Attributes> {
    let mut reader = Reader::new(blob);
    let key = read_key(&mut reader, CKO_PUBLIC_KEY)?;
    reader.finish()?;
    Ok(key)
}

/// The content of an `OPENSSH PRIVATE KEY` block.
pub(crate) fn read_private(content: &[u8], password: &mut Password) -> Result<Attributes> {
    let body = content.strip_prefix(MAGIC);
    let mut reader = Reader::new(body.ok_or_else(|| failure!(Input, "it does not start as one"))?);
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
    material::matched(private, &public)
}

fn read_key(reader: &mut Reader, class: CK_OBJECT_CLASS) -> Result<Attributes> {
    let (name, is_private) = (reader.bytes()?, class == CKO_PRIVATE_KEY);
    if name == RSA.as_bytes() {
        let mut key = material::rsa(class);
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
    if name == DSA.as_bytes() {
        let [p, q, g, y] = [reader.bytes()?, reader.bytes()?, reader.bytes()?, reader.bytes()?];
        if is_private {
            return material::dsa_private([p, q, g, y, reader.bytes()?]);
        }
        return Ok(material::dsa_public([p, q, g, y]));
    }
    let Some((_, curve, ours)) = CURVES.iter().find(|curve| curve.0.as_bytes() == name) else {
        return Err(failure!(Input, "OpenSSH keys of type {} are not supported", quoted(name)));
    };
    if curve.is_some() && curve.map(str::as_bytes) != Some(reader.bytes()?) {
        return Err(failure!(Input, "the key's curve contradicts its type"));
    }
    let mut key = material::on_curve(ours, class)?;
    let point = reader.bytes()?;
    key.set(CKA_EC_POINT, point);
    if is_private {
        let value = reader.bytes()?;
        // An Edwards key is followed by its point.
        let value = if curve.is_some() {
            trim_zeros(value)
        } else {
            &value[..point.len().min(value.len())]
        };
        key.set(CKA_VALUE, value);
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
        _ if rsa::pss::algorithm(public_key_info).is_some() => return None,
        _ if key.ulong(CKA_KEY_TYPE) == Some(CKK_RSA) => {
            RsaPublicKey::new(number(CKA_PUBLIC_EXPONENT)?, number(CKA_MODULUS)?).ok()?.into()
        }
        // RFC 4253 leaves room for no longer subprime in a signature.
        _ if key.ulong(CKA_KEY_TYPE) == Some(CKK_DSA) && dsa::subprime_len(key).ok()? == 20 => {
            let [p, q, g] = dsa::GROUP.map(number);
            // In a private key, `CKA_VALUE` would be the secret.
            let y = Mpint::from_bytes(der::Reader::new(point()?).unsigned()?).ok()?;
            DsaPublicKey::new(p?, q?, g?, y).ok()?.into()
        }
        _ => return None,
    };
    PublicKey::from(data).to_openssh().ok()
}
