//! Builds a key from the numbers that a file gives.

use cryptoki_sys::*;

use crate::cli::failure::Result;
use crate::cli::key_type::{self, KeyType};
use crate::crypto::der::trim_zeros;
use crate::object::Attributes;
use crate::object::key::dsa::GROUP;

/// An RSA key that still lacks its numbers.
pub(super) fn rsa(class: CK_OBJECT_CLASS) -> Attributes {
    Attributes::default().with(CKA_CLASS, class).with(CKA_KEY_TYPE, CKK_RSA)
}

/// From p, q, g and y.
pub(super) fn dsa_public(numbers: [&[u8]; 4]) -> Attributes {
    let key = Attributes::default().with(CKA_CLASS, CKO_PUBLIC_KEY).with(CKA_KEY_TYPE, CKK_DSA);
    let parts = GROUP.into_iter().chain([CKA_VALUE]).zip(numbers);
    parts.fold(key, |key, (attribute, number)| key.with(attribute, trim_zeros(number)))
}

/// From p, q, g, y and x.
pub(super) fn dsa_private([p, q, g, y, x]: [&[u8]; 5]) -> Result<Attributes> {
    let public = dsa_public([p, q, g, y]);
    matched(public.clone().with(CKA_CLASS, CKO_PRIVATE_KEY).with(CKA_VALUE, trim_zeros(x)), &public)
}

/// A key that still lacks its point or value. `curve` is a name that the command takes.
pub(super) fn on_curve(curve: &str, class: CK_OBJECT_CLASS) -> Result<Attributes> {
    Ok(KeyType::parse(curve)?.template()?.with(CKA_CLASS, class))
}

/// The private key, if it belongs to the public key that its file gives too.
pub(super) fn matched(private: Attributes, public: &Attributes) -> Result<Attributes> {
    if key_type::public_key_info(&private)? != key_type::public_key_info(public)? {
        return Err(failure!(Input, "the private key does not belong to its public key"));
    }
    Ok(private)
}
