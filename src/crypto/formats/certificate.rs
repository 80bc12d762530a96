//! X.509 certificates, alone or in a PKCS #7 bundle.

use std::ffi::c_long;
use std::ptr::null_mut;

use aws_lc_sys as sys;

use super::take_encoding;
use crate::crypto::aws_lc::{Allocated, Owned, cbs, check_input, clear_errors};
use crate::crypto::{Error, Result};

impl Allocated for sys::X509 {
    const FREE: unsafe extern "C" fn(*mut Self) = sys::X509_free;
}

/// A certificate and the parts that a token stores beside it, each in DER.
#[derive(Clone)]
pub struct Certificate {
    pub der: Vec<u8>,
    pub subject: Vec<u8>,
    pub issuer: Vec<u8>,
    pub serial_number: Vec<u8>,
    pub public_key_info: Vec<u8>,
    /// The friendly name from a PKCS #12 file, or else the subject's common name.
    pub name: Option<Vec<u8>>,
    pub is_authority: bool,
}

impl Certificate {
    /// Reads the certificate at the start of `der`.
    pub fn parse(der: &[u8]) -> Result<Self> {
        const FAULT: &str = "it is not a well-formed X.509 certificate";
        let len = c_long::try_from(der.len()).map_err(|_| Error::Invalid(FAULT))?;
        // SAFETY: the call reads `len` bytes and returns a new object.
        Self::describe(&unsafe {
            Owned::from_input(sys::d2i_X509(null_mut(), &mut der.as_ptr(), len), FAULT)
        }?)
    }

    pub fn parse_pkcs7(ber: &[u8]) -> Result<Vec<Self>> {
        let list = List::new()?;
        // SAFETY: the call reads the slice and adds to the live list.
        let status = unsafe { sys::PKCS7_get_certificates(list.as_ptr(), &mut cbs(ber)) };
        check_input(status, "it is not a PKCS #7 bundle of certificates")?;
        list.describe()
    }

    fn describe(certificate: &Owned<sys::X509>) -> Result<Self> {
        let x509 = certificate.as_ptr();
        // SAFETY: the certificate is valid and ours alone. The getters return parts of it, and
        // given a null buffer, `i2d` allocates one.
        unsafe {
            let name = |name| take_encoding(|out| sys::i2d_X509_NAME(name, out));
            let (serial, key) =
                (sys::X509_get0_serialNumber(x509), sys::X509_get_X509_PUBKEY(x509));
            let flags = sys::X509_get_extension_flags(x509);
            clear_errors();
            Ok(Self {
                der: take_encoding(|out| sys::i2d_X509(x509, out))?.to_vec(),
                subject: name(sys::X509_get_subject_name(x509))?.to_vec(),
                issuer: name(sys::X509_get_issuer_name(x509))?.to_vec(),
                serial_number: take_encoding(|out| sys::i2d_ASN1_INTEGER(serial, out))?.to_vec(),
                public_key_info: take_encoding(|out| sys::i2d_X509_PUBKEY(key, out))?.to_vec(),
                name: common_name(certificate),
                is_authority: flags & sys::EXFLAG_CA as u32 != 0,
            })
        }
    }
}

fn common_name(certificate: &Owned<sys::X509>) -> Option<Vec<u8>> {
    // SAFETY: the certificate is valid and the getters return parts of it; an index of -1 gives
    // a null entry. `ASN1_STRING_to_UTF8` allocates as `i2d` does.
    unsafe {
        let subject = sys::X509_get_subject_name(certificate.as_ptr());
        let index = sys::X509_NAME_get_index_by_NID(subject, sys::NID_commonName, -1);
        let entry = sys::X509_NAME_get_entry(subject, index);
        if entry.is_null() {
            return None;
        }
        let text = sys::X509_NAME_ENTRY_get_data(entry);
        take_encoding(|out| sys::ASN1_STRING_to_UTF8(out, text)).ok().map(|name| name.to_vec())
    }
}

impl Allocated for sys::OPENSSL_STACK {
    const FREE: unsafe extern "C" fn(*mut Self) = sys::OPENSSL_sk_free;
}

/// A `STACK_OF(X509)` that owns its certificates.
struct List(Owned<sys::OPENSSL_STACK>);

impl List {
    fn new() -> Result<Self> {
        // SAFETY: the result is a new object.
        unsafe { Owned::new(sys::OPENSSL_sk_new_null(), "make a list") }.map(Self)
    }

    fn as_ptr(&self) -> *mut sys::stack_st_X509 {
        self.0.as_ptr().cast()
    }

    fn describe(mut self) -> Result<Vec<Certificate>> {
        std::iter::from_fn(|| self.take_first()).map(|x509| Certificate::describe(&x509)).collect()
    }

    fn take_first(&mut self) -> Option<Owned<sys::X509>> {
        // SAFETY: the list holds only certificates, and gives up the first, or null if empty.
        unsafe { Owned::new(sys::OPENSSL_sk_shift(self.0.as_ptr()).cast(), "read a list") }.ok()
    }
}

impl Drop for List {
    fn drop(&mut self) {
        while self.take_first().is_some() {}
    }
}
