//! Decryption with the obsolete ciphers that key files still use.

use std::ffi::{CStr, CString, c_long};
use std::ptr::null_mut;

use aws_lc_sys as sys;

use super::arguments::as_int;
use super::owned::Owned;
use super::status::{check, succeeded};
use crate::crypto::length::check_len;
use crate::crypto::{Result, Secret};

const DECRYPT: &str = "decrypt a key file";

#[derive(Clone, Copy)]
pub(crate) struct LegacyCipher(*const sys::EVP_CIPHER);

impl LegacyCipher {
    pub(crate) fn rc4_128() -> Self {
        // SAFETY: it takes nothing and returns a static value.
        Self(unsafe { sys::EVP_rc4() })
    }

    pub(crate) fn rc2_40_cbc() -> Self {
        // SAFETY: it takes nothing and returns a static value.
        Self(unsafe { sys::EVP_rc2_40_cbc() })
    }

    pub(crate) fn triple_des_cbc() -> Self {
        // SAFETY: it takes nothing and returns a static value.
        Self(unsafe { sys::EVP_des_ede3_cbc() })
    }

    pub(crate) fn key_len(self) -> usize {
        // SAFETY: the cipher is static.
        unsafe { sys::EVP_CIPHER_key_length(self.0) as usize }
    }

    pub(crate) fn iv_len(self) -> usize {
        // SAFETY: the cipher is static.
        unsafe { sys::EVP_CIPHER_iv_length(self.0) as usize }
    }

    /// `None` if the length or the padding is bad, as the padding mostly is under a wrong key.
    pub(crate) fn decrypt(
        self,
        key: &[u8],
        iv: &[u8],
        ciphertext: &[u8],
    ) -> Result<Option<Secret>> {
        check_len(key, self.key_len())?;
        check_len(iv, self.iv_len())?;
        let (input, len) = (ciphertext.as_ptr(), as_int(ciphertext.len())?);
        let mut plaintext =
            Secret::new(vec![0; ciphertext.len() + sys::EVP_MAX_BLOCK_LENGTH as usize]);
        let (output, mut head, mut tail) = (plaintext.as_mut_ptr(), 0, 0);
        // SAFETY: the context is new, the key and IV have the cipher's lengths, and the output has
        // room for the input and a block more.
        let is_padded = unsafe {
            let owner = Owned::new(sys::EVP_CIPHER_CTX_new(), DECRYPT)?;
            let (context, key, iv) = (owner.as_ptr(), key.as_ptr(), iv.as_ptr());
            check(sys::EVP_DecryptInit_ex(context, self.0, null_mut(), key, iv), DECRYPT)?;
            check(sys::EVP_DecryptUpdate(context, output, &mut head, input, len), DECRYPT)?;
            succeeded(sys::EVP_DecryptFinal_ex(context, output.add(head as usize), &mut tail))
        };
        plaintext.truncate((head + tail) as usize);
        Ok(is_padded.then_some(plaintext))
    }
}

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
