//! The key derivation of PKCS #12 (RFC 7292, appendix B). AWS-LC does not export its own, and the
//! `pkcs12` crate has no release for this version of RustCrypto's hashes.

use std::ffi::CStr;
use std::num::NonZeroU32;

use super::hash::Hash;
use crate::crypto::Secret;

/// In PKCS #12, no password is not the same as an empty one.
pub(crate) type Password<'a> = Option<&'a CStr>;

#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Key = 1,
    Iv = 2,
    Mac = 3,
}

pub(crate) struct Pkcs12Kdf {
    hash: &'static Hash,
    rounds: NonZeroU32,
    /// The salt and then the password, each repeated up to a whole number of the hash's blocks.
    input: Secret,
}

impl Pkcs12Kdf {
    /// `None` if the password is not UTF-8.
    pub(super) fn new(
        hash: &'static Hash,
        password: Password,
        salt: &[u8],
        rounds: NonZeroU32,
    ) -> Option<Self> {
        let mut utf16 = Secret::default();
        if let Some(password) = password {
            utf16.reserve(2 * password.count_bytes() + 2);
            utf16.extend(
                password.to_str().ok()?.encode_utf16().chain([0]).flat_map(u16::to_be_bytes),
            );
        }
        let mut input =
            Secret::new(Vec::with_capacity(salt.len() + utf16.len() + 2 * hash.block_len));
        for part in [salt, &utf16] {
            input.extend(part.iter().cycle().take(part.len().next_multiple_of(hash.block_len)));
        }
        Some(Self { hash, rounds, input })
    }

    pub(crate) fn derive(&self, purpose: Purpose, len: usize) -> Secret {
        let block_len = self.hash.block_len;
        let prefix = vec![purpose as u8; block_len];
        let (mut input, mut output) = (self.input.clone(), Secret::new(vec![0; len]));
        for part in output.chunks_mut(self.hash.output_len) {
            let digest = (self.hash.iterate)(&[&prefix, &input], self.rounds);
            part.copy_from_slice(&digest[..part.len()]);
            input.chunks_mut(block_len).for_each(|block| add_plus_one(block, &digest));
        }
        output
    }
}

/// Adds 1 and `digest`, repeated to the block's length, to a big-endian block.
fn add_plus_one(block: &mut [u8], digest: &[u8]) {
    let mut carry = 1;
    for (at, byte) in block.iter_mut().enumerate().rev() {
        let sum = u16::from(*byte) + u16::from(digest[at % digest.len()]) + carry;
        (*byte, carry) = (sum as u8, sum >> 8);
    }
}
