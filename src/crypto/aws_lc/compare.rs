//! Comparison of secrets.

use aws_lc_sys as sys;

/// Compares in a time that depends only on the lengths.
#[inline]
pub(crate) fn equal_in_constant_time(a: &[u8], b: &[u8]) -> bool {
    if a.len() != b.len() {
        return false;
    }
    // SAFETY: both hold `a.len()` bytes.
    unsafe { sys::CRYPTO_memcmp(a.as_ptr().cast(), b.as_ptr().cast(), a.len()) == 0 }
}
