//! The numbers that identify things in a store, each with a type of its own.

use std::fmt;

use cryptoki_sys::CK_SLOT_ID;
use serde::{Deserialize, Serialize};

use super::error::{Error, Result};

/// Identifies a row within its token. Positive, and rising with each new row. It is given out
/// twice only if the history forks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct RowId(pub i64);

impl RowId {
    /// Below every row's ID: the last ID of a token that has never had a row.
    pub(crate) const ZERO: Self = Self(0);
}

/// A value in the search index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Term(pub i64);

/// Tells a token from those before it in the same slot. Random, and new whenever the token is
/// replaced as a whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Incarnation(pub i64);

/// Counts a token's commits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Revision(pub i64);

/// A token's place in its catalogue. It is never above [`SlotId::MAX`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
pub struct SlotId(u32);

impl SlotId {
    /// Java keeps slot IDs in a signed 32-bit integer.
    pub const MAX: Self = Self(i32::MAX as u32);

    pub fn new(number: CK_SLOT_ID) -> Result<Self> {
        let slot = u32::try_from(number).ok().map(Self).filter(|slot| *slot <= Self::MAX);
        slot.ok_or_else(|| {
            Error::Failed(format!("slot ID {number} is above the highest, {}", Self::MAX))
        })
    }

    /// Drops the bits that do not fit.
    pub(crate) fn from_low_bits(number: u64) -> Self {
        Self(number as u32 & Self::MAX.0)
    }

    /// SoftHSM numbers a slot by the end of its token's serial number, which is hexadecimal.
    pub(crate) fn of_softhsm_serial(serial: &[u8; 16]) -> Option<Self> {
        let digits = str::from_utf8(serial.trim_ascii_end()).ok().filter(|it| !it.starts_with('+'));
        u64::from_str_radix(digits?, 16).ok().map(Self::from_low_bits)
    }

    pub fn get(self) -> u32 {
        self.0
    }
}

impl From<SlotId> for CK_SLOT_ID {
    fn from(slot: SlotId) -> Self {
        slot.0.into()
    }
}

impl From<SlotId> for i64 {
    fn from(slot: SlotId) -> Self {
        slot.0.into()
    }
}

macro_rules! display_as_number {
    ($($id:ty),*) => {$(
        impl fmt::Display for $id {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    )*};
}

display_as_number!(RowId, Revision, SlotId);
