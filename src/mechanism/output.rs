//! Where an operation puts its result.

use crate::crypto::Secret;
use crate::error::Result;
use crate::heap;

/// A caller's buffer, or its question how long the buffer must be.
///
/// Without room, these methods fail with [`Fault::NoRoom`](crate::error::Fault::NoRoom) and the
/// caller will try again. So an operation reserves its output, even an empty one, before it
/// changes any state.
pub(crate) trait Output {
    /// Makes the output `len` bytes long, and returns it to be filled. It never overlaps input.
    fn reserve(&mut self, len: usize) -> Result<&mut [u8]>;

    /// Shortens what was reserved.
    fn truncate(&mut self, len: usize);

    /// Whether the caller only wants the length.
    fn is_query(&self) -> bool;

    /// How long the output may be. `None` for a length query.
    fn room(&self) -> Option<usize> {
        (!self.is_query()).then_some(usize::MAX)
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.reserve(bytes.len())?.copy_from_slice(bytes);
        Ok(())
    }

    /// Answers a length query with an upper bound, where only the work itself gives the length.
    fn estimate(&mut self, most: usize) -> Result<()> {
        if self.is_query() {
            self.reserve(most)?;
        }
        Ok(())
    }
}

impl Output for Secret {
    fn reserve(&mut self, len: usize) -> Result<&mut [u8]> {
        *self = Self::new(heap::zeros(len)?);
        Ok(self)
    }

    fn truncate(&mut self, len: usize) {
        Vec::truncate(self, len);
    }

    fn is_query(&self) -> bool {
        false
    }
}
