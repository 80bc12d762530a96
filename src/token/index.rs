//! The attribute values by which objects can be looked up.

use cryptoki_sys::*;
use ring::digest::{Context, SHA256};
use ring::hmac;

use super::TokenKeys;
use crate::object::Attributes;
use crate::store::Term;

#[derive(Clone, Copy, Hash)]
pub(crate) enum Lookup<'a> {
    Bytes(CK_ATTRIBUTE_TYPE, &'a [u8]),
    Issued { issuer: &'a [u8], serial: &'a [u8] },
    Class(CK_OBJECT_CLASS),
}

pub(crate) type Digest = [u8; 32];

/// The indexed values of an object or template, the most selective first. Empty values are too
/// common to be worth an entry.
pub(crate) fn lookups(attributes: &Attributes) -> impl Iterator<Item = Lookup<'_>> {
    let value = |attribute| attributes.bytes(attribute).unwrap_or_default();
    let bytes = |attribute| match value(attribute) {
        [] => None,
        value => Some(Lookup::Bytes(attribute, value)),
    };
    let (issuer, serial) = (value(CKA_ISSUER), value(CKA_SERIAL_NUMBER));
    [
        bytes(CKA_UNIQUE_ID),
        bytes(CKA_ID),
        (!issuer.is_empty() && !serial.is_empty()).then_some(Lookup::Issued { issuer, serial }),
        bytes(CKA_LABEL),
        bytes(CKA_SUBJECT),
        attributes.ulong(CKA_CLASS).map(Lookup::Class),
    ]
    .into_iter()
    .flatten()
}

impl Lookup<'_> {
    pub(super) fn digest(self) -> Digest {
        let mut hash = Context::new(&SHA256);
        let mut add = |attribute: CK_ATTRIBUTE_TYPE, value: &[u8]| {
            hash.update(&(attribute as u32).to_be_bytes());
            hash.update(&(value.len() as u32).to_be_bytes());
            hash.update(value);
        };
        match self {
            Self::Bytes(attribute, value) => add(attribute, value),
            Self::Class(class) => add(CKA_CLASS, &(class as u32).to_be_bytes()),
            Self::Issued { issuer, serial } => {
                add(CKA_ISSUER, issuer);
                add(CKA_SERIAL_NUMBER, serial);
            }
        }
        hash.finish().as_ref().try_into().expect("SHA-256 gives 32 bytes")
    }
}

/// A look-up as the store's index holds it. For a private object it is an HMAC, so that a reader of
/// the store cannot test guesses at a label or an ID.
pub(super) fn term(digest: &Digest, keys: Option<&TokenKeys>) -> Term {
    let first = |bytes: &[u8]| Term(i64::from_be_bytes(*bytes.first_chunk().expect("32 bytes")));
    match keys {
        Some(keys) => first(hmac::sign(keys.index(), digest).as_ref()),
        None => first(digest),
    }
}
