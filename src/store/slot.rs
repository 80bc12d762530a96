//! Slot IDs.

use super::error::{Error, Result};

/// A token's place in its catalogue.
pub type SlotId = u32;
/// Java keeps slot IDs in a signed 32-bit integer.
pub const MAX_SLOT_ID: SlotId = i32::MAX as SlotId;

pub(super) fn check_slot(slot: SlotId) -> Result<()> {
    match slot {
        ..=MAX_SLOT_ID => Ok(()),
        _ => Err(Error::Failed(format!("slot ID {slot} is above the highest, {MAX_SLOT_ID}"))),
    }
}
