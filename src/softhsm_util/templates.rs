//! The attributes that SoftHSM's tool gives to what it imports.

use cryptoki_sys::*;

use crate::cli::failure::Result;
use crate::cli::files::certificate::Certificate;
use crate::cli::key_type;
use crate::crypto::Secret;
use crate::object::{Attributes, key};

pub(super) struct Pair {
    pub(super) public: Attributes,
    pub(super) private: Attributes,
}

pub(super) fn key_pair(mut private: Attributes) -> Result<Pair> {
    let public = key::from_public_key_info(&key_type::public_key_info(&private)?)?;
    // Not every module takes it in a private key.
    private.remove(CKA_EC_POINT);
    let is_rsa = private.ulong(CKA_KEY_TYPE) == Some(CKK_RSA);
    let public =
        bare(public).with(CKA_VERIFY, true).with(CKA_ENCRYPT, is_rsa).with(CKA_WRAP, is_rsa);
    let private = bare(private)
        .with(CKA_SIGN, true)
        .with(CKA_DECRYPT, is_rsa)
        .with(CKA_UNWRAP, is_rsa)
        .with(CKA_PRIVATE, true)
        .with(CKA_SENSITIVE, true)
        .with(CKA_EXTRACTABLE, false);
    Ok(Pair { public, private })
}

/// SoftHSM 2.7.0 imports a key for RSA-PSS as a plain RSA key.
fn bare(mut material: Attributes) -> Attributes {
    material.remove(CKA_ALLOWED_MECHANISMS);
    material.remove(CKA_PUBLIC_KEY_INFO);
    material
}

pub(super) fn aes_key(value: Secret) -> Attributes {
    Attributes::default()
        .with(CKA_CLASS, CKO_SECRET_KEY)
        .with(CKA_KEY_TYPE, CKK_AES)
        .with(CKA_VALUE, value)
        .with(CKA_ENCRYPT, true)
        .with(CKA_DECRYPT, true)
        .with(CKA_PRIVATE, true)
        .with(CKA_SENSITIVE, true)
}

pub(super) fn certificate(certificate: Certificate) -> Attributes {
    Attributes::default()
        .with(CKA_CLASS, CKO_CERTIFICATE)
        .with(CKA_CERTIFICATE_TYPE, CKC_X_509)
        .with(CKA_VALUE, certificate.der)
        .with(CKA_SUBJECT, certificate.subject)
        .with(CKA_ISSUER, certificate.issuer)
        .with(CKA_SERIAL_NUMBER, certificate.serial_number)
        .with(CKA_PRIVATE, false)
}
