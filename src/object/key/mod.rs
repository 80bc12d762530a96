//! Key types: the attributes, checks and encodings of each.

pub(crate) mod dh;
pub(crate) mod dsa;
pub(crate) mod ec;
pub(crate) mod edwards;
pub(crate) mod forms;
mod kind;
pub(crate) mod post_quantum;
pub(crate) mod rsa;
pub mod secret;

use cryptoki_sys::*;

pub(crate) use self::kind::{Complete, PairKind};
pub use self::secret::secret_kind;
use super::Attributes;
use crate::crypto::key_info::PublicKeyInfo;
use crate::error::Result;

pub fn pair_kind(key_type: CK_KEY_TYPE) -> Option<&'static PairKind> {
    pair_kinds().find(|kind| kind.key_type == key_type)
}

fn pair_kinds() -> impl Iterator<Item = &'static PairKind> {
    [rsa::KINDS, ec::KINDS, edwards::KINDS, dh::KINDS, dsa::KINDS, post_quantum::KINDS]
        .into_iter()
        .flatten()
}

/// The class, type and material of a DER `PrivateKeyInfo` of any supported algorithm.
pub(crate) fn from_pkcs8(der: &[u8]) -> Result<Attributes> {
    // The bytes may just have been unwrapped, so the log must not tell whether they are DER.
    decode(CKO_PRIVATE_KEY, |kind| (kind.from_pkcs8)(der))?.ok_or_else(|| {
        refusal!(CKR_ATTRIBUTE_VALUE_INVALID, "it holds no private key of a supported algorithm")
    })
}

/// The class, type and material of a DER `SubjectPublicKeyInfo` of any supported algorithm.
pub(crate) fn from_public_key_info(der: &[u8]) -> Result<Attributes> {
    let Some(info) = PublicKeyInfo::parse(der) else {
        refuse!(CKR_ATTRIBUTE_VALUE_INVALID, "the SubjectPublicKeyInfo is malformed");
    };
    decode(CKO_PUBLIC_KEY, |kind| (kind.from_public_key_info)(der))?.ok_or_else(|| {
        let oid = info.algorithm.oid;
        let with = if info.algorithm.parameters.is_some() { " with these parameters" } else { "" };
        refusal!(CKR_ATTRIBUTE_VALUE_INVALID, "the algorithm {oid} is not supported{with}")
    })
}

/// Whether material with its class and type is a key, whatever template it may be joined with.
pub(crate) fn check_material(material: &Attributes) -> Result<()> {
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
) -> Result<Option<Attributes>> {
    for kind in pair_kinds() {
        if let Some(material) = read(kind)? {
            return Ok(Some(material.with(CKA_CLASS, class).with(CKA_KEY_TYPE, kind.key_type)));
        }
    }
    Ok(None)
}
