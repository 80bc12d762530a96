//! What each type of key must provide.

use cryptoki_sys::*;

use crate::crypto::Secret;
use crate::error::Result;
use crate::object::Attributes;
use crate::object::rule::Rule;

/// Checks key material, puts it in canonical form and adds the computed attributes.
///
/// It runs on every new key. `CKA_LOCAL` is true if the token has just generated the material,
/// so costly checks can be skipped. A computed attribute that the template also gave must match.
pub(crate) type Complete = fn(&mut Attributes) -> Result<()>;

/// A type of secret key.
pub struct SecretKind {
    pub key_type: CK_KEY_TYPE,
    pub name: &'static str,
    /// Beyond those of every secret key; these include `CKA_VALUE` and `CKA_VALUE_LEN`.
    pub(crate) rules: &'static [Rule],
    /// The usage attributes that are true by default.
    pub(crate) usages: &'static [CK_ATTRIBUTE_TYPE],
    /// The length in bytes, for a type that has only one.
    pub fixed_len: Option<usize>,
    /// Computes `CKA_VALUE_LEN` and `CKA_CHECK_VALUE`.
    pub(crate) complete: Complete,
}

/// A type of key pair.
pub struct PairKind {
    pub key_type: CK_KEY_TYPE,
    pub name: &'static str,
    /// Beyond those of every public key.
    pub(crate) public_rules: &'static [Rule],
    /// Beyond those of every private key.
    pub(crate) private_rules: &'static [Rule],
    /// The usage attributes, of either half, that are true by default.
    pub(crate) usages: &'static [CK_ATTRIBUTE_TYPE],
    /// Both compute `CKA_PUBLIC_KEY_INFO`.
    pub(crate) complete_public: Complete,
    pub(crate) complete_private: Complete,
    /// The material of the public half of a completed private key.
    pub(crate) public_half: fn(&Attributes) -> Result<Attributes>,
    pub to_pkcs8: fn(&Attributes) -> Result<Secret>,
    /// The material in a DER `PrivateKeyInfo`; `None` if that is of another algorithm.
    pub(crate) from_pkcs8: fn(&[u8]) -> Result<Option<Attributes>>,
    /// The material in a DER `SubjectPublicKeyInfo`; `None` if that is of another algorithm.
    pub(crate) from_public_key_info: fn(&[u8]) -> Result<Option<Attributes>>,
}

/// What was read from an encoded key, or the refusal for its absence.
pub(super) fn decoded<T>(material: Option<T>, what: &str) -> Result<T> {
    material.ok_or_else(|| refusal!(CKR_ATTRIBUTE_VALUE_INVALID, "the {what} is malformed"))
}
