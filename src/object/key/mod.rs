//! Key types: the attributes, checks and encodings of each.

pub mod dh;
pub mod ec;
pub mod edwards;
pub mod post_quantum;
pub mod rsa;
pub mod secret;

use cryptoki_sys::*;

use super::Attributes;
use super::rule::Rule;
use crate::crypto::Secret;
use crate::error::Result;

/// Checks key material, puts it in canonical form and adds the computed attributes.
///
/// It runs on every new key. `CKA_LOCAL` is true if the token has just generated the material,
/// so costly checks can be skipped. A computed attribute that the template also gave must match.
pub type Complete = fn(&mut Attributes) -> Result<()>;

/// A type of secret key.
pub struct SecretKind {
    pub key_type: CK_KEY_TYPE,
    pub name: &'static str,
    /// Beyond those of every secret key; these include `CKA_VALUE` and `CKA_VALUE_LEN`.
    pub rules: &'static [Rule],
    /// The usage attributes that are true by default.
    pub usages: &'static [CK_ATTRIBUTE_TYPE],
    /// The length in bytes, for a type that has only one.
    pub fixed_len: Option<usize>,
    /// Computes `CKA_VALUE_LEN` and `CKA_CHECK_VALUE`.
    pub complete: Complete,
}

/// A type of key pair.
pub struct PairKind {
    pub key_type: CK_KEY_TYPE,
    pub name: &'static str,
    /// Beyond those of every public key.
    pub public_rules: &'static [Rule],
    /// Beyond those of every private key.
    pub private_rules: &'static [Rule],
    /// The usage attributes, of either half, that are true by default.
    pub usages: &'static [CK_ATTRIBUTE_TYPE],
    /// Both compute `CKA_PUBLIC_KEY_INFO`.
    pub complete_public: Complete,
    pub complete_private: Complete,
    /// The material of the public half of a completed private key.
    pub public_half: fn(&Attributes) -> Result<Attributes>,
    pub to_pkcs8: fn(&Attributes) -> Result<Secret>,
    /// The material in a DER `PrivateKeyInfo`; `None` if that is of another algorithm.
    pub from_pkcs8: fn(&[u8]) -> Result<Option<Attributes>>,
    /// The material in a DER `SubjectPublicKeyInfo`; `None` if that is of another algorithm.
    pub from_public_key_info: fn(&[u8]) -> Result<Option<Attributes>>,
}

pub fn secret_kind(key_type: CK_KEY_TYPE) -> Option<&'static SecretKind> {
    secret::KINDS.iter().find(|kind| kind.key_type == key_type)
}

pub fn pair_kind(key_type: CK_KEY_TYPE) -> Option<&'static PairKind> {
    pair_kinds().find(|kind| kind.key_type == key_type)
}

fn pair_kinds() -> impl Iterator<Item = &'static PairKind> {
    [rsa::KINDS, ec::KINDS, edwards::KINDS, dh::KINDS, post_quantum::KINDS].into_iter().flatten()
}

/// The class, type and material of a DER `PrivateKeyInfo` of any supported algorithm.
pub fn from_pkcs8(der: &[u8]) -> Result<Attributes> {
    decode(CKO_PRIVATE_KEY, |kind| (kind.from_pkcs8)(der))
}

/// The class, type and material of a DER `SubjectPublicKeyInfo` of any supported algorithm.
pub fn from_public_key_info(der: &[u8]) -> Result<Attributes> {
    decode(CKO_PUBLIC_KEY, |kind| (kind.from_public_key_info)(der))
}

/// Whether material with its class and type is a key, whatever template it may be joined with.
pub fn check_material(material: &Attributes) -> Result<()> {
    let key_type = material.require_ulong(CKA_KEY_TYPE)?;
    let complete = match material.require_ulong(CKA_CLASS)? {
        CKO_SECRET_KEY => secret_kind(key_type).map(|kind| kind.complete),
        CKO_PRIVATE_KEY => pair_kind(key_type).map(|kind| kind.complete_private),
        _ => pair_kind(key_type).map(|kind| kind.complete_public),
    };
    complete.map_or(Ok(()), |complete| complete(&mut material.clone()))
}

fn decode(
    class: CK_OBJECT_CLASS,
    read: impl Fn(&PairKind) -> Result<Option<Attributes>>,
) -> Result<Attributes> {
    for kind in pair_kinds() {
        if let Some(material) = read(kind)? {
            return Ok(material.with(CKA_CLASS, class).with(CKA_KEY_TYPE, kind.key_type));
        }
    }
    refuse!(CKR_ATTRIBUTE_VALUE_INVALID, "the key is malformed or of an unsupported algorithm")
}

/// What was read from an encoded key, or the refusal for its absence.
fn decoded<T>(material: Option<T>, what: &str) -> Result<T> {
    material.ok_or_else(|| refusal!(CKR_ATTRIBUTE_VALUE_INVALID, "the {what} is malformed"))
}
