//! HKDF (RFC 5869), the PRF of TLS 1.2 (RFC 5246), PBKDF2 (RFC 8018) and scrypt (RFC 7914). ring's
//! HKDF and PBKDF2 have only four hashes, and its HKDF does not give out the result of extracting.

use aws_lc_sys as sys;

use super::arguments::digest_algorithm;
use super::status::{check, check_input};
use crate::crypto::hash::{Hash, MAX_OUTPUT_LEN};
use crate::crypto::{Result, Secret};
use crate::os::gate;

pub(crate) fn hkdf_extract(hash: &Hash, salt: &[u8], input: &[u8]) -> Result<Secret> {
    let (mut key, mut len) = (Secret::new(vec![0; MAX_OUTPUT_LEN]), 0);
    // SAFETY: the output has room for any digest, and the inputs bring theirs.
    let status = unsafe {
        sys::HKDF_extract(
            key.as_mut_ptr(),
            &mut len,
            digest_algorithm(hash),
            input.as_ptr(),
            input.len(),
            salt.as_ptr(),
            salt.len(),
        )
    };
    key.truncate(len);
    check(status, "extract with HKDF").map(|()| key)
}

/// `len` is at most 255 times the hash's length.
pub(crate) fn hkdf_expand(hash: &Hash, key: &[u8], info: &[u8], len: usize) -> Result<Secret> {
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

/// The seed comes in two parts.
pub(crate) fn tls_prf(
    hash: &Hash,
    secret: &[u8],
    [label, seed, more_seed]: [&[u8]; 3],
    len: usize,
) -> Result<Secret> {
    let mut output = Secret::new(vec![0; len]);
    // SAFETY: each buffer brings its length.
    let status = unsafe {
        sys::CRYPTO_tls1_prf(
            digest_algorithm(hash),
            output.as_mut_ptr(),
            len,
            secret.as_ptr(),
            secret.len(),
            label.as_ptr().cast(),
            label.len(),
            seed.as_ptr(),
            seed.len(),
            more_seed.as_ptr(),
            more_seed.len(),
        )
    };
    check(status, "run the TLS PRF").map(|()| output)
}

pub(crate) fn pbkdf2(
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

/// The caller bounds the cost: this takes 128 × `n` × `r` bytes of memory.
pub(crate) fn scrypt(
    password: &[u8],
    salt: &[u8],
    [n, r, p]: [u64; 3],
    key: &mut [u8],
) -> Result<()> {
    // SAFETY: each pointer comes with the length of its slice.
    let status = unsafe {
        sys::EVP_PBE_scrypt(
            password.as_ptr().cast(),
            password.len(),
            salt.as_ptr(),
            salt.len(),
            n,
            r,
            p,
            usize::MAX,
            key.as_mut_ptr(),
            key.len(),
        )
    };
    check_input(status, "its scrypt parameters are invalid")
}
