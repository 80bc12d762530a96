//! The modes that make AES a stream cipher (SP 800-38A): CTR, OFB and CFB.

use std::ffi::{c_int, c_uint};

use aws_lc_sys as sys;

use super::arguments::encrypt_flag;
use super::block::{AES_BLOCK_LEN, Aes, Block};
use crate::codec::{Malformed, Reader, Writer};
use crate::crypto::direction::Direction;
use crate::crypto::wipe;

/// Applies the key stream whose first counter block is `first`, from its byte `position` on.
pub(crate) fn ctr(aes: &Aes, first: u128, position: u64, input: &[u8], output: &mut [u8]) {
    assert_eq!(input.len(), output.len());
    let block_len = AES_BLOCK_LEN as u64;
    let mut used = (position % block_len) as c_uint;
    let mut current = first.wrapping_add((position / block_len).into()).to_be_bytes();
    if used > 0 {
        aes.apply(Direction::Encrypt, &mut current);
    }
    let mut next = first.wrapping_add(position.div_ceil(block_len).into()).to_be_bytes();
    // SAFETY: both buffers hold the length given, the two blocks are whole, and `used` is less
    // than a block.
    unsafe {
        sys::AES_ctr128_encrypt(
            input.as_ptr(),
            output.as_mut_ptr(),
            input.len(),
            aes.schedule(Direction::Encrypt),
            next.as_mut_ptr(),
            current.as_mut_ptr(),
            &mut used,
        );
    }
    wipe(&mut current);
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Feedback {
    Ofb,
    Cfb8,
    Cfb128,
}

/// The state of a feedback mode.
pub(crate) struct Register {
    block: Block,
    /// Always less than a block.
    used: u8,
}

impl Register {
    pub(crate) fn new(iv: Block) -> Self {
        Self { block: iv, used: 0 }
    }

    pub(crate) fn apply(
        &mut self,
        aes: &Aes,
        (mode, direction): (Feedback, Direction),
        input: &[u8],
        output: &mut [u8],
    ) {
        assert_eq!(input.len(), output.len());
        let (from, to, len) = (input.as_ptr(), output.as_mut_ptr(), input.len());
        let (key, block) = (aes.schedule(Direction::Encrypt), self.block.as_mut_ptr());
        let (mut used, flag) = (c_int::from(self.used), encrypt_flag(direction));
        // SAFETY: both buffers hold `len` bytes, and `used` is less than the block.
        unsafe {
            match mode {
                Feedback::Ofb => sys::AES_ofb128_encrypt(from, to, len, key, block, &mut used),
                Feedback::Cfb8 => sys::AES_cfb8_encrypt(from, to, len, key, block, &mut 0, flag),
                Feedback::Cfb128 => {
                    sys::AES_cfb128_encrypt(from, to, len, key, block, &mut used, flag);
                }
            }
        }
        self.used = used as u8;
    }

    pub(crate) fn save(&self, state: &mut Writer) {
        state.raw(&self.block);
        state.u8(self.used);
    }

    pub(crate) fn resume(state: &mut Reader) -> Result<Self, Malformed> {
        let register = Self { block: state.array()?, used: state.u8()? };
        if usize::from(register.used) >= AES_BLOCK_LEN {
            return Err(Malformed("a cipher has used more than its block"));
        }
        Ok(register)
    }
}

impl Drop for Register {
    fn drop(&mut self) {
        wipe(&mut self.block);
    }
}
