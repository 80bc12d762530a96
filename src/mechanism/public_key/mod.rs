//! RSA, Weierstrass curves, Diffie-Hellman and DSA.

mod aes_wrap;
mod dh;
mod dsa;
mod ecdh;
mod ecdsa;
pub(super) mod rsa;
mod shared;

use super::Mechanism;

pub(crate) static ROWS: &[&[Mechanism]] =
    &[rsa::ROWS, ecdsa::ROWS, ecdh::ROWS, dh::ROWS, dsa::ROWS];
