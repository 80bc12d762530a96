//! RSA, Weierstrass curves and Diffie-Hellman.

mod aes_wrap;
mod dh;
mod ecdh;
mod ecdsa;
pub(super) mod rsa;
mod shared;

use super::Mechanism;

pub(crate) static ROWS: &[&[Mechanism]] = &[rsa::ROWS, ecdsa::ROWS, ecdh::ROWS, dh::ROWS];
