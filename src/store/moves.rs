//! Whether a token is in its slot.

use std::collections::BTreeMap;

use super::ids::SlotId;

/// How often a token has been ejected or inserted. Unlike a flag, a count also shows a token that
/// went out and came back between two looks.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Moves(pub u64);

/// The occupied slots, those of ejected tokens included.
pub type Listing = BTreeMap<SlotId, Moves>;

impl Moves {
    pub fn is_ejected(self) -> bool {
        self.0 % 2 == 1
    }

    /// The count once the token is out, or in. `None` if it is there already.
    pub(crate) fn towards(self, ejected: bool) -> Option<Self> {
        (self.is_ejected() != ejected).then(|| Self(self.0.wrapping_add(1)))
    }
}
