//! OpenSSL's traditional encryption of PEM files.

use std::ffi::{CStr, CString, c_long};

use aws_lc_sys as sys;

use super::arguments::as_int;
use super::status::succeeded;
use crate::crypto::{Result, Secret};

/// The cipher and IV of OpenSSL's traditional PEM encryption.
pub(crate) struct PemCipher(sys::EVP_CIPHER_INFO);

impl PemCipher {
    /// From the value of a `DEK-Info` header. `None` if that is malformed or of another cipher.
    pub(crate) fn parse(dek_info: &str) -> Option<Self> {
        let header = format!("Proc-Type: 4,ENCRYPTED\nDEK-Info: {dek_info}\n");
        // The parser steps over the comma without looking at it.
        let header = CString::new(header).ok().filter(|_| dek_info.contains(','))?;
        let (mut header, mut info) = (header.into_bytes_with_nul(), Default::default());
        // SAFETY: the header ends in a NUL, and is ours for the call to write to.
        let status = unsafe { sys::PEM_get_EVP_CIPHER_INFO(header.as_mut_ptr().cast(), &mut info) };
        succeeded(status).then_some(Self(info))
    }

    /// `None` if the length or the padding is bad.
    pub(crate) fn decrypt(mut self, ciphertext: &[u8], password: &CStr) -> Result<Option<Secret>> {
        let mut data = Secret::new(ciphertext.to_vec());
        let mut len = c_long::from(as_int(data.len())?);
        let password = password.as_ptr().cast_mut().cast();
        // SAFETY: it decrypts `len` bytes in place. With no callback, it reads the last argument as
        // the password, a string.
        let status =
            unsafe { sys::PEM_do_header(&mut self.0, data.as_mut_ptr(), &mut len, None, password) };
        data.truncate(usize::try_from(len).unwrap_or(0));
        Ok(succeeded(status).then_some(data))
    }
}
