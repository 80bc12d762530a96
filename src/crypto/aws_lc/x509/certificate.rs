//! A parsed certificate and its fields.

use std::ffi::{c_int, c_long};
use std::ptr::null_mut;

use aws_lc_sys as sys;

use crate::crypto::aws_lc::owned::Owned;
use crate::crypto::aws_lc::status::clear_errors;
use crate::crypto::{Error, Result};

pub(crate) struct Certificate(pub(super) Owned<sys::X509>);

impl Certificate {
    /// Reads the certificate at the start of `der`.
    pub(crate) fn parse(der: &[u8]) -> Result<Self> {
        const FAULT: &str = "it is not a well-formed X.509 certificate";
        let len = c_long::try_from(der.len()).map_err(|_| Error::Invalid(FAULT))?;
        // SAFETY: the call reads `len` bytes and returns a new object.
        unsafe { Owned::from_input(sys::d2i_X509(null_mut(), &mut der.as_ptr(), len), FAULT) }
            .map(Self)
    }

    pub(crate) fn to_der(&self) -> Result<Vec<u8>> {
        // SAFETY: the certificate is valid, and given a null buffer, `i2d` allocates one.
        unsafe { take_encoding(|out| sys::i2d_X509(self.as_ptr(), out)) }
    }

    /// In DER.
    pub(crate) fn subject(&self) -> Result<Vec<u8>> {
        // SAFETY: as in `to_der`; the getter returns a part of the certificate.
        unsafe {
            take_encoding(|out| sys::i2d_X509_NAME(sys::X509_get_subject_name(self.as_ptr()), out))
        }
    }

    /// In DER.
    pub(crate) fn issuer(&self) -> Result<Vec<u8>> {
        // SAFETY: as in `to_der`; the getter returns a part of the certificate.
        unsafe {
            take_encoding(|out| sys::i2d_X509_NAME(sys::X509_get_issuer_name(self.as_ptr()), out))
        }
    }

    /// In DER.
    pub(crate) fn serial_number(&self) -> Result<Vec<u8>> {
        // SAFETY: as in `to_der`; the getter returns a part of the certificate.
        unsafe {
            take_encoding(|out| {
                sys::i2d_ASN1_INTEGER(sys::X509_get0_serialNumber(self.as_ptr()), out)
            })
        }
    }

    /// In DER.
    pub(crate) fn public_key_info(&self) -> Result<Vec<u8>> {
        // SAFETY: as in `to_der`; the getter returns a part of the certificate.
        unsafe {
            take_encoding(|out| sys::i2d_X509_PUBKEY(sys::X509_get_X509_PUBKEY(self.as_ptr()), out))
        }
    }

    pub(crate) fn is_authority(&self) -> bool {
        // SAFETY: the certificate is valid, and the call locks it to cache the extensions.
        let flags = unsafe { sys::X509_get_extension_flags(self.as_ptr()) };
        clear_errors();
        flags & sys::EXFLAG_CA as u32 != 0
    }

    pub(crate) fn common_name_in_utf8(&self) -> Option<Vec<u8>> {
        let name = self.common_name_string()?;
        // SAFETY: the string is part of the certificate, and the call allocates as `i2d` does.
        unsafe { take_encoding(|out| sys::ASN1_STRING_to_UTF8(out, name)) }.ok()
    }

    pub(super) fn common_name_string(&self) -> Option<*mut sys::ASN1_STRING> {
        // SAFETY: the getters return parts of the certificate; an index of -1 gives a null entry.
        unsafe {
            let subject = sys::X509_get_subject_name(self.as_ptr());
            let index = sys::X509_NAME_get_index_by_NID(subject, sys::NID_commonName, -1);
            let entry = sys::X509_NAME_get_entry(subject, index);
            (!entry.is_null()).then(|| sys::X509_NAME_ENTRY_get_data(entry))
        }
    }

    pub(super) fn as_ptr(&self) -> *mut sys::X509 {
        self.0.as_ptr()
    }
}

/// # Safety
/// The list must be valid or null.
pub(super) unsafe fn items<T>(list: *const sys::OPENSSL_STACK) -> Vec<*mut T> {
    // SAFETY: the list is valid or null, and each index is within it.
    unsafe {
        (0..sys::OPENSSL_sk_num(list)).map(|at| sys::OPENSSL_sk_value(list, at).cast()).collect()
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
