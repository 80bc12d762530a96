//! HKDF (RFC 5869) and PBKDF2 (RFC 8018) from AWS-LC. ring's have only four hashes, and its HKDF
//! does not give out the result of extracting.

use aws_lc_sys as sys;

use super::aws_lc::{check, digest_algorithm};
use super::hash::Hash;
use super::{Result, Secret};
use crate::os::gate;

pub fn hkdf_extract(hash: &Hash, salt: &[u8], input: &[u8]) -> Result<Secret> {
    let mut key = Secret::new(vec![0; hash.output_len]);
    // SAFETY: the output has the hash's length, and the inputs bring theirs.
    let status = unsafe {
        sys::HKDF_extract(
            key.as_mut_ptr(),
            &mut 0,
            digest_algorithm(hash),
            input.as_ptr(),
            input.len(),
            salt.as_ptr(),
            salt.len(),
        )
    };
    check(status, "extract with HKDF").map(|()| key)
}

/// `len` is at most 255 times the hash's length.
pub fn hkdf_expand(hash: &Hash, key: &[u8], info: &[u8], len: usize) -> Result<Secret> {
    let mut output = Secret::new(vec![0; len]);
    // SAFETY: each buffer brings its length.
    let status = unsafe {
        sys::HKDF_expand(
            output.as_mut_ptr(),
            len,
            digest_algorithm(hash),
            key.as_ptr(),
            key.len(),
            info.as_ptr(),
            info.len(),
        )
    };
    check(status, "expand with HKDF").map(|()| output)
}

pub fn pbkdf2(
    hash: &Hash,
    password: &[u8],
    salt: &[u8],
    iterations: u32,
    len: usize,
) -> Result<Secret> {
    let mut output = Secret::new(vec![0; len]);
    // SAFETY: each buffer brings its length.
    let status = gate::aside(|| unsafe {
        sys::PKCS5_PBKDF2_HMAC(
            password.as_ptr().cast(),
            password.len(),
            salt.as_ptr(),
            salt.len(),
            iterations,
            digest_algorithm(hash),
            len,
            output.as_mut_ptr(),
        )
    });
    check(status, "run PBKDF2").map(|()| output)
}
