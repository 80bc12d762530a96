//! The ChaCha20 key stream of RFC 8439.

use aws_lc_sys as sys;

pub(crate) const KEY_LEN: usize = 32;

/// XORs `data` with the stream from block `counter` on.
pub(crate) fn apply(key: &[u8], nonce: &[u8; 12], counter: u32, data: &mut [u8]) {
    assert_eq!(key.len(), KEY_LEN);
    let (len, data) = (data.len(), data.as_mut_ptr());
    // SAFETY: the key and nonce have their lengths, and input and output may be the same.
    unsafe { sys::CRYPTO_chacha_20(data, data, len, key.as_ptr(), nonce.as_ptr(), counter) }
}
