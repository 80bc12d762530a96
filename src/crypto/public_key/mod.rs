//! Public-key algorithms.

pub mod dh;
#[allow(unsafe_code)]
pub mod ec;
#[allow(unsafe_code)]
pub mod edwards;
pub mod kdf;
#[allow(unsafe_code)]
pub mod ml_dsa;
#[allow(unsafe_code)]
pub mod ml_kem;
#[allow(unsafe_code)]
pub mod montgomery;
#[allow(unsafe_code)]
pub mod number;
#[allow(unsafe_code)]
pub mod rsa;
pub mod slh_dsa;

use super::{Error, Result};

const WRONG_LENGTH: Error = Error::Invalid("the length does not suit the algorithm");

pub fn sized<const N: usize>(bytes: &[u8]) -> Result<&[u8; N]> {
    bytes.try_into().map_err(|_| WRONG_LENGTH)
}

pub fn check_len(bytes: &[u8], len: usize) -> Result<()> {
    if bytes.len() == len { Ok(()) } else { Err(WRONG_LENGTH) }
}
