//! Rust values in the form that AWS-LC's functions take.

use std::ffi::c_int;

use aws_lc_sys as sys;

use crate::crypto::direction::Direction;
use crate::crypto::hash::{Algorithm, Hash};
use crate::crypto::{Error, Result};

/// AWS-LC's static descriptor of a hash.
pub(super) fn digest_algorithm(hash: &Hash) -> *const sys::EVP_MD {
    let get = match hash.algorithm {
        Algorithm::Md5 => sys::EVP_md5,
        Algorithm::Sha1 => sys::EVP_sha1,
        Algorithm::Sha224 => sys::EVP_sha224,
        Algorithm::Sha256 => sys::EVP_sha256,
        Algorithm::Sha384 => sys::EVP_sha384,
        Algorithm::Sha512 => sys::EVP_sha512,
        Algorithm::Sha512_224 => sys::EVP_sha512_224,
        Algorithm::Sha512_256 => sys::EVP_sha512_256,
        Algorithm::Sha3_224 => sys::EVP_sha3_224,
        Algorithm::Sha3_256 => sys::EVP_sha3_256,
        Algorithm::Sha3_384 => sys::EVP_sha3_384,
        Algorithm::Sha3_512 => sys::EVP_sha3_512,
    };
    // SAFETY: each takes nothing and returns a static value.
    unsafe { get() }
}

/// A view of `bytes` for AWS-LC's parsers. It must not outlive them.
pub(super) fn cbs(bytes: &[u8]) -> sys::CBS {
    sys::CBS { data: bytes.as_ptr(), len: bytes.len() }
}

pub(super) fn as_int(size: usize) -> Result<c_int> {
    size.try_into().map_err(|_| Error::Invalid("a size is too large"))
}

/// The `enc` argument of the cipher functions.
pub(super) fn encrypt_flag(direction: Direction) -> c_int {
    c_int::from(direction == Direction::Encrypt)
}
