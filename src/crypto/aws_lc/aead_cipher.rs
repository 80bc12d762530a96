//! What `EVP_AEAD` lacks, through `EVP_CIPHER`: GCM in parts, and CCM with any nonce and tag.

use std::ffi::c_int;
use std::ptr::{null, null_mut};

use aws_lc_sys as sys;

use super::aead::Context;
use super::arguments::encrypt_flag;
use super::block::by_aes_key;
use super::owned::Owned;
use super::status::{check, succeeded};
use crate::crypto::direction::Direction;
use crate::crypto::{Error, Result, Secret, wipe};

type CipherAlgorithm = unsafe extern "C" fn() -> *const sys::EVP_CIPHER;

/// Encrypts one AES-GCM message in parts.
pub(crate) struct GcmSealer(Message);

impl GcmSealer {
    pub(crate) fn new(key: &[u8], context: Context) -> Result<Self> {
        let forms = [sys::EVP_aes_128_gcm, sys::EVP_aes_192_gcm, sys::EVP_aes_256_gcm];
        let mut message = Message::new(by_aes_key(key, forms)?, Direction::Encrypt)?;
        message.set_key(key, context.nonce)?;
        message.authenticate(context.associated_data)?;
        Ok(Self(message))
    }

    pub(crate) fn encrypt(&mut self, input: &[u8], output: &mut [u8]) -> Result<()> {
        check(self.0.transform(input, output)?, "encrypt")
    }

    pub(crate) fn write_tag(self, tag: &mut [u8]) -> Result<()> {
        self.0.write_tag(tag)
    }
}

/// An AES-CCM key (RFC 3610).
pub(crate) struct Ccm {
    algorithm: CipherAlgorithm,
    key: Secret,
}

impl Ccm {
    pub(crate) fn new(key: &[u8]) -> Result<Self> {
        let forms = [sys::EVP_aes_128_ccm, sys::EVP_aes_192_ccm, sys::EVP_aes_256_ccm];
        Ok(Self { algorithm: by_aes_key(key, forms)?, key: key.to_vec().into() })
    }

    pub(crate) fn encrypt(
        &self,
        context: Context,
        input: &[u8],
        output: &mut [u8],
        tag: &mut [u8],
    ) -> Result<()> {
        let mut message = Message::new(self.algorithm, Direction::Encrypt)?;
        // SAFETY: given a null tag, CCM takes only its length.
        unsafe { message.control(sys::EVP_CTRL_AEAD_SET_TAG, tag.len(), null_mut()) }?;
        self.begin(&mut message, context, input.len())?;
        check(message.transform(input, output)?, "encrypt")?;
        message.write_tag(tag)
    }

    /// Whether the message is authentic. If it is not, the output is all zeros.
    pub(crate) fn decrypt(
        &self,
        context: Context,
        input: &[u8],
        output: &mut [u8],
        tag: &[u8],
    ) -> Result<bool> {
        let mut message = Message::new(self.algorithm, Direction::Decrypt)?;
        // SAFETY: the command only reads, and that many bytes.
        unsafe { message.control(sys::EVP_CTRL_AEAD_SET_TAG, tag.len(), tag.as_ptr().cast_mut()) }?;
        self.begin(&mut message, context, input.len())?;
        let authentic = succeeded(message.transform(input, output)?);
        if !authentic {
            wipe(output);
        }
        Ok(authentic)
    }

    /// CCM needs the tag's length before the key, and the message's before the associated data.
    fn begin(&self, message: &mut Message, context: Context, len: usize) -> Result<()> {
        message.set_key(&self.key, context.nonce)?;
        // SAFETY: given two null pointers, CCM takes only the length.
        check(unsafe { message.update(null_mut(), null(), len) }?, ACTION)?;
        message.authenticate(context.associated_data)
    }
}

/// The state of one GCM or CCM message. Both write exactly as much as they read.
struct Message(Owned<sys::EVP_CIPHER_CTX>);

const ACTION: &str = "run an authenticated cipher";

impl Message {
    fn new(algorithm: CipherAlgorithm, direction: Direction) -> Result<Self> {
        // SAFETY: the new context is ours.
        let context = unsafe { Owned::new(sys::EVP_CIPHER_CTX_new(), ACTION) }?;
        let (pointer, flag) = (context.as_ptr(), encrypt_flag(direction));
        // SAFETY: the context is valid, and the key and nonce may be left for later.
        let status = unsafe {
            sys::EVP_CipherInit_ex(pointer, algorithm(), null_mut(), null(), null(), flag)
        };
        check(status, ACTION).map(|()| Self(context))
    }

    fn set_key(&mut self, key: &[u8], nonce: &[u8]) -> Result<()> {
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

    fn authenticate(&mut self, data: &[u8]) -> Result<()> {
        if data.is_empty() {
            return Ok(());
        }
        // SAFETY: the data holds the length given, and a null output makes it associated data.
        check(unsafe { self.update(null_mut(), data.as_ptr(), data.len()) }?, ACTION)
    }

    /// Returns AWS-LC's status, which for a CCM decryption says whether the tag is right.
    fn transform(&mut self, input: &[u8], output: &mut [u8]) -> Result<c_int> {
        assert_eq!(input.len(), output.len());
        // SAFETY: both hold the length given.
        unsafe { self.update(output.as_mut_ptr(), input.as_ptr(), input.len()) }
    }

    fn write_tag(mut self, tag: &mut [u8]) -> Result<()> {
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
        // SAFETY: the context is valid, and so are the buffers.
        Ok(unsafe { sys::EVP_CipherUpdate(self.0.as_ptr(), output, &mut 0, input, int(len)?) })
    }

    /// # Safety
    /// `bytes` must be what the command needs.
    unsafe fn control(&mut self, command: c_int, len: usize, bytes: *mut u8) -> Result<()> {
        // SAFETY: the context is valid, and `bytes` suits the command.
        let status =
            unsafe { sys::EVP_CIPHER_CTX_ctrl(self.0.as_ptr(), command, int(len)?, bytes.cast()) };
        check(status, ACTION)
    }
}

fn int(len: usize) -> Result<c_int> {
    len.try_into().map_err(|_| Error::Invalid("the input is too long for one call"))
}
