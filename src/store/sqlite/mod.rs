//! Tokens as SQLite files in a folder. `docs/format-store.md` describes the files.

mod connection;
mod creation;
mod failure;
mod files;
mod place;
mod pool;
mod tables;
mod token_file;
mod turn;

use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;

use self::failure::At;
use self::files::Files;
use self::pool::Pool;
use self::token_file::TokenFile;
use super::{Catalog, Held, Result, SlotId, Store, Transaction};

pub struct Folder {
    path: PathBuf,
    file_mode: u32,
    pool: Arc<Pool>,
}

impl Folder {
    /// Touches nothing: the folder is made with its first token.
    pub fn new(path: PathBuf, file_mode: u32) -> Self {
        // The host may change its working directory later, as daemons do.
        Self { path: std::path::absolute(&path).unwrap_or(path), file_mode, pool: Arc::default() }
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
        Ok(Box::new(TokenFile::open(self.token_path(slot), self.pool.clone())?))
    }

    fn create(&self, slot: SlotId) -> Result<Box<dyn Transaction + '_>> {
        super::check_slot(slot)?;
        files::make_folder(&self.path, self.file_mode).at(&self.path)?;
        creation::begin(Files::new(self.token_path(slot)), self.file_mode)
    }

    fn incarnation(&self, slot: SlotId) -> Option<i64> {
        let path = self.token_path(slot).canonicalize().ok().filter(|path| path.is_file())?;
        connection::incarnation(&Files::new(path))
    }

    fn delete(&self, slot: SlotId, incarnation: Option<i64>) -> Result<()> {
        let is_meant = || self.incarnation(slot) == incarnation;
        creation::delete(Files::new(self.token_path(slot)), self.file_mode, is_meant)
    }

    fn lock(&self) -> Result<Box<dyn Held + '_>> {
        creation::lock_folder(&self.path, self.file_mode)
    }

    fn location(&self) -> String {
        self.path.display().to_string()
    }
}
