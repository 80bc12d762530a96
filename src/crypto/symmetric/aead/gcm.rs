//! AES-GCM (SP 800-38D) with any length of nonce.

use super::{Aead, Context, Sealer};
use crate::crypto::aws_lc::aead::AeadKey;
use crate::crypto::aws_lc::aead_cipher::GcmSealer;
use crate::crypto::{Result, Secret};

pub(crate) struct Gcm {
    prepared: AeadKey,
    key: Secret,
}

impl Gcm {
    /// Every tag must then have `tag_len` bytes, from 1 to 16.
    pub(crate) fn new(key: &[u8], tag_len: usize) -> Result<Self> {
        Ok(Self { prepared: AeadKey::aes_gcm(key, tag_len)?, key: key.to_vec().into() })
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
        self.prepared.seal(context, input, output, tag)
    }

    fn open(&self, context: Context, input: &[u8], output: &mut [u8], tag: &[u8]) -> Result<bool> {
        Ok(self.prepared.open(context, input, output, tag))
    }

    fn sealer(&self, context: Context) -> Result<Box<dyn Sealer>> {
        Ok(Box::new(GcmSealer::new(&self.key, context)?))
    }
}

impl Sealer for GcmSealer {
    fn update(&mut self, input: &[u8], output: &mut [u8]) -> Result<()> {
        self.encrypt(input, output)
    }

    fn finish(self: Box<Self>, tag: &mut [u8]) -> Result<()> {
        self.write_tag(tag)
    }
}
