//! Checks a TLS server's chain of certificates as OpenSSL does. Nothing here draws on AWS-LC's
//! random generator, which is gone by the time exit handlers run.

use std::ffi::{CStr, c_long, c_ulong};
use std::ptr::null_mut;

use aws_lc_sys as sys;

use super::certificate::{Certificate, items};
use super::tls_fields::signature_hash;
use crate::crypto::aws_lc::owned::Owned;
use crate::crypto::aws_lc::status::{check, clear_errors};
use crate::crypto::{Error, Result};
use crate::os::stack;

/// What Debian's OpenSSL asks of a chain.
const MIN_RSA_BITS: u32 = 2048;
const MIN_HASH_BYTES: usize = 28;
/// An issuer may sign with ML-DSA, which needs more than a small thread has.
const CHAIN_STACK: usize = 256 << 10;

pub(crate) enum Verdict {
    Trusted,
    UnknownIssuer,
    Revoked,
    Refused(String),
}

/// The certificates that are trusted, and what they have revoked.
pub(crate) struct Roots(Owned<sys::X509_STORE>);

impl Roots {
    pub(crate) fn new(certificates: &[Certificate]) -> Result<Self> {
        // SAFETY: the result is a new object.
        let roots = Self(unsafe { Owned::new(sys::X509_STORE_new(), "make a list of roots") }?);
        for certificate in certificates {
            // SAFETY: both are valid, and the store takes a reference of its own.
            let status =
                unsafe { sys::X509_STORE_add_cert(roots.0.as_ptr(), certificate.as_ptr()) };
            check(status, "add a root")?;
        }
        Ok(roots)
    }

    /// With one list, every issuer in a chain needs one.
    pub(crate) fn add_revocations(&mut self, der: &[u8]) -> Result<()> {
        const FAULT: &str = "it is not a well-formed revocation list";
        let len = c_long::try_from(der.len()).map_err(|_| Error::Invalid(FAULT))?;
        // SAFETY: the parser reads `len` bytes and returns a new object, to which the store takes
        // a reference of its own.
        unsafe {
            let list = sys::d2i_X509_CRL(null_mut(), &mut der.as_ptr(), len);
            let list = Owned::from_input(list, FAULT)?;
            check(sys::X509_STORE_add_crl(self.0.as_ptr(), list.as_ptr()), "add revocations")?;
        }
        let flags = sys::X509_V_FLAG_CRL_CHECK | sys::X509_V_FLAG_CRL_CHECK_ALL;
        // SAFETY: the store is valid and not shared.
        check(unsafe { sys::X509_STORE_set_flags(self.0.as_ptr(), flags as c_ulong) }, "set flags")
    }

    /// Whether `server` is a TLS server's certificate that leads to a root. Names are not checked.
    pub(crate) fn verify_chain(
        &self,
        server: &Certificate,
        intermediates: &[Certificate],
    ) -> Result<Verdict> {
        const ACTION: &str = "check a chain of certificates";
        // SAFETY: the list only borrows its certificates, and the context, which is freed first,
        // borrows the list, the store and `server`. A store may be shared by checks. The chain
        // belongs to the context, and the text of a cause is static.
        unsafe {
            let list = Owned::new(sys::OPENSSL_sk_new_null(), ACTION)?;
            for certificate in intermediates {
                let len = sys::OPENSSL_sk_push(list.as_ptr(), certificate.as_ptr().cast());
                check((len > 0).into(), ACTION)?;
            }
            let owner = Owned::new(sys::X509_STORE_CTX_new(), ACTION)?;
            let (context, store, server) = (owner.as_ptr(), self.0.as_ptr(), server.as_ptr());
            check(sys::X509_STORE_CTX_init(context, store, server, list.as_ptr().cast()), ACTION)?;
            check(sys::X509_STORE_CTX_set_purpose(context, sys::X509_PURPOSE_SSL_SERVER), ACTION)?;
            let status = stack::with(CHAIN_STACK, || sys::X509_verify_cert(context));
            let verdict = match sys::X509_STORE_CTX_get_error(context) {
                _ if status == 1 => {
                    weakness(&items(sys::X509_STORE_CTX_get0_chain(context).cast()))
                        .map_or(Verdict::Trusted, |cause| Verdict::Refused(cause.into()))
                }
                sys::X509_V_ERR_CERT_REVOKED => Verdict::Revoked,
                sys::X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY
                | sys::X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT
                | sys::X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN => Verdict::UnknownIssuer,
                code => {
                    let cause = CStr::from_ptr(sys::X509_verify_cert_error_string(code.into()));
                    Verdict::Refused(cause.to_string_lossy().into())
                }
            };
            clear_errors();
            Ok(verdict)
        }
    }
}

/// Why OpenSSL would refuse this chain, which ends with the root. AWS-LC has no security levels.
///
/// # Safety
/// The certificates must be valid.
unsafe fn weakness(chain: &[*mut sys::X509]) -> Option<&'static str> {
    // SAFETY: the certificates are valid, and a key is part of its certificate.
    unsafe {
        let has_short_key = |&x509: &*mut sys::X509| {
            let key = sys::X509_get0_pubkey(x509);
            key.is_null()
                || matches!(sys::EVP_PKEY_id(key), sys::EVP_PKEY_RSA | sys::EVP_PKEY_RSA_PSS)
                    && (sys::EVP_PKEY_bits(key) as u32) < MIN_RSA_BITS
        };
        let has_weak_hash = |&x509: &*mut sys::X509| match signature_hash(x509) {
            Some(hash) => hash.output_len < MIN_HASH_BYTES,
            None => !matches!(
                sys::X509_get_signature_nid(x509),
                sys::NID_ED25519 | sys::NID_MLDSA44 | sys::NID_MLDSA65 | sys::NID_MLDSA87
            ),
        };
        if chain.iter().any(has_short_key) {
            return Some("an RSA key in its chain has fewer than 2048 bits");
        }
        // Nothing rests on the root's own signature.
        let is_weak = chain.iter().rev().skip(1).any(has_weak_hash);
        is_weak.then_some("a signature in its chain uses a weak hash, such as SHA-1")
    }
}
