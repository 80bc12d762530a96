//! Message digests.

use crate::codec::{Reader, Writer};
use crate::crypto::hash::{Hash, Hasher};
use crate::error::Result;
use crate::mechanism::{Family, Operation, Output};

pub(crate) struct Digest(pub(crate) &'static Hash);

impl Family for Digest {
    fn hash(&self) -> Result<&'static Hash> {
        Ok(self.0)
    }
}

pub(crate) struct Digesting {
    hash: &'static Hash,
    /// A single-part digest never needs one.
    running: Option<Box<Hasher>>,
}

impl Digesting {
    pub(crate) fn new(hash: &'static Hash) -> Self {
        Self { hash, running: None }
    }

    pub(crate) fn resume(hash: &'static Hash, state: &mut Reader) -> Result<Self> {
        Ok(Self { hash, running: Some(Hasher::resume(hash, state)?.into()) })
    }
}

impl Operation for Digesting {
    fn absorb(&mut self, part: &[u8]) -> Result<()> {
        self.running.get_or_insert_with(|| Hasher::new(self.hash).into()).update(part);
        Ok(())
    }

    fn finish(&mut self, rest: &[u8], output: &mut dyn Output) -> Result<()> {
        let digest = output.reserve(self.hash.output_len)?;
        match &self.running {
            Some(hasher) => hasher.finish_into(rest, digest),
            None => self.hash.digest_into(rest, digest),
        }
        Ok(())
    }

    fn save(&self, state: &mut Writer) -> Result<()> {
        match &self.running {
            Some(hasher) => hasher.save(state),
            None => Hasher::new(self.hash).save(state),
        }
        Ok(())
    }
}
