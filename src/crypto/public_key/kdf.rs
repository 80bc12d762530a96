//! The hash-based derivations that follow a key agreement.

use crate::crypto::Secret;
use crate::crypto::hash::{Hash, Hasher};

/// They differ only in where the counter goes.
#[derive(Clone, Copy)]
pub(crate) enum Construction {
    /// ANSI X9.63: the secret, the counter, the shared data.
    X963,
    /// The one-step function of SP 800-56C: the counter, the secret, the shared data.
    OneStep,
}

impl Construction {
    pub(crate) fn derive(
        self,
        hash: &Hash,
        secret: &[u8],
        shared_data: &[u8],
        len: usize,
    ) -> Secret {
        let mut output = Secret::new(vec![0; len]);
        for (block, counter) in output.chunks_mut(hash.output_len).zip(1u32..) {
            let counter = &counter.to_be_bytes()[..];
            let mut hasher = Hasher::new(hash);
            let parts = match self {
                Self::X963 => [secret, counter],
                Self::OneStep => [counter, secret],
            };
            parts.into_iter().for_each(|part| hasher.update(part));
            block.copy_from_slice(&hasher.finish(shared_data)[..block.len()]);
        }
        output
    }
}
