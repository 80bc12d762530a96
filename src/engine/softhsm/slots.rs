//! SoftHSM's numbers for slots.

use std::collections::BTreeMap;

use cryptoki_sys::*;

use crate::error::Result;

/// What an application's slot ID stands for.
pub(super) enum Place {
    /// The ID that the engine has for it.
    Token(CK_SLOT_ID),
    Blank,
}

/// A token's number comes from its serial number. The blank slot's is the number of tokens, and a
/// token that is made there keeps it until the next `C_Initialize`.
pub(super) struct Numbers {
    /// By the application's ID.
    tokens: BTreeMap<CK_SLOT_ID, CK_SLOT_ID>,
    blank: Option<CK_SLOT_ID>,
}

impl Numbers {
    pub(super) const fn new() -> Self {
        Self { tokens: BTreeMap::new(), blank: None }
    }

    pub(super) fn place(&self, id: CK_SLOT_ID) -> Result<Place> {
        match self.tokens.get(&id) {
            Some(inner) => Ok(Place::Token(*inner)),
            None if self.blank == Some(id) => Ok(Place::Blank),
            None => refuse!(CKR_SLOT_ID_INVALID, "there is no slot {id}"),
        }
    }

    /// The application's ID for one of the engine's.
    pub(super) fn id_of(&self, inner: CK_SLOT_ID) -> Option<CK_SLOT_ID> {
        self.tokens.iter().find(|(_, it)| **it == inner).map(|(id, _)| *id)
    }

    /// Gives a token a number, unless it has one.
    pub(super) fn add(&mut self, inner: CK_SLOT_ID, wanted: CK_SLOT_ID) -> CK_SLOT_ID {
        let id = self.id_of(inner).unwrap_or_else(|| self.free_from(wanted));
        self.tokens.insert(id, inner);
        id
    }

    /// Puts a new token in what was the blank slot, unless another thread has done so.
    pub(super) fn fill_blank(&mut self, id: CK_SLOT_ID, inner: CK_SLOT_ID) {
        self.blank.take_if(|blank| *blank == id);
        self.tokens.retain(|_, it| *it != inner);
        self.add(inner, id);
    }

    pub(super) fn ensure_blank(&mut self) {
        self.blank = self.blank.or_else(|| Some(self.free_from(self.tokens.len() as CK_SLOT_ID)));
    }

    /// The blank slot comes last.
    pub(super) fn list(&self) -> Vec<CK_SLOT_ID> {
        self.tokens.keys().copied().chain(self.blank).collect()
    }

    fn free_from(&self, first: CK_SLOT_ID) -> CK_SLOT_ID {
        (first..).find(|id| self.place(*id).is_err()).expect("not every ID is taken")
    }
}
