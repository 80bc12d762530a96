//! AES key wrap, plain (KW, RFC 3394) and with padding (KWP, RFC 5649).
//!
//! An IV of `None` is the RFC's own.

use aws_lc_sys as sys;

use super::block::{AES_BLOCK_LEN, Aes};
use super::compare::equal_in_constant_time;
use crate::crypto::direction::Direction::{Decrypt, Encrypt};
use crate::crypto::{Error, Result, Secret};
use crate::heap;

pub(crate) const SEMIBLOCK_LEN: usize = 8;

const DEFAULT_IV: [u8; 8] = [0xa6; 8];
const DEFAULT_PADDED_IV: [u8; 4] = [0xa6, 0x59, 0x59, 0xa6];

const BAD_LENGTH: Error = Error::Invalid("AES key wrap cannot take input of this length");
const NOT_AUTHENTIC: Error = Error::Invalid("the key wrap's integrity check failed");

/// `plain` is two or more whole semiblocks.
pub(crate) fn wrap(aes: &Aes, iv: Option<[u8; 8]>, plain: &[u8]) -> Result<Secret> {
    let iv = iv.unwrap_or(DEFAULT_IV);
    let mut wrapped = Secret::new(heap::zeros(plain.len() + SEMIBLOCK_LEN)?);
    let (key, to) = (aes.schedule(Encrypt), wrapped.as_mut_ptr());
    // SAFETY: the IV is a semiblock, and the output is one longer than the input.
    let written = unsafe { sys::AES_wrap_key(key, iv.as_ptr(), to, plain.as_ptr(), plain.len()) };
    if written < 0 { Err(BAD_LENGTH) } else { Ok(wrapped) }
}

pub(crate) fn unwrap(aes: &Aes, iv: Option<[u8; 8]>, wrapped: &[u8]) -> Result<Secret> {
    let iv = iv.unwrap_or(DEFAULT_IV);
    let mut plain = room_to_unwrap(wrapped)?;
    let (key, to) = (aes.schedule(Decrypt), plain.as_mut_ptr());
    // SAFETY: the IV is a semiblock, and the output is one shorter than the input.
    let written =
        unsafe { sys::AES_unwrap_key(key, iv.as_ptr(), to, wrapped.as_ptr(), wrapped.len()) };
    if written < 0 { Err(NOT_AUTHENTIC) } else { Ok(plain) }
}

/// `plain` is at least one byte. AWS-LC's own function takes no IV.
pub(crate) fn wrap_padded(aes: &Aes, iv: Option<[u8; 4]>, plain: &[u8]) -> Result<Secret> {
    let header = header(iv.unwrap_or(DEFAULT_PADDED_IV), plain.len())?;
    let mut padded = Secret::new(heap::zeros(SEMIBLOCK_LEN + plain.len().next_multiple_of(8))?);
    padded[..SEMIBLOCK_LEN].copy_from_slice(&header);
    padded[SEMIBLOCK_LEN..][..plain.len()].copy_from_slice(plain);
    let Ok(only_block) = padded.as_mut_slice().try_into() else {
        return wrap(aes, Some(header), &padded[SEMIBLOCK_LEN..]);
    };
    aes.apply(Encrypt, only_block);
    Ok(padded)
}

pub(crate) fn unwrap_padded(aes: &Aes, iv: Option<[u8; 4]>, wrapped: &[u8]) -> Result<Secret> {
    let mut plain = room_to_unwrap(wrapped)?;
    if let Some(iv) = iv {
        return unwrap_padded_with_iv(aes, iv, wrapped);
    }
    let (key, to, room) = (aes.schedule(Decrypt), plain.as_mut_ptr(), plain.len());
    let mut len = 0;
    // SAFETY: each buffer holds the length given for it.
    let status = unsafe {
        sys::AES_unwrap_key_padded(key, to, &mut len, room, wrapped.as_ptr(), wrapped.len())
    };
    plain.truncate(len);
    if status == 1 { Ok(plain) } else { Err(NOT_AUTHENTIC) }
}

/// AWS-LC only compares the header and never shows it, so each possible length is tried.
fn unwrap_padded_with_iv(aes: &Aes, iv: [u8; 4], wrapped: &[u8]) -> Result<Secret> {
    let longest = wrapped.len() - SEMIBLOCK_LEN;
    for len in (longest - (SEMIBLOCK_LEN - 1)..=longest).rev() {
        let mut plain = match unwrap_with_header(aes, header(iv, len)?, wrapped) {
            Err(Error::Invalid(_)) => continue,
            unwrapped => unwrapped?,
        };
        if plain[len..].iter().fold(0, |bits, byte| bits | byte) == 0 {
            plain.truncate(len);
            return Ok(plain);
        }
    }
    Err(NOT_AUTHENTIC)
}

fn unwrap_with_header(aes: &Aes, header: [u8; 8], wrapped: &[u8]) -> Result<Secret> {
    let Ok(only_block) = wrapped.try_into() else {
        return unwrap(aes, Some(header), wrapped);
    };
    let mut block = zeroize::Zeroizing::new(only_block);
    aes.apply(Decrypt, &mut block);
    let (found, plain) = block.split_at(SEMIBLOCK_LEN);
    equal_in_constant_time(found, &header).then(|| plain.to_vec().into()).ok_or(NOT_AUTHENTIC)
}

fn header(iv: [u8; 4], len: usize) -> Result<[u8; 8]> {
    let len = u32::try_from(len).ok().filter(|len| *len > 0).ok_or(BAD_LENGTH)?;
    Ok((u64::from(u32::from_be_bytes(iv)) << 32 | u64::from(len)).to_be_bytes())
}

fn room_to_unwrap(wrapped: &[u8]) -> Result<Secret> {
    if wrapped.len() < AES_BLOCK_LEN || !wrapped.len().is_multiple_of(SEMIBLOCK_LEN) {
        return Err(BAD_LENGTH);
    }
    Ok(Secret::new(heap::zeros(wrapped.len() - SEMIBLOCK_LEN)?))
}
