//! Ciphers and message authentication codes.

pub(crate) mod aead;
pub(crate) mod cbc_mac;
pub(crate) mod chacha20;
pub(crate) mod gmac;
pub(crate) mod stealing;
pub(crate) mod whole;
mod xor;

pub(crate) use super::aws_lc::{block, key_wrap, poly1305, stream};
pub(crate) use super::direction::Direction;
