//! The certificates of a TLS server, checked as OpenSSL checks them. Nothing here draws on
//! AWS-LC's random generator, which is gone by the time exit handlers run.

use std::ffi::{CStr, c_long, c_ulong};
use std::ptr::{null, null_mut};

use aws_lc_sys as sys;

use super::{Allocated, Owned, check, clear_errors, digest_algorithm, succeeded};
use crate::crypto::der::{self, Reader};
use crate::crypto::hash::{self, Hash};
use crate::crypto::{Error, Result};
use crate::os::stack;

/// What Debian's OpenSSL asks of a chain.
const LEAST_RSA_BITS: u32 = 2048;
const LEAST_HASH_BYTES: usize = 28;
/// An issuer may sign with ML-DSA, which needs more than a small thread has.
const CHAIN_STACK: usize = 256 << 10;

allocated! {
    EVP_MD_CTX => EVP_MD_CTX_free,
    GENERAL_NAMES => GENERAL_NAMES_free,
    X509_CRL => X509_CRL_free,
    X509_STORE => X509_STORE_free,
    X509_STORE_CTX => X509_STORE_CTX_free,
}

pub struct Certificate(Owned<sys::X509>);

#[derive(Debug, PartialEq)]
pub enum AlternativeName {
    Dns(Vec<u8>),
    Address(Vec<u8>),
}

#[derive(Clone, Copy)]
pub enum Scheme {
    /// The number is the size of the curve, if the scheme fixes it.
    Ecdsa(&'static Hash, Option<u32>),
    Ed25519,
    RsaPss(&'static Hash),
    RsaPkcs1(&'static Hash),
}

pub enum Verdict {
    Trusted,
    UnknownIssuer,
    Revoked,
    Refused(String),
}

impl Certificate {
    pub fn parse(der: &[u8]) -> Result<Self> {
        const FAULT: &str = "it is not a well-formed X.509 certificate";
        let len = c_long::try_from(der.len()).map_err(|_| Error::Invalid(FAULT))?;
        // SAFETY: the call reads `len` bytes and returns a new object.
        unsafe { Owned::from_input(sys::d2i_X509(null_mut(), &mut der.as_ptr(), len), FAULT) }
            .map(Self)
    }

    /// The subject's first.
    pub fn common_name(&self) -> Option<Vec<u8>> {
        // SAFETY: the getters return parts of the certificate; an index of -1 gives a null entry.
        unsafe {
            let subject = sys::X509_get_subject_name(self.0.as_ptr());
            let index = sys::X509_NAME_get_index_by_NID(subject, sys::NID_commonName, -1);
            let entry = sys::X509_NAME_get_entry(subject, index);
            (!entry.is_null()).then(|| contents(sys::X509_NAME_ENTRY_get_data(entry)))
        }
    }

    pub fn alternative_names(&self) -> Vec<AlternativeName> {
        // SAFETY: this extension is decoded into a new list of names, and both kinds that are
        // taken from it hold a string.
        unsafe {
            let (x509, extension) = (self.0.as_ptr(), sys::NID_subject_alt_name);
            let names = sys::X509_get_ext_d2i(x509, extension, null_mut(), null_mut());
            let Ok(names) = Owned::<sys::GENERAL_NAMES>::from_input(names.cast(), "none") else {
                return Vec::new();
            };
            let name = |name| {
                let mut kind = 0;
                let value = sys::GENERAL_NAME_get0_value(name, &mut kind);
                match kind {
                    sys::GEN_DNS => Some(AlternativeName::Dns(contents(value.cast()))),
                    sys::GEN_IPADD => Some(AlternativeName::Address(contents(value.cast()))),
                    _ => None,
                }
            };
            items(names.as_ptr().cast()).into_iter().filter_map(|it| name(it)).collect()
        }
    }

    /// The hash under the issuer's signature. EdDSA and ML-DSA name none.
    pub fn signature_hash(&self) -> Option<&'static Hash> {
        // SAFETY: the certificate is valid.
        unsafe { signature_hash(self.0.as_ptr()) }
    }

    /// `info` is a `SubjectPublicKeyInfo`.
    pub fn has_key(&self, info: &[u8]) -> bool {
        // SAFETY: the parser reads a live slice and returns a new object. The other key is part
        // of the certificate.
        unsafe {
            let key = Owned::from_input(sys::EVP_parse_public_key(&mut super::cbs(info)), "no key");
            let own = sys::X509_get0_pubkey(self.0.as_ptr());
            succeeded(
                key.ok()
                    .filter(|_| !own.is_null())
                    .map_or(0, |key| sys::EVP_PKEY_cmp(own, key.as_ptr())),
            )
        }
    }

    pub fn has_signed(&self, scheme: Scheme, message: &[u8], signature: &[u8]) -> bool {
        // SAFETY: the key is part of the certificate, `options` is part of the context, and the
        // slices hold the lengths given.
        unsafe {
            let (key, mut options) = (sys::X509_get0_pubkey(self.0.as_ptr()), null_mut());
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

/// The certificates that are trusted, and what they have revoked.
pub struct Roots(Owned<sys::X509_STORE>);

impl Roots {
    pub fn new(certificates: &[Certificate]) -> Result<Self> {
        // SAFETY: the result is a new object.
        let roots = Self(unsafe { Owned::new(sys::X509_STORE_new(), "make a list of roots") }?);
        for certificate in certificates {
            // SAFETY: both are valid, and the store takes a reference of its own.
            let status =
                unsafe { sys::X509_STORE_add_cert(roots.0.as_ptr(), certificate.0.as_ptr()) };
            check(status, "add a root")?;
        }
        Ok(roots)
    }

    /// With one list, every issuer in a chain needs one.
    pub fn add_revocations(&mut self, der: &[u8]) -> Result<()> {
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
    pub fn judge(&self, server: &Certificate, intermediates: &[Certificate]) -> Result<Verdict> {
        const ACTION: &str = "check a chain of certificates";
        // SAFETY: the list only borrows its certificates, and the context, which is freed first,
        // borrows the list, the store and `server`. A store may be shared by checks. The chain
        // belongs to the context, and the text of a cause is static.
        unsafe {
            let list = Owned::new(sys::OPENSSL_sk_new_null(), ACTION)?;
            for certificate in intermediates {
                let len = sys::OPENSSL_sk_push(list.as_ptr(), certificate.0.as_ptr().cast());
                check((len > 0).into(), ACTION)?;
            }
            let owner = Owned::new(sys::X509_STORE_CTX_new(), ACTION)?;
            let (context, store, server) = (owner.as_ptr(), self.0.as_ptr(), server.0.as_ptr());
            check(sys::X509_STORE_CTX_init(context, store, server, list.as_ptr().cast()), ACTION)?;
            check(sys::X509_STORE_CTX_set_purpose(context, sys::X509_PURPOSE_SSL_SERVER), ACTION)?;
            let status = stack::with(CHAIN_STACK, || sys::X509_verify_cert(context));
            let verdict = match sys::X509_STORE_CTX_get_error(context) {
                _ if status == 1 => weakness(&chain(context))
                    .map_or(Verdict::Trusted, |cause| Verdict::Refused(cause.into())),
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

/// AWS-LC has no security levels.
///
/// # Safety
/// The certificates must be valid.
unsafe fn weakness(chain: &[*mut sys::X509]) -> Option<&'static str> {
    // SAFETY: the caller's promise. A key is part of its certificate.
    unsafe {
        let has_short_key = |&x509: &*mut sys::X509| {
            let key = sys::X509_get0_pubkey(x509);
            key.is_null()
                || matches!(sys::EVP_PKEY_id(key), sys::EVP_PKEY_RSA | sys::EVP_PKEY_RSA_PSS)
                    && (sys::EVP_PKEY_bits(key) as u32) < LEAST_RSA_BITS
        };
        let has_weak_hash = |&x509: &*mut sys::X509| match signature_hash(x509) {
            Some(hash) => hash.output_len < LEAST_HASH_BYTES,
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

/// # Safety
/// The certificate must be valid.
unsafe fn signature_hash(x509: *mut sys::X509) -> Option<&'static Hash> {
    use hash::*;
    let hashes = [&MD5, &SHA1, &SHA224, &SHA256, &SHA384, &SHA512];
    let (mut digest, mut algorithm, mut kind, mut parameters) = (0, null(), 0, null());
    // SAFETY: the getters return parts of the certificate, and a sequence is held as a string.
    let parameters = unsafe {
        let signature = sys::X509_get_signature_nid(x509);
        if signature != sys::NID_rsassaPss {
            sys::OBJ_find_sigid_algs(signature, &mut digest, null_mut());
            return hashes.into_iter().find(|it| sys::EVP_MD_type(digest_algorithm(it)) == digest);
        }
        sys::X509_get0_signature(null_mut(), &mut algorithm, x509);
        sys::X509_ALGOR_get0(null_mut(), &mut kind, &mut parameters, algorithm);
        (kind == sys::V_ASN1_SEQUENCE).then(|| contents(parameters.cast()))?
    };
    // PSS names its hash first among its parameters, unless it is SHA-1.
    let Some(named) = Reader::sequence(&parameters)?.element(der::explicit(0)) else {
        return Some(&SHA1);
    };
    let named = der::unwrap(der::SEQUENCE, named)?;
    hashes.into_iter().find(|hash| named.starts_with(hash.oid))
}

/// With a salt as long as the hash, as TLS has it.
///
/// # Safety
/// The context must be valid.
unsafe fn use_pss(options: *mut sys::EVP_PKEY_CTX) -> bool {
    // SAFETY: the caller's promise.
    unsafe {
        succeeded(sys::EVP_PKEY_CTX_set_rsa_padding(options, sys::RSA_PKCS1_PSS_PADDING))
            && succeeded(sys::EVP_PKEY_CTX_set_rsa_pss_saltlen(
                options,
                sys::RSA_PSS_SALTLEN_DIGEST,
            ))
    }
}

/// From the server's certificate to the root.
///
/// # Safety
/// The context must be valid.
unsafe fn chain(context: *mut sys::X509_STORE_CTX) -> Vec<*mut sys::X509> {
    // SAFETY: the caller's promise.
    unsafe { items(sys::X509_STORE_CTX_get0_chain(context).cast()) }
}

/// # Safety
/// The list must be valid or null.
unsafe fn items<T>(list: *const sys::OPENSSL_STACK) -> Vec<*mut T> {
    // SAFETY: the caller's promise.
    unsafe {
        (0..sys::OPENSSL_sk_num(list)).map(|at| sys::OPENSSL_sk_value(list, at).cast()).collect()
    }
}

/// # Safety
/// The string must be valid.
unsafe fn contents(string: *const sys::ASN1_STRING) -> Vec<u8> {
    // SAFETY: the string holds that many bytes. An empty one may have no buffer.
    unsafe {
        match sys::ASN1_STRING_length(string) {
            len @ 1.. => {
                std::slice::from_raw_parts(sys::ASN1_STRING_get0_data(string), len as usize).into()
            }
            _ => Vec::new(),
        }
    }
}
