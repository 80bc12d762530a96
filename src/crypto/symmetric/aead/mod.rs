//! Authenticated encryption: AES-GCM, AES-CCM and ChaCha20-Poly1305.

mod ccm;
mod chacha20_poly1305;
mod gcm;

pub(crate) use ccm::Ccm;
pub(crate) use chacha20_poly1305::ChaCha20Poly1305;
pub(crate) use gcm::Gcm;

use crate::crypto::Result;
pub(crate) use crate::crypto::aws_lc::aead::Context;

pub(crate) const MAX_TAG_LEN: usize = 16;

/// A key that is ready for use. Output is always as long as input.
pub(crate) trait Aead: Send + Sync {
    fn seal(&self, _: Context, input: &[u8], output: &mut [u8], tag: &mut [u8]) -> Result<()>;

    /// Whether the message is authentic. If it is not, the output is all zeros.
    fn open(&self, _: Context, input: &[u8], output: &mut [u8], tag: &[u8]) -> Result<bool>;

    /// Starts to seal a message in parts, which CCM cannot.
    fn sealer(&self, _: Context) -> Result<Box<dyn Sealer>>;
}

/// The caller keeps a message within the algorithm's greatest length.
pub(crate) trait Sealer: Send {
    fn update(&mut self, input: &[u8], output: &mut [u8]) -> Result<()>;

    fn finish(self: Box<Self>, tag: &mut [u8]) -> Result<()>;
}
