//! Authenticated encryption of whole messages, through `EVP_AEAD`.

use std::ptr::null;

use aws_lc_sys as sys;

use super::block::by_aes_key;
use super::owned::Owned;
use super::status::{check, succeeded};
use crate::crypto::Result;

/// What a message is bound to, beside the key.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub(crate) nonce: &'a [u8],
    pub(crate) associated_data: &'a [u8],
}

/// A key for one length of tag. Threads can share it.
pub(crate) struct AeadKey(Owned<sys::EVP_AEAD_CTX>);

impl AeadKey {
    pub(crate) fn aes_gcm(key: &[u8], tag_len: usize) -> Result<Self> {
        let forms =
            [sys::EVP_aead_aes_128_gcm, sys::EVP_aead_aes_192_gcm, sys::EVP_aead_aes_256_gcm];
        Self::new(by_aes_key(key, forms)?, key, tag_len)
    }

    pub(crate) fn chacha20_poly1305(key: &[u8], tag_len: usize) -> Result<Self> {
        Self::new(sys::EVP_aead_chacha20_poly1305, key, tag_len)
    }

    pub(crate) fn xchacha20_poly1305(key: &[u8], tag_len: usize) -> Result<Self> {
        Self::new(sys::EVP_aead_xchacha20_poly1305, key, tag_len)
    }

    fn new(
        algorithm: unsafe extern "C" fn() -> *const sys::EVP_AEAD,
        key: &[u8],
        tag_len: usize,
    ) -> Result<Self> {
        // SAFETY: the algorithm is static, the key holds the length given, and the context is new.
        unsafe {
            let context = sys::EVP_AEAD_CTX_new(algorithm(), key.as_ptr(), key.len(), tag_len);
            Owned::new(context, "prepare a key").map(Self)
        }
    }

    #[inline]
    pub(crate) fn seal(
        &self,
        Context { nonce, associated_data }: Context,
        input: &[u8],
        output: &mut [u8],
        tag: &mut [u8],
    ) -> Result<()> {
        assert_eq!(input.len(), output.len());
        // SAFETY: each buffer holds the length given for it; the output's is the input's.
        let status = unsafe {
            sys::EVP_AEAD_CTX_seal_scatter(
                self.0.as_ptr(),
                output.as_mut_ptr(),
                tag.as_mut_ptr(),
                &mut 0,
                tag.len(),
                nonce.as_ptr(),
                nonce.len(),
                input.as_ptr(),
                input.len(),
                null(),
                0,
                associated_data.as_ptr(),
                associated_data.len(),
            )
        };
        check(status, "encrypt")
    }

    /// AWS-LC zeroes the output on failure.
    #[inline]
    pub(crate) fn open(
        &self,
        Context { nonce, associated_data }: Context,
        input: &[u8],
        output: &mut [u8],
        tag: &[u8],
    ) -> bool {
        assert_eq!(input.len(), output.len());
        // SAFETY: each buffer holds the length given for it; the output's is the input's.
        succeeded(unsafe {
            sys::EVP_AEAD_CTX_open_gather(
                self.0.as_ptr(),
                output.as_mut_ptr(),
                nonce.as_ptr(),
                nonce.len(),
                input.as_ptr(),
                input.len(),
                tag.as_ptr(),
                tag.len(),
                associated_data.as_ptr(),
                associated_data.len(),
            )
        })
    }
}
