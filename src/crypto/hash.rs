//! Hash functions: a descriptor for each, and a running hash that can be saved.
//!
//! ring hashes a whole message where it has the algorithm. RustCrypto does the rest, since ring
//! can neither export nor wipe a running hash.

use std::mem::ManuallyDrop;
use std::ops::Deref;

use sha2::digest::block_api::BlockSizeUser;
use sha2::digest::common::hazmat::SerializableState;
use sha2::digest::typenum::Unsigned;
use sha2::digest::{FixedOutputReset, OutputSizeUser, Update};

use super::wipe;
use crate::codec::{Malformed, Reader, Writer};

pub(crate) const MAX_OUTPUT_LEN: usize = 64;
pub(crate) const MAX_BLOCK_LEN: usize = 144;

pub struct Hash {
    pub(crate) algorithm: Algorithm,
    pub(crate) name: &'static str,
    pub(crate) output_len: usize,
    pub(crate) block_len: usize,
    /// The object identifier in DER, with its tag and length.
    pub(crate) oid: &'static [u8],
}

macro_rules! hashes {
    ($($descriptor:ident, $variant:ident($state:ty), $name:literal, $oid:expr;)+) => {
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub(crate) enum Algorithm {
            $($variant,)+
        }

        $(pub static $descriptor: Hash = Hash {
            algorithm: Algorithm::$variant,
            name: $name,
            output_len: <$state as OutputSizeUser>::OutputSize::USIZE,
            block_len: <$state as BlockSizeUser>::BlockSize::USIZE,
            oid: &$oid,
        };)+

        #[derive(Clone)]
        enum State {
            $($variant($state),)+
        }

        impl Hasher {
            #[inline]
            pub(crate) fn new(hash: &Hash) -> Self {
                Self(match hash.algorithm {
                    $(Algorithm::$variant => State::$variant(Default::default()),)+
                })
            }

            /// Continues from what [`Hasher::save`] wrote for the same hash.
            pub(crate) fn resume(hash: &Hash, state: &mut Reader) -> Result<Self, Malformed> {
                Ok(Self(match hash.algorithm {
                    $(Algorithm::$variant => State::$variant(read_state(hash, state)?),)+
                }))
            }

            pub(crate) fn hash(&self) -> &'static Hash {
                match self.0 {
                    $(State::$variant(_) => &$descriptor,)+
                }
            }

            pub(crate) fn update(&mut self, part: &[u8]) {
                match &mut self.0 {
                    $(State::$variant(state) => state.update(part),)+
                }
            }

            /// Fills `output`, which has the hash's length, with the digest of the input so far
            /// and `rest`.
            pub(crate) fn finish_into(&self, rest: &[u8], output: &mut [u8]) {
                match &self.0 {
                    $(State::$variant(state) => finish_state(&mut state.clone(), rest, output),)+
                }
            }

            /// As [`Hasher::finish_into`], but the last block of input stays on the stack.
            #[inline]
            pub(super) fn finish_unwiped(&self, rest: &[u8], output: &mut [u8]) {
                match &self.0 {
                    $(State::$variant(state) => finish_copy_unwiped(state, rest, output),)+
                }
            }

            /// The state holds the last bytes of input in the clear, so it must be sealed.
            pub(crate) fn save(&self, writer: &mut Writer) {
                match &self.0 {
                    $(State::$variant(state) => write_state(state, writer),)+
                }
            }
        }
    };
}

hashes! {
    MD5, Md5(md5::Md5), "MD5", [6, 8, 0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 2, 5];
    SHA1, Sha1(sha1::Sha1), "SHA-1", [6, 5, 0x2b, 0x0e, 3, 2, 0x1a];
    SHA224, Sha224(sha2::Sha224), "SHA-224", nist_oid(4);
    SHA256, Sha256(sha2::Sha256), "SHA-256", nist_oid(1);
    SHA384, Sha384(sha2::Sha384), "SHA-384", nist_oid(2);
    SHA512, Sha512(sha2::Sha512), "SHA-512", nist_oid(3);
    SHA512_224, Sha512_224(sha2::Sha512_224), "SHA-512/224", nist_oid(5);
    SHA512_256, Sha512_256(sha2::Sha512_256), "SHA-512/256", nist_oid(6);
    SHA3_224, Sha3_224(sha3::Sha3_224), "SHA3-224", nist_oid(7);
    SHA3_256, Sha3_256(sha3::Sha3_256), "SHA3-256", nist_oid(8);
    SHA3_384, Sha3_384(sha3::Sha3_384), "SHA3-384", nist_oid(9);
    SHA3_512, Sha3_512(sha3::Sha3_512), "SHA3-512", nist_oid(10);
}

/// 2.16.840.1.101.3.4.2.`last`
const fn nist_oid(last: u8) -> [u8; 11] {
    [6, 9, 0x60, 0x86, 0x48, 1, 0x65, 3, 4, 2, last]
}

impl Hash {
    /// ring leaves the last block of `message` on the stack. Hash a secret with a [`Hasher`],
    /// unless the stack is wiped afterwards.
    pub fn digest(&self, message: &[u8]) -> Digest {
        Digest::filled(self.output_len, |output| self.digest_into(message, output))
    }

    /// As [`Hash::digest`]. `output` has the hash's length.
    #[inline]
    pub(crate) fn digest_into(&self, message: &[u8], output: &mut [u8]) {
        let algorithm = match self.algorithm {
            Algorithm::Sha1 => &ring::digest::SHA1_FOR_LEGACY_USE_ONLY,
            Algorithm::Sha256 => &ring::digest::SHA256,
            Algorithm::Sha384 => &ring::digest::SHA384,
            Algorithm::Sha512 => &ring::digest::SHA512,
            Algorithm::Sha512_256 => &ring::digest::SHA512_256,
            _ => return Hasher::new(self).finish_into(message, output),
        };
        output.copy_from_slice(ring::digest::digest(algorithm, message).as_ref());
    }
}

impl PartialEq for Hash {
    fn eq(&self, other: &Self) -> bool {
        self.algorithm == other.algorithm
    }
}

/// A hash in progress. It wipes itself.
#[derive(Clone)]
pub struct Hasher(State);

impl Hasher {
    /// The digest of the input so far and `rest`. The hasher is unchanged.
    pub(crate) fn finish(&self, rest: &[u8]) -> Digest {
        Digest::filled(self.hash().output_len, |output| self.finish_into(rest, output))
    }
}

#[inline]
fn finish_state(state: &mut impl FixedOutputReset, rest: &[u8], output: &mut [u8]) {
    state.update(rest);
    // In place: `finalize_into` would move the state, and leave a copy that is not wiped.
    state.finalize_into_reset(output.try_into().expect("the output has the hash's length"));
}

/// Inlined, the copies for all hashes would share a frame that is deeper than an HMAC's stack wipe.
#[inline(never)]
fn finish_copy_unwiped(state: &(impl FixedOutputReset + Clone), rest: &[u8], output: &mut [u8]) {
    finish_state(&mut *ManuallyDrop::new(state.clone()), rest, output);
}

/// RustCrypto's form has a fixed size and byte order.
fn write_state(state: &impl SerializableState, writer: &mut Writer) {
    let mut bytes = state.serialize();
    writer.raw(&bytes);
    wipe(&mut bytes);
}

fn read_state<S: SerializableState>(hash: &Hash, reader: &mut Reader) -> Result<S, Malformed> {
    let bytes = reader.raw(S::SerializedStateSize::USIZE)?;
    // RustCrypto takes any count, and its length in bits could then overflow. An exbibyte is
    // beyond any real input.
    if block_count(hash, bytes) >= (1 << 60) / hash.block_len as u128 {
        return Err(Malformed("a hash has counted more input than can be"));
    }
    S::deserialize(bytes.try_into().expect("that many bytes were read"))
        .map_err(|_| Malformed("it is not the state of a hash"))
}

/// The count follows the chaining value. SHA-3 keeps none.
fn block_count(hash: &Hash, state: &[u8]) -> u128 {
    use Algorithm::*;
    let count = match hash.algorithm {
        Md5 => &state[16..24],
        Sha1 => &state[20..28],
        Sha224 | Sha256 => &state[32..40],
        Sha384 | Sha512 | Sha512_224 | Sha512_256 => &state[64..80],
        Sha3_224 | Sha3_256 | Sha3_384 | Sha3_512 => &[],
    };
    count.iter().rfold(0, |sum, byte| sum << 8 | u128::from(*byte))
}

/// The result of a hash or MAC. It may be key material, so it wipes itself.
#[derive(Clone)]
pub struct Digest {
    bytes: [u8; MAX_OUTPUT_LEN],
    len: usize,
}

impl Digest {
    #[inline]
    pub(super) fn filled(len: usize, fill: impl FnOnce(&mut [u8])) -> Self {
        let mut digest = Self { bytes: [0; MAX_OUTPUT_LEN], len };
        fill(&mut digest.bytes[..len]);
        digest
    }
}

impl Deref for Digest {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

impl Drop for Digest {
    #[inline]
    fn drop(&mut self) {
        wipe(&mut self.bytes);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_saved_count_that_would_overflow_is_refused() {
        for hash in [&MD5, &SHA1, &SHA224, &SHA256, &SHA384, &SHA512, &SHA512_224, &SHA512_256] {
            let (mut hasher, mut writer) = (Hasher::new(hash), Writer::default());
            hasher.update(&vec![1; 258 * hash.block_len + 1]);
            hasher.save(&mut writer);
            let state = writer.written();
            assert_eq!(block_count(hash, state), 258, "{}", hash.name);
            assert!(Hasher::resume(hash, &mut Reader::new(state)).is_ok());
            let at = state.windows(8).position(|count| count == 258_u64.to_le_bytes()).unwrap();
            state[at + 7] = 1;
            assert!(Hasher::resume(hash, &mut Reader::new(state)).is_err(), "{}", hash.name);
        }
    }
}
