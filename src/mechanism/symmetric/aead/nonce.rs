//! A copy of a nonce that outlives the call which gave it.

use std::cell::Cell;
use std::ops::Deref;

use crate::codec::{Malformed, Reader};

const INLINE_LEN: usize = 24;

/// The usual lengths need no allocation.
pub(crate) enum Nonce {
    Inline([u8; INLINE_LEN], u8),
    Long(Box<[u8]>),
}

impl Nonce {
    #[inline]
    pub(crate) fn new(bytes: impl ExactSizeIterator<Item = u8>) -> Self {
        let (mut inline, len) = ([0; INLINE_LEN], bytes.len());
        if len > INLINE_LEN {
            return Self::Long(bytes.collect());
        }
        inline.iter_mut().zip(bytes).for_each(|(place, byte)| *place = byte);
        Self::Inline(inline, len as u8)
    }

    #[inline]
    pub(crate) fn copy_of(cells: &[Cell<u8>]) -> Self {
        Self::new(cells.iter().map(Cell::get))
    }

    /// Reads what `Writer::bytes` wrote.
    pub(crate) fn resume(state: &mut Reader) -> Result<Self, Malformed> {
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
