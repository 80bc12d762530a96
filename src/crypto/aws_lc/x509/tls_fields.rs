//! The fields of a certificate that only a TLS client needs.

use std::ptr::{null, null_mut};

use aws_lc_sys as sys;

use super::certificate::{Certificate, items};
use crate::crypto::aws_lc::arguments::digest_algorithm;
use crate::crypto::aws_lc::owned::Owned;
use crate::crypto::der::{self, Reader};
use crate::crypto::hash::{self, Hash};

#[derive(Debug, PartialEq)]
pub(crate) enum AlternativeName {
    Dns(Vec<u8>),
    Address(Vec<u8>),
}

impl Certificate {
    /// The subject's first common name, as it is encoded.
    pub(crate) fn common_name(&self) -> Option<Vec<u8>> {
        // SAFETY: the string is part of the certificate.
        self.common_name_string().map(|name| unsafe { contents(name) })
    }

    pub(crate) fn alternative_names(&self) -> Vec<AlternativeName> {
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
    pub(crate) fn signature_hash(&self) -> Option<&'static Hash> {
        // SAFETY: the certificate is valid.
        unsafe { signature_hash(self.as_ptr()) }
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
