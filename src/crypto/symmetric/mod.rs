//! Ciphers and message authentication codes.

pub mod aead;
pub mod cbc_mac;
pub mod chacha20;
pub mod gmac;
pub mod stealing;
mod xor;

pub use super::aws_lc::{block, key_wrap, poly1305, stream};
pub use super::direction::Direction;
