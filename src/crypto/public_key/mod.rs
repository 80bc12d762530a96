//! Public-key algorithms.

pub mod dh;
pub mod edwards;
pub mod kdf;
pub mod montgomery;
pub mod slh_dsa;

pub use super::aws_lc::{ec, ml_dsa, ml_kem, number, rsa};
pub use super::length::{check_len, sized};
