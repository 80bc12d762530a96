//! A copy of a nonce that outlives the call which gave it.

use std::cell::Cell;
use std::ops::Deref;

use crate::codec::{Malformed, Reader};

pub(crate) struct Nonce(Box<[u8]>);

impl Nonce {
    pub(crate) fn new(bytes: &[u8]) -> Self {
        Self(bytes.into())
    }

    #[inline]
    pub(crate) fn copy_of(cells: &[Cell<u8>]) -> Self {
        Self(cells.iter().map(Cell::get).collect())
    }

    /// Reads what `Writer::bytes` wrote.
    pub(crate) fn resume(state: &mut Reader) -> Result<Self, Malformed> {
        Ok(Self::new(state.bytes()?))
    }
}

impl Deref for Nonce {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.0
    }
}
