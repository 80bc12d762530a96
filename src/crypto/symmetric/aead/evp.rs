//! AWS-LC's two interfaces to authenticated ciphers.

use std::ffi::c_int;
use std::ptr::{null, null_mut};

use aws_lc_sys as sys;

use super::Context;
use crate::crypto::aws_lc::{Owned, check, succeeded};
use crate::crypto::symmetric::Direction;
use crate::crypto::{Error, Result};

pub type AeadAlgorithm = unsafe extern "C" fn() -> *const sys::EVP_AEAD;
pub type CipherAlgorithm = unsafe extern "C" fn() -> *const sys::EVP_CIPHER;

/// Picks among the AES-128, AES-192 and AES-256 forms of an algorithm.
pub fn by_aes_key<T: Copy>(key: &[u8], forms: [T; 3]) -> Result<T> {
    let bits = crate::crypto::symmetric::block::aes_bits(key)?;
    Ok(forms[(bits as usize - 128) / 64])
}

/// A key for whole messages with one length of tag, which threads can share.
pub struct SharedKey(Owned<sys::EVP_AEAD_CTX>);

impl SharedKey {
    pub fn new(algorithm: AeadAlgorithm, key: &[u8], tag_len: usize) -> Result<Self> {
        // SAFETY: the key holds the length given, and the new context is ours.
        unsafe {
            let context = sys::EVP_AEAD_CTX_new(algorithm(), key.as_ptr(), key.len(), tag_len);
            Owned::new(context, "prepare a key").map(Self)
        }
    }

    #[inline]
    pub fn seal(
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
    pub fn open(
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

/// The state of one GCM or CCM message. Both write exactly as much as they read.
pub struct Message(Owned<sys::EVP_CIPHER_CTX>);

const ACTION: &str = "run an authenticated cipher";

impl Message {
    pub fn new(algorithm: CipherAlgorithm, direction: Direction) -> Result<Self> {
        // SAFETY: the new context is ours.
        let context = unsafe { Owned::new(sys::EVP_CIPHER_CTX_new(), ACTION) }?;
        let (pointer, flag) = (context.as_ptr(), direction.flag());
        // SAFETY: the context is valid, and the key and nonce may be left for later.
        let status = unsafe {
            sys::EVP_CipherInit_ex(pointer, algorithm(), null_mut(), null(), null(), flag)
        };
        check(status, ACTION).map(|()| Self(context))
    }

    pub fn set_key(&mut self, key: &[u8], nonce: &[u8]) -> Result<()> {
        // SAFETY: the command reads no memory, and the context is valid.
        let key_len = unsafe {
            self.control(sys::EVP_CTRL_AEAD_SET_IVLEN, nonce.len(), null_mut())?;
            sys::EVP_CIPHER_CTX_key_length(self.0.as_ptr())
        };
        assert_eq!(key.len(), key_len as usize);
        let (key, nonce, same_direction) = (key.as_ptr(), nonce.as_ptr(), -1);
        // SAFETY: the key and nonce have the lengths that the context expects.
        let status = unsafe {
            sys::EVP_CipherInit_ex(self.0.as_ptr(), null(), null_mut(), key, nonce, same_direction)
        };
        check(status, ACTION)
    }

    /// CCM needs this, or the tag itself, before the key.
    pub fn set_tag_len(&mut self, len: usize) -> Result<()> {
        // SAFETY: with a null pointer the command reads nothing.
        unsafe { self.control(sys::EVP_CTRL_AEAD_SET_TAG, len, null_mut()) }
    }

    pub fn expect_tag(&mut self, tag: &[u8]) -> Result<()> {
        // SAFETY: the command only reads, and that many bytes.
        unsafe { self.control(sys::EVP_CTRL_AEAD_SET_TAG, tag.len(), tag.as_ptr().cast_mut()) }
    }

    /// CCM needs this before the associated data.
    pub fn announce_len(&mut self, len: usize) -> Result<()> {
        // SAFETY: with two null pointers CCM takes only the length.
        check(unsafe { self.update(null_mut(), null(), len) }?, ACTION)
    }

    pub fn authenticate(&mut self, data: &[u8]) -> Result<()> {
        if data.is_empty() {
            return Ok(());
        }
        // SAFETY: the data holds the length given, and a null output makes it associated data.
        check(unsafe { self.update(null_mut(), data.as_ptr(), data.len()) }?, ACTION)
    }

    /// Returns AWS-LC's status, which for a CCM decryption says whether the tag is right.
    pub fn transform(&mut self, input: &[u8], output: &mut [u8]) -> Result<c_int> {
        assert_eq!(input.len(), output.len());
        // SAFETY: both hold the length given.
        unsafe { self.update(output.as_mut_ptr(), input.as_ptr(), input.len()) }
    }

    pub fn write_tag(mut self, tag: &mut [u8]) -> Result<()> {
        let mut no_output = 0;
        // SAFETY: neither mode has final output, and the command writes `tag.len()` bytes.
        unsafe {
            check(sys::EVP_CipherFinal_ex(self.0.as_ptr(), &mut no_output, &mut 0), ACTION)?;
            self.control(sys::EVP_CTRL_AEAD_GET_TAG, tag.len(), tag.as_mut_ptr())
        }
    }

    /// # Safety
    /// Each pointer must be null or valid for `len` bytes; only CCM takes two null ones.
    unsafe fn update(&mut self, output: *mut u8, input: *const u8, len: usize) -> Result<c_int> {
        // SAFETY: the caller's promise.
        Ok(unsafe { sys::EVP_CipherUpdate(self.0.as_ptr(), output, &mut 0, input, int(len)?) })
    }

    /// # Safety
    /// `bytes` must be what the command needs.
    unsafe fn control(&mut self, command: c_int, len: usize, bytes: *mut u8) -> Result<()> {
        // SAFETY: the caller's promise.
        let status =
            unsafe { sys::EVP_CIPHER_CTX_ctrl(self.0.as_ptr(), command, int(len)?, bytes.cast()) };
        check(status, ACTION)
    }
}

fn int(len: usize) -> Result<c_int> {
    len.try_into().map_err(|_| Error::Invalid("the input is too long for one call"))
}
