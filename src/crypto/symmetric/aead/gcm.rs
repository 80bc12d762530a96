//! AES-GCM (SP 800-38D) with any length of nonce.

use aws_lc_sys as sys;

use super::evp::{self, Message, SharedKey};
use super::{Aead, Context, Sealer};
use crate::crypto::aws_lc::check;
use crate::crypto::symmetric::Direction;
use crate::crypto::{Result, Secret};

pub struct Gcm {
    shared: SharedKey,
    key: Secret,
}

impl Gcm {
    /// Every tag must then have `tag_len` bytes, from 1 to 16.
    pub fn new(key: &[u8], tag_len: usize) -> Result<Self> {
        let forms =
            [sys::EVP_aead_aes_128_gcm, sys::EVP_aead_aes_192_gcm, sys::EVP_aead_aes_256_gcm];
        let shared = SharedKey::new(evp::by_aes_key(key, forms)?, key, tag_len)?;
        Ok(Self { shared, key: key.to_vec().into() })
    }
}

impl Aead for Gcm {
    fn seal(
        &self,
        context: Context,
        input: &[u8],
        output: &mut [u8],
        tag: &mut [u8],
    ) -> Result<()> {
        self.shared.seal(context, input, output, tag)
    }

    fn open(&self, context: Context, input: &[u8], output: &mut [u8], tag: &[u8]) -> Result<bool> {
        Ok(self.shared.open(context, input, output, tag))
    }

    fn sealer(&self, context: Context) -> Result<Box<dyn Sealer>> {
        let forms = [sys::EVP_aes_128_gcm, sys::EVP_aes_192_gcm, sys::EVP_aes_256_gcm];
        let mut message = Message::new(evp::by_aes_key(&self.key, forms)?, Direction::Encrypt)?;
        message.set_key(&self.key, context.nonce)?;
        message.authenticate(context.associated_data)?;
        Ok(Box::new(GcmSealer(message)))
    }
}

struct GcmSealer(Message);

impl Sealer for GcmSealer {
    fn update(&mut self, input: &[u8], output: &mut [u8]) -> Result<()> {
        check(self.0.transform(input, output)?, "encrypt")
    }

    fn finish(self: Box<Self>, tag: &mut [u8]) -> Result<()> {
        self.0.write_tag(tag)
    }
}
