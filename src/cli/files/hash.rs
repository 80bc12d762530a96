//! The hashes that protect key files. Several of them have no mechanism.

use std::num::NonZeroU32;

use hmac::{KeyInit, Mac, SimpleHmac};
use sha2::digest::Digest;
use sha2::digest::block_api::BlockSizeUser;
use sha2::digest::typenum::Unsigned;

use crate::crypto::Secret;
use crate::crypto::key_info::Oid;

pub(super) struct Hash {
    oid: Oid,
    pub(super) output_len: usize,
    pub(super) block_len: usize,
    /// Hashes the parts as one message, and then the result again in each further round.
    pub(super) iterate: fn(parts: &[&[u8]], rounds: NonZeroU32) -> Secret,
    pub(super) hmac: fn(key: &[u8], message: &[u8]) -> Secret,
}

pub(super) const MD2: Hash = Hash::new::<md2::Md2>("1.2.840.113549.2.2");
pub(super) const MD5: Hash = Hash::new::<md5::Md5>("1.2.840.113549.2.5");
pub(super) const SHA1: Hash = Hash::new::<sha1::Sha1>("1.3.14.3.2.26");

/// OpenSSL takes any hash that it has for the MAC of PKCS #12.
static HASHES: [Hash; 19] = [
    MD2,
    MD5,
    SHA1,
    Hash::new::<md4::Md4>("1.2.840.113549.2.4"),
    Hash::new::<sha2::Sha256>("2.16.840.1.101.3.4.2.1"),
    Hash::new::<sha2::Sha384>("2.16.840.1.101.3.4.2.2"),
    Hash::new::<sha2::Sha512>("2.16.840.1.101.3.4.2.3"),
    Hash::new::<sha2::Sha224>("2.16.840.1.101.3.4.2.4"),
    Hash::new::<sha2::Sha512_224>("2.16.840.1.101.3.4.2.5"),
    Hash::new::<sha2::Sha512_256>("2.16.840.1.101.3.4.2.6"),
    Hash::new::<sha3::Sha3_224>("2.16.840.1.101.3.4.2.7"),
    Hash::new::<sha3::Sha3_256>("2.16.840.1.101.3.4.2.8"),
    Hash::new::<sha3::Sha3_384>("2.16.840.1.101.3.4.2.9"),
    Hash::new::<sha3::Sha3_512>("2.16.840.1.101.3.4.2.10"),
    Hash::new::<blake2::Blake2b512>("1.3.6.1.4.1.1722.12.2.1.16"),
    Hash::new::<blake2::Blake2s256>("1.3.6.1.4.1.1722.12.2.2.8"),
    Hash::new::<ripemd::Ripemd160>("1.3.36.3.2.1"),
    Hash::new::<sm3::Sm3>("1.2.156.10197.1.401"),
    Hash::new::<whirlpool::Whirlpool>("1.0.10118.3.0.55"),
];

impl Hash {
    /// `oid` is the contents of an object identifier.
    pub(super) fn of(oid: &[u8]) -> Option<&'static Self> {
        HASHES.iter().find(|hash| hash.oid.as_bytes() == oid)
    }

    const fn new<D: Digest + BlockSizeUser>(oid: &str) -> Self {
        Self {
            oid: Oid::new_unwrap(oid),
            output_len: D::OutputSize::USIZE,
            block_len: D::BlockSize::USIZE,
            iterate: iterate::<D>,
            hmac: hmac::<D>,
        }
    }
}

fn iterate<D: Digest>(parts: &[&[u8]], rounds: NonZeroU32) -> Secret {
    let first = parts.iter().fold(D::new(), D::chain_update).finalize();
    Secret::new((1..rounds.get()).fold(first, |digest, _| D::digest(digest)).to_vec())
}

fn hmac<D: Digest + BlockSizeUser>(key: &[u8], message: &[u8]) -> Secret {
    let hmac = SimpleHmac::<D>::new_from_slice(key).expect("HMAC takes a key of any length");
    Secret::new(hmac.chain_update(message).finalize().as_bytes().to_vec())
}
