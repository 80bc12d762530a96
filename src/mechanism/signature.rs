//! Savable operations that sign or verify, for any public-key scheme.
//!
//! Saved state is what [`Scheme::save`] writes, followed by the input so far. So a family's
//! `resume` reads its own parameters first, and then hands the rest to the `resume` here.

use cryptoki_sys::*;

use super::buffer::Buffer;
use super::{Operation, Output};
use crate::codec::{Reader, Writer};
use crate::crypto::hash::{Hash, Hasher};
use crate::error::Result;

/// The flags of a mechanism that signs and verifies, message by message too.
pub(crate) const SIGNS: CK_FLAGS =
    CKF_SIGN | CKF_VERIFY | CKF_MESSAGE_SIGN | CKF_MESSAGE_VERIFY | CKF_MULTI_MESSAGE;

/// A signature algorithm with its key and parameters. Its input is a digest under [`Hashed`],
/// and all that the caller passed under [`Buffered`].
pub(crate) trait Scheme: Send {
    fn signature_len(&self) -> usize;

    /// Refuses input that cannot be signed. It runs before a length query is answered.
    fn check_input(&self, _input: &[u8]) -> Result<()> {
        Ok(())
    }

    /// Fills `signature`, which has [`Scheme::signature_len`] bytes.
    fn sign(&self, input: &[u8], signature: &mut [u8]) -> Result<()>;

    /// Whether a signature could have this length.
    fn accepts_len(&self, len: usize) -> bool {
        len == self.signature_len()
    }

    /// Whether the signature, whose length is acceptable, is right.
    fn verify(&self, input: &[u8], signature: &[u8]) -> Result<bool>;

    /// Writes the parameters.
    fn save(&self, _state: &mut Writer) {}
}

pub(crate) fn verify(scheme: &impl Scheme, input: &[u8], signature: &[u8]) -> Result<()> {
    let (len, usual) = (signature.len(), scheme.signature_len());
    if scheme.accepts_len(len) && scheme.verify(input, signature)? {
        return Ok(());
    }
    ensure!(len == usual, CKR_SIGNATURE_LEN_RANGE, "the signature has {len} bytes, not {usual}");
    refuse!(CKR_SIGNATURE_INVALID, "the signature is wrong")
}

/// Hashes the input, then signs or verifies the digest.
pub(crate) struct Hashed<S> {
    scheme: S,
    hasher: Hasher,
}

impl<S: Scheme + 'static> Hashed<S> {
    pub(crate) fn start(scheme: S, hash: &Hash) -> Box<dyn Operation> {
        Box::new(Self { scheme, hasher: Hasher::new(hash) })
    }

    pub(crate) fn resume(scheme: S, hash: &Hash, state: &mut Reader) -> Result<Box<dyn Operation>> {
        Ok(Box::new(Self { scheme, hasher: Hasher::resume(hash, state)? }))
    }
}

impl<S: Scheme> Operation for Hashed<S> {
    fn absorb(&mut self, part: &[u8]) -> Result<()> {
        self.hasher.update(part);
        Ok(())
    }

    fn finish(&mut self, rest: &[u8], output: &mut dyn Output) -> Result<()> {
        let signature = output.reserve(self.scheme.signature_len())?;
        self.scheme.sign(&self.hasher.finish(rest), signature)
    }

    fn verify(&mut self, rest: &[u8], signature: &[u8]) -> Result<()> {
        verify(&self.scheme, &self.hasher.finish(rest), signature)
    }

    fn save(&self, state: &mut Writer) -> Result<()> {
        self.scheme.save(state);
        self.hasher.save(state);
        Ok(())
    }
}

/// Holds the parts of the input, then signs or verifies the whole.
pub(crate) struct Buffered<S> {
    scheme: S,
    input: HeldInput,
}

impl<S: Scheme + 'static> Buffered<S> {
    /// `limit` bounds the input that arrives in parts; a single part is never copied.
    pub(crate) fn start(scheme: S, limit: usize) -> Box<dyn Operation> {
        Box::new(Self { scheme, input: HeldInput::new(limit) })
    }

    pub(crate) fn resume(
        scheme: S,
        limit: usize,
        state: &mut Reader,
    ) -> Result<Box<dyn Operation>> {
        Ok(Box::new(Self { scheme, input: HeldInput::resume(limit, state)? }))
    }
}

impl<S: Scheme> Operation for Buffered<S> {
    fn absorb(&mut self, part: &[u8]) -> Result<()> {
        self.input.push(part)
    }

    fn finish(&mut self, rest: &[u8], output: &mut dyn Output) -> Result<()> {
        self.input.with_rest(rest, |input| {
            self.scheme.check_input(input)?;
            self.scheme.sign(input, output.reserve(self.scheme.signature_len())?)
        })
    }

    fn verify(&mut self, rest: &[u8], signature: &[u8]) -> Result<()> {
        self.input.with_rest(rest, |input| {
            self.scheme.check_input(input)?;
            verify(&self.scheme, input, signature)
        })
    }

    fn save(&self, state: &mut Writer) -> Result<()> {
        self.scheme.save(state);
        self.input.save(state);
        Ok(())
    }
}

/// The parts of an input that an algorithm needs whole, up to a limit of its own.
pub(crate) struct HeldInput {
    parts: Buffer,
    limit: usize,
}

impl HeldInput {
    pub(crate) fn new(limit: usize) -> Self {
        Self { parts: Buffer::default(), limit }
    }

    pub(crate) fn push(&mut self, part: &[u8]) -> Result<()> {
        let (len, limit) = (self.parts.len() + part.len(), self.limit);
        ensure!(len <= limit, CKR_DATA_LEN_RANGE, "the parts may total {limit} bytes, not {len}");
        self.parts.push(part)
    }

    /// Runs `work` on the parts followed by `rest`, and keeps only the parts.
    #[inline]
    pub(crate) fn with_rest<T>(
        &self,
        rest: &[u8],
        work: impl FnOnce(&[u8]) -> Result<T>,
    ) -> Result<T> {
        match (&self.parts[..], rest) {
            ([], whole) | (whole, []) => work(whole),
            (parts, rest) => {
                let mut whole = Self::new(self.limit);
                whole.push(parts)?;
                whole.push(rest)?;
                work(&whole.parts)
            }
        }
    }

    pub(crate) fn save(&self, state: &mut Writer) {
        state.bytes(&self.parts);
    }

    pub(crate) fn resume(limit: usize, state: &mut Reader) -> Result<Self> {
        let mut input = Self::new(limit);
        input.push(state.bytes()?)?;
        Ok(input)
    }
}
