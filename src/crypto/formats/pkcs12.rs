//! PKCS #12 files.

use std::ffi::CStr;
use std::ptr::null_mut;

use aws_lc_sys as sys;

use super::certificate::{Certificate, List};
use super::{take_cause, to_pkcs8};
use crate::crypto::aws_lc::{Owned, der};
use crate::crypto::{Error, Result, Secret};

pub struct Contents {
    /// A DER `PrivateKeyInfo`.
    pub key: Option<Secret>,
    pub certificates: Vec<Certificate>,
}

/// `None` if the password is wrong.
pub fn open(ber: &[u8], password: &CStr) -> Result<Option<Contents>> {
    let (mut key, list) = (null_mut(), List::new()?);
    // SAFETY: the call reads the slice and the string, and adds to the live list.
    let status = unsafe {
        sys::PKCS12_get_key_and_certs(
            &mut key,
            list.as_ptr(),
            &mut der::cbs(ber),
            password.as_ptr(),
        )
    };
    if status != 1 {
        return Err(Error::Invalid(match take_cause() {
            (sys::ERR_LIB_PKCS12, sys::PKCS12_R_MAC_VERIFY_FAILURE) => return Ok(None),
            (sys::ERR_LIB_PKCS8, sys::PKCS8_R_MULTIPLE_PRIVATE_KEYS_IN_PKCS12) => {
                "the PKCS #12 file holds more than one private key"
            }
            (sys::ERR_LIB_PKCS8, sys::PKCS8_R_MISSING_MAC) => "the PKCS #12 file has no MAC",
            (sys::ERR_LIB_EVP, _) => "the key's algorithm cannot be read from a PKCS #12 file",
            (sys::ERR_LIB_PKCS8, sys::PKCS8_R_BAD_PKCS12_DATA) => "the PKCS #12 file is malformed",
            _ => "the PKCS #12 file uses an unsupported kind of encryption",
        }));
    }
    // SAFETY: on success the key is null or ours.
    let key = unsafe { Owned::new(key, "read a key") }.ok();
    Ok(Some(Contents {
        key: key.as_ref().map(to_pkcs8).transpose()?,
        certificates: list.describe()?,
    }))
}
