//! A savable operation that signs or verifies the SHAKE256 of its input.

use super::signature::{self, Scheme};
use super::{Operation, Output};
use crate::codec::{Reader, Writer};
use crate::crypto::shake::Shake256;
use crate::error::Result;

/// Like [`signature::Hashed`], but the hash may have taken a prefix already.
pub(crate) struct ShakeHashed<S> {
    scheme: S,
    hasher: Shake256,
}

impl<S: Scheme + 'static> ShakeHashed<S> {
    pub(crate) fn start(scheme: S, hasher: Shake256) -> Box<dyn Operation> {
        Box::new(Self { scheme, hasher })
    }

    pub(crate) fn resume(scheme: S, state: &mut Reader) -> Result<Box<dyn Operation>> {
        Ok(Self::start(scheme, Shake256::resume(state)?))
    }
}

impl<S: Scheme> Operation for ShakeHashed<S> {
    fn absorb(&mut self, part: &[u8]) -> Result<()> {
        self.hasher.update(part);
        Ok(())
    }

    fn finish(&mut self, rest: &[u8], output: &mut dyn Output) -> Result<()> {
        let signature = output.reserve(self.scheme.signature_len())?;
        self.scheme.sign(&self.hasher.finish(rest), signature)
    }

    fn verify(&mut self, rest: &[u8], signature: &[u8]) -> Result<()> {
        signature::verify(&self.scheme, &self.hasher.finish(rest), signature)
    }

    fn save(&self, state: &mut Writer) -> Result<()> {
        self.scheme.save(state);
        self.hasher.save(state);
        Ok(())
    }
}
