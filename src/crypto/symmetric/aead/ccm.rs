//! AES-CCM (RFC 3610).

use super::{Aead, Context, Sealer};
pub(crate) use crate::crypto::aws_lc::aead_cipher::Ccm;
use crate::crypto::{Error, Result};

impl Aead for Ccm {
    fn seal(
        &self,
        context: Context,
        input: &[u8],
        output: &mut [u8],
        tag: &mut [u8],
    ) -> Result<()> {
        self.encrypt(context, input, output, tag)
    }

    fn open(&self, context: Context, input: &[u8], output: &mut [u8], tag: &[u8]) -> Result<bool> {
        self.decrypt(context, input, output, tag)
    }

    fn sealer(&self, _: Context) -> Result<Box<dyn Sealer>> {
        Err(Error::Invalid("CCM needs the whole message at once"))
    }
}
