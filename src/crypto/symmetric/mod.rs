//! Ciphers and message authentication codes.

#[allow(unsafe_code)]
pub mod aead;
#[allow(unsafe_code)]
pub mod block;
pub mod cbc_mac;
#[allow(unsafe_code)]
pub mod chacha20;
pub mod gmac;
#[allow(unsafe_code)]
pub mod key_wrap;
#[allow(unsafe_code)]
pub mod poly1305;
pub mod stealing;
#[allow(unsafe_code)]
pub mod stream;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Direction {
    Encrypt,
    Decrypt,
}

/// Over the length of the shorter.
#[inline]
fn xor_into(target: &mut [u8], other: &[u8]) {
    target.iter_mut().zip(other).for_each(|(byte, other)| *byte ^= other);
}
