//! AES-CCM (RFC 3610).

use aws_lc_sys as sys;

use super::evp::{self, CipherAlgorithm, Message};
use super::{Aead, Context, Sealer};
use crate::crypto::aws_lc::{check, succeeded};
use crate::crypto::symmetric::Direction;
use crate::crypto::{Error, Result, Secret, wipe};

pub struct Ccm {
    algorithm: CipherAlgorithm,
    key: Secret,
}

impl Ccm {
    pub fn new(key: &[u8]) -> Result<Self> {
        let forms = [sys::EVP_aes_128_ccm, sys::EVP_aes_192_ccm, sys::EVP_aes_256_ccm];
        Ok(Self { algorithm: evp::by_aes_key(key, forms)?, key: key.to_vec().into() })
    }

    fn begin(&self, message: &mut Message, context: Context, len: usize) -> Result<()> {
        message.set_key(&self.key, context.nonce)?;
        message.announce_len(len)?;
        message.authenticate(context.associated_data)
    }
}

impl Aead for Ccm {
    fn seal(
        &self,
        context: Context,
        input: &[u8],
        output: &mut [u8],
        tag: &mut [u8],
    ) -> Result<()> {
        let mut message = Message::new(self.algorithm, Direction::Encrypt)?;
        message.set_tag_len(tag.len())?;
        self.begin(&mut message, context, input.len())?;
        check(message.transform(input, output)?, "encrypt")?;
        message.write_tag(tag)
    }

    fn open(&self, context: Context, input: &[u8], output: &mut [u8], tag: &[u8]) -> Result<bool> {
        let mut message = Message::new(self.algorithm, Direction::Decrypt)?;
        message.expect_tag(tag)?;
        self.begin(&mut message, context, input.len())?;
        let authentic = succeeded(message.transform(input, output)?);
        if !authentic {
            wipe(output);
        }
        Ok(authentic)
    }

    fn sealer(&self, _: Context) -> Result<Box<dyn Sealer>> {
        Err(Error::Invalid("CCM needs the whole message at once"))
    }
}
