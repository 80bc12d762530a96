//! Checks that input has the one length that an algorithm takes.

use super::{Error, Result};

const WRONG_LENGTH: Error = Error::Invalid("the length does not suit the algorithm");

pub(crate) fn sized<const N: usize>(bytes: &[u8]) -> Result<&[u8; N]> {
    bytes.try_into().map_err(|_| WRONG_LENGTH)
}

pub(crate) fn check_len(bytes: &[u8], len: usize) -> Result<()> {
    if bytes.len() == len { Ok(()) } else { Err(WRONG_LENGTH) }
}
