//! The memory that a reply may take.

use std::sync::Arc;

use cryptoki_sys::*;

use super::quota::{Quota, Share};
use crate::crypto::Secret;
use crate::error::{Fault, Result};
use crate::limits;
use crate::mechanism::Output;

/// Stands for the client's buffer.
pub(super) struct Bounded {
    pub(super) bytes: Secret,
    /// `None` for a length query.
    room: Option<usize>,
    replies: Arc<Quota>,
    size: usize,
    shares: Vec<Share>,
}

impl Bounded {
    pub(super) fn new(room: Option<usize>, replies: Arc<Quota>) -> Self {
        Self { bytes: Secret::default(), room, replies, size: 0, shares: Vec::new() }
    }

    /// Comes before the reply grows by so much, since a short request can ask for a long one.
    pub(super) fn charge(&mut self, len: usize) -> Result<()> {
        self.size += len;
        if self.size > limits::SMALL_FRAME_BYTES {
            let refused = || refusal!(CKR_DEVICE_MEMORY, "the client has too many large calls");
            self.shares.push(self.replies.take(len).ok_or_else(refused)?);
        }
        Ok(())
    }
}

impl Output for Bounded {
    fn reserve(&mut self, len: usize) -> Result<&mut [u8]> {
        let most = limits::SERVED_BYTES;
        ensure!(len <= most, CKR_DATA_LEN_RANGE, "the service returns {most} bytes, not {len}");
        if self.room.is_none_or(|room| len > room) {
            return Err(Fault::NoRoom(len).into());
        }
        self.charge(len)?;
        Output::reserve(&mut self.bytes, len)
    }

    fn truncate(&mut self, len: usize) {
        Output::truncate(&mut self.bytes, len);
    }

    fn is_query(&self) -> bool {
        self.room.is_none()
    }
}
