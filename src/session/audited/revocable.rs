//! Output that is taken back if its record cannot be written.

use crate::error::Result;
use crate::mechanism::Output;

pub(super) struct Revocable<'a> {
    output: &'a mut dyn Output,
    reserved: usize,
}

impl<'a> Revocable<'a> {
    pub(super) fn new(output: &'a mut dyn Output) -> Self {
        Self { output, reserved: 0 }
    }

    pub(super) fn revoke(&mut self) {
        if let Ok(written) = self.output.reserve(self.reserved) {
            written.fill(0);
        }
        self.output.truncate(0);
    }
}

impl Output for Revocable<'_> {
    fn reserve(&mut self, len: usize) -> Result<&mut [u8]> {
        self.output.reserve(len).inspect(|_| self.reserved = self.reserved.max(len))
    }

    fn truncate(&mut self, len: usize) {
        self.output.truncate(len);
    }

    fn is_query(&self) -> bool {
        self.output.is_query()
    }
}
