//! AES, DES and triple DES, with the two modes that work on whole blocks.

use std::ffi::c_uint;

use aws_lc_sys as sys;
use zeroize::Zeroize;

use super::arguments::encrypt_flag;
use crate::crypto::direction::Direction;
use crate::crypto::{Error, Result};

pub(crate) const AES_BLOCK_LEN: usize = 16;
const DES_BLOCK_LEN: usize = 8;

/// Room for a block of any cipher.
pub(crate) type Block = [u8; AES_BLOCK_LEN];

/// A key's schedules. They wipe themselves, and are boxed so that a move leaves no copy.
pub(crate) enum BlockCipher {
    Aes(Aes),
    Des(Des),
}

impl BlockCipher {
    pub(crate) fn aes(key: &[u8]) -> Result<Self> {
        Aes::new(key).map(Self::Aes)
    }

    /// DES, or triple DES with two or three keys.
    pub(crate) fn des(key: &[u8]) -> Result<Self> {
        Des::new(key).map(Self::Des)
    }

    #[inline]
    pub(crate) fn block_len(&self) -> usize {
        match self {
            Self::Aes(_) => AES_BLOCK_LEN,
            Self::Des(_) => DES_BLOCK_LEN,
        }
    }

    /// Transforms whole blocks in place.
    #[inline]
    pub(crate) fn ecb(&self, direction: Direction, blocks: &mut [u8]) {
        assert!(blocks.len().is_multiple_of(self.block_len()));
        match self {
            Self::Aes(aes) => {
                blocks.as_chunks_mut().0.iter_mut().for_each(|block| aes.apply(direction, block));
            }
            Self::Des(des) => {
                blocks.as_chunks_mut().0.iter_mut().for_each(|block| des.apply(direction, block));
            }
        }
    }

    /// Transforms whole blocks. The start of `chain` is the IV, and becomes the next one.
    #[inline]
    pub(crate) fn cbc(
        &self,
        direction: Direction,
        chain: &mut Block,
        input: &[u8],
        output: &mut [u8],
    ) {
        assert!(input.len() == output.len() && input.len().is_multiple_of(self.block_len()));
        if input.is_empty() {
            return;
        }
        let (from, to, len) = (input.as_ptr(), output.as_mut_ptr(), input.len());
        let (chain, flag) = (chain.as_mut_ptr(), encrypt_flag(direction));
        match self {
            // SAFETY: both buffers hold `len` bytes, and the chain holds a block.
            Self::Aes(aes) => unsafe {
                sys::AES_cbc_encrypt(from, to, len, aes.schedule(direction), chain, flag);
            },
            // SAFETY: as above; a `DES_cblock` is eight bytes with no alignment.
            Self::Des(des) => unsafe {
                let [first, second, third] = &*des.0;
                sys::DES_ede3_cbc_encrypt(from, to, len, first, second, third, chain.cast(), flag);
            },
        }
    }
}

pub(crate) struct Aes {
    encrypting: Box<sys::AES_KEY>,
    decrypting: Box<sys::AES_KEY>,
}

impl Aes {
    pub(crate) fn new(key: &[u8]) -> Result<Self> {
        let bits = aes_bits(key)?;
        let blank = sys::AES_KEY { rd_key: [0; 60], rounds: 0 };
        let mut aes = Self { encrypting: Box::new(blank), decrypting: Box::new(blank) };
        // SAFETY: the key holds `bits` bits. These calls fail only for other sizes.
        unsafe {
            sys::AES_set_encrypt_key(key.as_ptr(), bits, &mut *aes.encrypting);
            sys::AES_set_decrypt_key(key.as_ptr(), bits, &mut *aes.decrypting);
        }
        Ok(aes)
    }

    #[inline]
    pub(super) fn schedule(&self, direction: Direction) -> &sys::AES_KEY {
        match direction {
            Direction::Encrypt => &self.encrypting,
            Direction::Decrypt => &self.decrypting,
        }
    }

    #[inline]
    pub(crate) fn apply(&self, direction: Direction, block: &mut Block) {
        let function = match direction {
            Direction::Encrypt => sys::AES_encrypt,
            Direction::Decrypt => sys::AES_decrypt,
        };
        let block = block.as_mut_ptr();
        // SAFETY: it is one block, and input and output may be the same.
        unsafe { function(block, block, self.schedule(direction)) }
    }
}

impl Drop for Aes {
    fn drop(&mut self) {
        self.encrypting.rd_key.zeroize();
        self.decrypting.rd_key.zeroize();
    }
}

/// Picks among the AES-128, AES-192 and AES-256 forms of an algorithm.
pub(super) fn by_aes_key<T: Copy>(key: &[u8], forms: [T; 3]) -> Result<T> {
    Ok(forms[(aes_bits(key)? as usize - 128) / 64])
}

fn aes_bits(key: &[u8]) -> Result<c_uint> {
    match key.len() {
        16 => Ok(128),
        24 => Ok(192),
        32 => Ok(256),
        _ => Err(Error::Invalid("an AES key has 16, 24 or 32 bytes")),
    }
}

/// Always three keys: with all equal, triple DES is DES.
pub(crate) struct Des(Box<[sys::DES_key_schedule; 3]>);

impl Des {
    fn new(key: &[u8]) -> Result<Self> {
        if !matches!(key.len(), 8 | 16 | 24) {
            return Err(Error::Invalid("a DES key has 8, 16 or 24 bytes"));
        }
        let mut des = Self(Default::default());
        for (schedule, part) in des.0.iter_mut().zip(key.chunks(DES_BLOCK_LEN).cycle()) {
            // SAFETY: the part is eight bytes, as a `DES_cblock` is.
            unsafe { sys::DES_set_key_unchecked(part.as_ptr().cast(), schedule) }
        }
        Ok(des)
    }

    fn apply(&self, direction: Direction, block: &mut [u8; DES_BLOCK_LEN]) {
        let [first, second, third] = &*self.0;
        let block = block.as_mut_ptr().cast();
        // SAFETY: it is one block, and input and output may be the same.
        unsafe {
            sys::DES_ecb3_encrypt(block, block, first, second, third, encrypt_flag(direction))
        }
    }
}

impl Drop for Des {
    fn drop(&mut self) {
        self.0.iter_mut().for_each(|schedule| schedule.subkeys.zeroize());
    }
}
