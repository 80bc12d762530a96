//! Digests, MACs, ciphers and the generation of their keys.

mod aead;
mod block;
mod digest;
mod generate;
mod key_wrap;
mod mac;
mod pkcs7;
mod rows;
mod stream;

use cryptoki_sys::*;
pub(crate) use digest::Digesting;
pub(crate) use rows::ROWS;

use super::Purpose;
use super::params::{Params, wrong_params};
use crate::crypto::symmetric::Direction;
use crate::crypto::symmetric::block::Block;
use crate::error::Result;

/// Why an authenticated cipher refuses to decrypt no input at all. The log tells this cause apart.
pub(crate) const NO_CIPHERTEXT: &str = "the ciphertext is empty, and so lacks its tag";

#[inline]
fn direction(purpose: Purpose) -> Direction {
    match purpose {
        Purpose::Decrypt | Purpose::Unwrap => Direction::Decrypt,
        _ => Direction::Encrypt,
    }
}

/// The code for input of a length that a cipher cannot take.
fn len_range(direction: Direction) -> CK_RV {
    match direction {
        Direction::Encrypt => CKR_DATA_LEN_RANGE,
        Direction::Decrypt => CKR_ENCRYPTED_DATA_LEN_RANGE,
    }
}

/// An IV of `len` bytes, at the start of a block.
#[inline]
fn iv(params: &Params, len: usize) -> Result<Block> {
    let given = parameter_bytes(params);
    ensure!(
        given.len() == len,
        CKR_MECHANISM_PARAM_INVALID,
        "the IV has {} bytes, not {len}",
        given.len()
    );
    let mut block = Block::default();
    block[..len].copy_from_slice(given);
    Ok(block)
}

fn parameter_bytes<'a>(params: &Params<'a>) -> &'a [u8] {
    match params {
        Params::Bytes(bytes) => bytes,
        _ => &[],
    }
}
