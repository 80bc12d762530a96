//! Public-key algorithms.

pub(crate) mod dh;
pub(crate) mod dsa;
pub(crate) mod edwards;
pub(crate) mod kdf;
pub(crate) mod montgomery;
pub(crate) mod slh_dsa;

pub(crate) use super::aws_lc::{ec, ml_dsa, ml_kem, number, rsa};
pub(crate) use super::length::{check_len, sized};
