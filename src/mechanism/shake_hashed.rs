//! A savable operation that signs or verifies the SHAKE128 or SHAKE256 of its input.

use super::signature::{self, Scheme};
use super::{Operation, Output};
use crate::codec::{Reader, Writer};
use crate::crypto::shake::{Shake, Shake256};
use crate::error::Result;

/// Like [`signature::Hashed`], but the hash may have taken a prefix already.
pub(crate) struct ShakeHashed<S, const RATE: usize, const DIGEST: usize> {
    scheme: S,
    hasher: Shake<RATE, DIGEST>,
}

impl<S: Scheme + 'static, const RATE: usize, const DIGEST: usize> ShakeHashed<S, RATE, DIGEST> {
    pub(crate) fn start(scheme: S, hasher: Shake<RATE, DIGEST>) -> Box<dyn Operation> {
        Box::new(Self { scheme, hasher })
    }
}

impl<S: Scheme + 'static> ShakeHashed<S, { Shake256::BLOCK_BYTES }, { Shake256::OUTPUT_BYTES }> {
    /// For SHAKE256, which Ed448 and ML-DSA have built in.
    pub(crate) fn resume(scheme: S, state: &mut Reader) -> Result<Box<dyn Operation>> {
        Ok(Self::start(scheme, Shake256::resume(state)?))
    }
}

impl<S: Scheme, const RATE: usize, const DIGEST: usize> Operation for ShakeHashed<S, RATE, DIGEST> {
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
