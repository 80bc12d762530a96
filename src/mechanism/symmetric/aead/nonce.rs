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
        let len = bytes.len();
        if len > INLINE_LEN {
            return Self::Long(bytes.collect());
        }
        let mut inline = [0; INLINE_LEN];
        inline.iter_mut().zip(bytes).for_each(|(place, byte)| *place = byte);
        Self::Inline(inline, len as u8)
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
