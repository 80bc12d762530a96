//! Input that an operation must hold until its last call.

use std::cell::Cell;
use std::ops::Deref;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use cryptoki_sys::*;

use crate::codec::Reader;
use crate::crypto::wipe;
use crate::error::Result;
use crate::{heap, limits};

thread_local!(static BUDGET: Cell<Option<&'static Budget>> = const { Cell::new(None) });

/// The bytes that the buffers of one of the service's peers may still take.
pub(crate) struct Budget(AtomicUsize);

impl Budget {
    pub(crate) fn new(bytes: usize) -> Self {
        Self(bytes.into())
    }

    /// For a thread that serves only this peer.
    pub(crate) fn apply_to_thread(&'static self) {
        BUDGET.set(Some(self));
    }

    fn charge(&'static self, bytes: usize) -> Result<Charge> {
        let has_room = self.0.try_update(Relaxed, Relaxed, |left| left.checked_sub(bytes)).is_ok();
        ensure!(has_room, CKR_DEVICE_MEMORY, "this client's operations hold too much input");
        Ok(Charge(self, bytes))
    }
}

/// It goes back to its budget, whichever thread drops it.
struct Charge(&'static Budget, usize);

impl Drop for Charge {
    fn drop(&mut self) {
        self.0.0.fetch_add(self.1, Relaxed);
    }
}

/// Bounded, and wiped when it moves or is dropped. An empty one has allocated nothing.
#[derive(Default)]
pub(crate) struct Buffer(
    Vec<u8>,
    #[expect(dead_code, reason = "held for its drop")] Option<Charge>,
);

impl Buffer {
    /// Past the limit this is `CKR_DATA_LEN_RANGE`.
    #[inline]
    pub(crate) fn push(&mut self, part: &[u8]) -> Result<()> {
        if self.0.capacity() - self.0.len() < part.len() {
            self.grow(self.0.len() + part.len())?;
        }
        self.0.extend_from_slice(part);
        Ok(())
    }

    /// All the input, now that `rest` ends it. A single part is not copied, and has no limit.
    #[inline]
    pub(crate) fn ending_with<'a>(&'a mut self, rest: &'a [u8]) -> Result<&'a [u8]> {
        if self.is_empty() {
            return Ok(rest);
        }
        self.push(rest)?;
        Ok(self)
    }

    /// Reads what `Writer::bytes` wrote.
    pub(crate) fn resume(state: &mut Reader) -> Result<Self> {
        let mut buffer = Self::default();
        buffer.push(state.bytes()?)?;
        Ok(buffer)
    }

    fn grow(&mut self, needed: usize) -> Result<()> {
        let most = limits::BUFFERED_BYTES;
        ensure!(needed <= most, CKR_DATA_LEN_RANGE, "the mechanism holds at most {most} bytes");
        let capacity = (self.0.capacity() * 2).clamp(needed, most);
        let charge = BUDGET.get().map(|budget| budget.charge(capacity)).transpose()?;
        let mut larger = heap::with_capacity(capacity)?;
        larger.extend_from_slice(self);
        *self = Self(larger, charge);
        Ok(())
    }
}

impl Deref for Buffer {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl Drop for Buffer {
    #[inline]
    fn drop(&mut self) {
        if !self.is_empty() {
            wipe(&mut self.0);
        }
    }
}
