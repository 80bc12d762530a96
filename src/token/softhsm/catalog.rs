//! A token folder that holds SoftHSM's tokens beside Jeton's.

use std::path::PathBuf;
use std::sync::Arc;

use super::original::Original;
use super::preview::Preview;
use crate::config::KdfCost;
use crate::log::{self, Level};
use crate::store::sqlite::Folder;
use crate::store::{
    Catalog, Error, Held, Incarnation, Listing, Moves, Result, SlotId, Store, Transaction,
};

/// A token of Jeton's hides the original with the same slot ID, from which it was made.
pub(crate) struct WithOriginals {
    own: Arc<Folder>,
    path: PathBuf,
    cost: KdfCost,
}

impl WithOriginals {
    pub(crate) fn new(path: PathBuf, file_mode: u32, cost: KdfCost) -> Self {
        Self { own: Folder::new(path.clone(), file_mode).into(), path, cost }
    }

    /// Like SoftHSM, this passes over a token that it cannot read.
    fn originals(&self) -> impl Iterator<Item = Original> {
        Original::all_in(&self.path).filter_map(|(folder, original)| {
            let report = |error: &_| {
                let message = format_args!("{} is not listed: {error}", folder.display());
                log::write(Level::Error, message);
            };
            original.inspect_err(report).ok()
        })
    }

    fn unconverted(&self, slot: SlotId) -> Result<Option<Original>> {
        if self.own.holds(slot) {
            return Ok(None);
        }
        let mut originals = self.originals().filter(|original| original.header.slot == slot);
        match (originals.next(), originals.next()) {
            // Converting either would hide the other's keys.
            (Some(one), Some(other)) => Err(Error::Unrecognized(format!(
                "{} and {} are copies of one token; move one out of the token folder",
                one.folder.display(),
                other.folder.display()
            ))),
            (only, _) => Ok(only),
        }
    }
}

impl Catalog for WithOriginals {
    fn listing(&self) -> Result<Listing> {
        let own = self.own.listing()?;
        let originals = self.originals().map(|original| (original.header.slot, Moves::default()));
        let mut listing = Listing::from_iter(originals);
        listing.extend(own);
        Ok(listing)
    }

    fn moves(&self, slot: SlotId) -> Result<Moves> {
        self.own.moves(slot)
    }

    fn set_ejected(&self, slot: SlotId, ejected: bool) -> Result<bool> {
        self.own.set_ejected(slot, ejected)
    }

    fn open(&self, slot: SlotId) -> Result<Box<dyn Store>> {
        match self.unconverted(slot)? {
            Some(original) => Ok(Box::new(Preview::new(original, self.own.clone(), self.cost))),
            None => self.own.open(slot),
        }
    }

    fn create(&self, slot: SlotId) -> Result<Box<dyn Transaction + '_>> {
        self.own.create(slot)
    }

    fn incarnation(&self, slot: SlotId) -> Option<Incarnation> {
        self.own.incarnation(slot)
    }

    fn delete(&self, slot: SlotId, incarnation: Option<Incarnation>) -> Result<()> {
        let Some(original) = self.unconverted(slot)? else {
            return self.own.delete(slot, incarnation);
        };
        Err(Error::ReadOnly(format!(
            "{} is in SoftHSM's format, which only `softhsm2-util --delete-token` removes",
            original.folder.display()
        )))
    }

    fn lock(&self) -> Result<Box<dyn Held + '_>> {
        self.own.lock()
    }

    fn location(&self) -> String {
        self.own.location()
    }
}
