//! A copy of a nonce that outlives the call which gave it.

use std::cell::Cell;
use std::ops::Deref;

use crate::codec::{Malformed, Reader};

const INLINE_LEN: usize = 24;

/// The usual lengths need no allocation.
pub enum Nonce {
    Inline([u8; INLINE_LEN], u8),
    Long(Box<[u8]>),
}

impl Nonce {
    #[inline]
    pub fn new(bytes: impl ExactSizeIterator<Item = u8>) -> Self {
        let mut nonce = Self::Inline([0; INLINE_LEN], 0);
        nonce.set(bytes);
        nonce
    }

    #[inline]
    pub fn set(&mut self, bytes: impl ExactSizeIterator<Item = u8>) {
        match self {
            Self::Inline(inline, len) if bytes.len() <= INLINE_LEN => {
                *len = bytes.len() as u8;
                inline.iter_mut().zip(bytes).for_each(|(place, byte)| *place = byte);
            }
            _ => *self = Self::Long(bytes.collect()),
        }
    }

    #[inline]
    pub fn copy_of(cells: &[Cell<u8>]) -> Self {
        Self::new(cells.iter().map(Cell::get))
    }

    /// Reads what `Writer::bytes` wrote.
    pub fn resume(state: &mut Reader) -> Result<Self, Malformed> {
        Ok(Self::new(state.bytes()?.iter().copied()))
    }
}

impl Deref for Nonce {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Inline(bytes, len) => &bytes[..usize::from(*len)],
            Self::Long(bytes) => bytes,
        }
    }
}
