//! Tokens as SQLite files in a folder. `docs/format-store.md` describes the files.

mod connection;
mod creation;
mod ejection;
mod failure;
mod files;
mod ids;
mod location;
mod lock;
mod pool;
mod tables;
mod token_file;

use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;

use self::failure::At;
pub(crate) use self::files::Files;
use self::pool::Pool;
use self::token_file::TokenFile;
use super::{Catalog, Held, Incarnation, Listing, Moves, Result, SlotId, Store, Transaction};
use crate::os::{self, FileStatus, shared_files};

pub struct Folder {
    path: PathBuf,
    file_mode: u32,
    pool: Arc<Pool>,
}

impl Folder {
    /// Touches nothing: the folder is made with its first token.
    pub fn new(path: PathBuf, file_mode: u32) -> Self {
        Self { path: os::files::absolute(&path).unwrap_or(path), file_mode, pool: Arc::default() }
    }

    pub(crate) fn holds(&self, slot: SlotId) -> bool {
        FileStatus::of_entry(&self.token_path(slot)).is_ok()
    }

    pub(crate) fn is_writable(&self) -> bool {
        os::can_write(&self.path)
    }

    /// As [`Catalog::create`], with the owner, group and mode of another file.
    pub(crate) fn create_like(&self, slot: SlotId, model: PathBuf) -> Result<Box<dyn Transaction>> {
        let mode = 0o600 | FileStatus::of(&model).at(&model)?.mode() & 0o066;
        creation::begin(Files { model: Some(model), ..Files::new(self.token_path(slot)) }, mode)
    }

    /// Where a slot's token is, or would be.
    pub(crate) fn token_path(&self, slot: SlotId) -> PathBuf {
        self.path.join(files::name_of(slot))
    }
}

impl Catalog for Folder {
    fn listing(&self) -> Result<Listing> {
        let names = match os::files::names_in(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Listing::new()),
            names => names.at(&self.path)?,
        };
        let slots = |suffix| names.iter().filter_map(move |name| files::slot_of(name, suffix));
        let mut listing = Listing::from_iter(slots("").map(|slot| (slot, Moves::default())));
        for slot in slots(files::MOVES) {
            if let Some(moves) = listing.get_mut(&slot) {
                *moves = self.moves(slot)?;
            }
        }
        Ok(listing)
    }

    fn moves(&self, slot: SlotId) -> Result<Moves> {
        let moves = ejection::moves(&Files::new(self.token_path(slot)))?;
        // A token that was removed by hand may have left its count behind.
        Ok(if moves == Moves::default() || self.holds(slot) { moves } else { Moves::default() })
    }

    fn set_ejected(&self, slot: SlotId, ejected: bool) -> Result<bool> {
        ejection::set_ejected(&*self.open(slot)?, &Files::new(self.token_path(slot)), ejected)
    }

    fn open(&self, slot: SlotId) -> Result<Box<dyn Store>> {
        Ok(Box::new(TokenFile::open(self.token_path(slot), self.pool.clone())?))
    }

    fn create(&self, slot: SlotId) -> Result<Box<dyn Transaction + '_>> {
        shared_files::create_folder(&self.path, files::folder_mode(self.file_mode))
            .at(&self.path)?;
        creation::begin(Files::new(self.token_path(slot)), self.file_mode)
    }

    fn incarnation(&self, slot: SlotId) -> Option<Incarnation> {
        let path = os::files::resolve(&self.token_path(slot)).ok()?;
        FileStatus::of(&path).ok().filter(FileStatus::is_file)?;
        connection::incarnation(&Files::new(path))
    }

    fn delete(&self, slot: SlotId, incarnation: Option<Incarnation>) -> Result<()> {
        let is_meant = || self.incarnation(slot) == incarnation;
        creation::delete(Files::new(self.token_path(slot)), self.file_mode, is_meant)
    }

    fn lock(&self) -> Result<Box<dyn Held + '_>> {
        creation::lock_catalog(&self.path, self.file_mode)
    }

    fn location(&self) -> String {
        self.path.display().to_string()
    }
}
