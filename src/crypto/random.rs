//! Random bytes, straight from the kernel: there is no state that `fork` could duplicate.

use ring::rand::{SecureRandom, SystemRandom};

use super::{Error, Result, Secret};

pub(crate) fn fill(bytes: &mut [u8]) -> Result<()> {
    SystemRandom::new().fill(bytes).map_err(|_| Error::Failed("get random bytes"))
}

pub(crate) fn array<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    fill(&mut bytes)?;
    Ok(bytes)
}

pub fn secret(len: usize) -> Result<Secret> {
    let mut bytes = Secret::new(vec![0; len]);
    fill(&mut bytes)?;
    Ok(bytes)
}

/// Mixes bytes into the kernel's pool. They can add to its entropy, and never take from it.
pub(crate) fn mix_in(seed: &[u8]) -> std::io::Result<()> {
    let digest = ring::digest::digest(&ring::digest::SHA512, seed);
    crate::os::add_entropy(digest.as_ref())
}
