//! Tokens as SQLite files in a folder. `docs/format-store.md` describes the files.

mod connection;
mod creation;
mod failure;
mod files;
mod tables;
mod token_file;

use std::io::ErrorKind;
use std::path::PathBuf;

use self::failure::At;
use self::files::Files;
use self::token_file::TokenFile;
use super::{Catalog, Result, SlotId, Store, Transaction};

pub struct Folder {
    path: PathBuf,
    file_mode: u32,
}

impl Folder {
    /// Touches nothing: the folder is made with its first token.
    pub fn new(path: PathBuf, file_mode: u32) -> Self {
        // The host may change its working directory later, as daemons do.
        Self { path: std::path::absolute(&path).unwrap_or(path), file_mode }
    }

    /// Where a slot's token is, or would be.
    pub fn token_path(&self, slot: SlotId) -> PathBuf {
        self.path.join(files::name_of(slot))
    }
}

impl Catalog for Folder {
    fn slots(&self) -> Result<Vec<SlotId>> {
        let entries = match self.path.read_dir() {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries.at(&self.path)?,
        };
        let mut slots = Vec::new();
        for entry in entries {
            slots.extend(files::slot_of(&entry.at(&self.path)?.file_name()));
        }
        slots.sort_unstable();
        slots.dedup();
        Ok(slots)
    }

    fn open(&self, slot: SlotId) -> Result<Box<dyn Store>> {
        Ok(Box::new(TokenFile::open(self.token_path(slot))?))
    }

    fn create(&self, slot: SlotId) -> Result<Box<dyn Transaction + '_>> {
        super::check_slot(slot)?;
        files::make_folder(&self.path, self.file_mode).at(&self.path)?;
        creation::begin(Files::new(self.token_path(slot)), self.file_mode)
    }

    fn delete(&self, slot: SlotId) -> Result<()> {
        creation::delete(Files::new(self.token_path(slot)), self.file_mode)
    }

    fn location(&self) -> String {
        self.path.display().to_string()
    }
}
