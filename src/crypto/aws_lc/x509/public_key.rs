//! Uses the public key in a certificate.

use std::ptr::{null, null_mut};

use aws_lc_sys as sys;

use super::certificate::Certificate;
use crate::crypto::aws_lc::arguments::{cbs, digest_algorithm};
use crate::crypto::aws_lc::owned::Owned;
use crate::crypto::aws_lc::status::succeeded;
use crate::crypto::hash::Hash;

#[derive(Clone, Copy)]
pub(crate) enum Scheme {
    /// The number is the size of the curve, if the scheme fixes it.
    Ecdsa(&'static Hash, Option<u32>),
    Ed25519,
    RsaPss(&'static Hash),
    RsaPkcs1(&'static Hash),
}

impl Certificate {
    /// `info` is a `SubjectPublicKeyInfo`.
    pub(crate) fn has_key(&self, info: &[u8]) -> bool {
        // SAFETY: the parser reads a live slice and returns a new object. The other key is part
        // of the certificate.
        unsafe {
            let key = Owned::from_input(sys::EVP_parse_public_key(&mut cbs(info)), "no key");
            let own = sys::X509_get0_pubkey(self.as_ptr());
            succeeded(
                key.ok()
                    .filter(|_| !own.is_null())
                    .map_or(0, |key| sys::EVP_PKEY_cmp(own, key.as_ptr())),
            )
        }
    }

    pub(crate) fn has_signed(&self, scheme: Scheme, message: &[u8], signature: &[u8]) -> bool {
        // SAFETY: the key is part of the certificate, `options` is part of the context, and the
        // slices hold the lengths given.
        unsafe {
            let (key, mut options) = (sys::X509_get0_pubkey(self.as_ptr()), null_mut());
            let context = Owned::new(sys::EVP_MD_CTX_new(), "verify");
            let (Ok(context), false) = (context, key.is_null()) else { return succeeded(0) };
            let (kind, digest, bits) = match scheme {
                Scheme::Ecdsa(hash, bits) => (sys::EVP_PKEY_EC, digest_algorithm(hash), bits),
                Scheme::Ed25519 => (sys::EVP_PKEY_ED25519, null(), None),
                Scheme::RsaPss(hash) | Scheme::RsaPkcs1(hash) => {
                    (sys::EVP_PKEY_RSA, digest_algorithm(hash), None)
                }
            };
            let context = context.as_ptr();
            sys::EVP_PKEY_id(key) == kind
                && bits.is_none_or(|bits| sys::EVP_PKEY_bits(key) as u32 == bits)
                && succeeded(sys::EVP_DigestVerifyInit(
                    context,
                    &mut options,
                    digest,
                    null_mut(),
                    key,
                ))
                && (!matches!(scheme, Scheme::RsaPss(_)) || use_pss(options))
                && succeeded(sys::EVP_DigestVerify(
                    context,
                    signature.as_ptr(),
                    signature.len(),
                    message.as_ptr(),
                    message.len(),
                ))
        }
    }
}

/// With a salt as long as the hash, as TLS has it.
///
/// # Safety
/// The context must be valid.
unsafe fn use_pss(options: *mut sys::EVP_PKEY_CTX) -> bool {
    // SAFETY: the context is valid.
    unsafe {
        succeeded(sys::EVP_PKEY_CTX_set_rsa_padding(options, sys::RSA_PKCS1_PSS_PADDING))
            && succeeded(sys::EVP_PKEY_CTX_set_rsa_pss_saltlen(
                options,
                sys::RSA_PSS_SALTLEN_DIGEST,
            ))
    }
}
