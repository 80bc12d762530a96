//! A parsed certificate and its fields.

use std::ffi::{c_int, c_long};
use std::ptr::{null, null_mut};

use aws_lc_sys as sys;

use crate::crypto::aws_lc::arguments::digest_algorithm;
use crate::crypto::aws_lc::owned::Owned;
use crate::crypto::aws_lc::status::clear_errors;
use crate::crypto::der::{self, Reader};
use crate::crypto::hash::{self, Hash};
use crate::crypto::{Error, Result};

pub struct Certificate(pub(super) Owned<sys::X509>);

#[derive(Debug, PartialEq)]
pub enum AlternativeName {
    Dns(Vec<u8>),
    Address(Vec<u8>),
}

impl Certificate {
    /// Reads the certificate at the start of `der`.
    pub fn parse(der: &[u8]) -> Result<Self> {
        const FAULT: &str = "it is not a well-formed X.509 certificate";
        let len = c_long::try_from(der.len()).map_err(|_| Error::Invalid(FAULT))?;
        // SAFETY: the call reads `len` bytes and returns a new object.
        unsafe { Owned::from_input(sys::d2i_X509(null_mut(), &mut der.as_ptr(), len), FAULT) }
            .map(Self)
    }

    pub fn to_der(&self) -> Result<Vec<u8>> {
        // SAFETY: the certificate is valid, and given a null buffer, `i2d` allocates one.
        unsafe { take_encoding(|out| sys::i2d_X509(self.as_ptr(), out)) }
    }

    /// In DER.
    pub fn subject(&self) -> Result<Vec<u8>> {
        // SAFETY: as in `to_der`; the getter returns a part of the certificate.
        unsafe {
            take_encoding(|out| sys::i2d_X509_NAME(sys::X509_get_subject_name(self.as_ptr()), out))
        }
    }

    /// In DER.
    pub fn issuer(&self) -> Result<Vec<u8>> {
        // SAFETY: as in `to_der`; the getter returns a part of the certificate.
        unsafe {
            take_encoding(|out| sys::i2d_X509_NAME(sys::X509_get_issuer_name(self.as_ptr()), out))
        }
    }

    /// In DER.
    pub fn serial_number(&self) -> Result<Vec<u8>> {
        // SAFETY: as in `to_der`; the getter returns a part of the certificate.
        unsafe {
            take_encoding(|out| {
                sys::i2d_ASN1_INTEGER(sys::X509_get0_serialNumber(self.as_ptr()), out)
            })
        }
    }

    /// In DER.
    pub fn public_key_info(&self) -> Result<Vec<u8>> {
        // SAFETY: as in `to_der`; the getter returns a part of the certificate.
        unsafe {
            take_encoding(|out| sys::i2d_X509_PUBKEY(sys::X509_get_X509_PUBKEY(self.as_ptr()), out))
        }
    }

    pub fn is_authority(&self) -> bool {
        // SAFETY: the certificate is valid, and the call locks it to cache the extensions.
        let flags = unsafe { sys::X509_get_extension_flags(self.as_ptr()) };
        clear_errors();
        flags & sys::EXFLAG_CA as u32 != 0
    }

    /// The subject's first common name, as it is encoded.
    pub fn common_name(&self) -> Option<Vec<u8>> {
        // SAFETY: the string is part of the certificate.
        self.common_name_string().map(|name| unsafe { contents(name) })
    }

    pub fn common_name_in_utf8(&self) -> Option<Vec<u8>> {
        let name = self.common_name_string()?;
        // SAFETY: the string is part of the certificate, and the call allocates as `i2d` does.
        unsafe { take_encoding(|out| sys::ASN1_STRING_to_UTF8(out, name)) }.ok()
    }

    fn common_name_string(&self) -> Option<*mut sys::ASN1_STRING> {
        // SAFETY: the getters return parts of the certificate; an index of -1 gives a null entry.
        unsafe {
            let subject = sys::X509_get_subject_name(self.as_ptr());
            let index = sys::X509_NAME_get_index_by_NID(subject, sys::NID_commonName, -1);
            let entry = sys::X509_NAME_get_entry(subject, index);
            (!entry.is_null()).then(|| sys::X509_NAME_ENTRY_get_data(entry))
        }
    }

    pub fn alternative_names(&self) -> Vec<AlternativeName> {
        // SAFETY: this extension is decoded into a new list of names, and both kinds that are
        // taken from it hold a string.
        unsafe {
            let (x509, extension) = (self.as_ptr(), sys::NID_subject_alt_name);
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
        unsafe { signature_hash(self.as_ptr()) }
    }

    pub(super) fn as_ptr(&self) -> *mut sys::X509 {
        self.0.as_ptr()
    }
}

/// # Safety
/// The certificate must be valid.
pub(super) unsafe fn signature_hash(x509: *mut sys::X509) -> Option<&'static Hash> {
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

/// # Safety
/// The list must be valid or null.
pub(super) unsafe fn items<T>(list: *const sys::OPENSSL_STACK) -> Vec<*mut T> {
    // SAFETY: the list is valid or null, and each index is within it.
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

/// Takes what an `i2d`-style function allocates.
///
/// # Safety
/// `write` must return a negative number, or the length of a buffer from AWS-LC's allocator
/// whose address it stored in its argument.
unsafe fn take_encoding(write: impl FnOnce(*mut *mut u8) -> c_int) -> Result<Vec<u8>> {
    let mut buffer = std::ptr::null_mut();
    let Ok(len) = usize::try_from(write(&mut buffer)) else {
        clear_errors();
        return Err(Error::Invalid("a part of it is malformed"));
    };
    if buffer.is_null() {
        return Ok(Vec::new());
    }
    // SAFETY: the buffer holds `len` bytes, and is ours to free once they are copied.
    unsafe {
        let bytes = std::slice::from_raw_parts(buffer, len).to_vec();
        sys::OPENSSL_free(buffer.cast());
        Ok(bytes)
    }
}
