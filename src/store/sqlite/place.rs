//! Where an open token is, whether it is still there, and its change counter.

use std::fs::File;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::OnceLock;
use std::time::Duration;

use super::failure::{self, At};
use super::files::{Files, Identity};
use super::turn::Turn;
use crate::os::{self, SharedCounter};
use crate::store::{Error, Result};

/// How long a change can go unseen where there is no lock file and none can be made.
const UNCOUNTED_MILLISECONDS: u64 = 100;

pub struct Place {
    /// The name in the folder, which may be a link to `files.database`.
    pub path: PathBuf,
    pub files: Files,
    pub is_read_only: bool,
    identity: Identity,
    counter: OnceLock<Counter>,
}

struct Counter {
    shared: SharedCounter,
    lock_file: Identity,
}

impl Place {
    pub fn find(path: PathBuf) -> Result<Self> {
        let database = match path.symlink_metadata() {
            Err(error) if error.kind() == ErrorKind::NotFound => return Err(failure::gone(&path)),
            Ok(link) if link.is_symlink() => path.canonicalize().at(&path)?,
            found => found.map(|_| path.clone()).at(&path)?,
        };
        let status = || match path.metadata() {
            Err(error) if error.kind() == ErrorKind::NotFound => Err(failure::gone(&path)),
            found => found.at(&path),
        };
        if !status()?.is_file() {
            return Err(Error::Unrecognized(format!("{} is not a file", path.display())));
        }
        let files = Files::new(database);
        let is_writable = os::can_write(&files.database)
            && os::can_write(files.folder())
            && (!files.lock.exists() || os::can_write(&files.lock));
        if is_writable {
            // On overlayfs, the first opening for writing makes a copy with another identity.
            drop(File::options().write(true).open(&files.database));
        }
        let (identity, counter) = (Identity::of(&status()?), OnceLock::new());
        Ok(Self { path, files, is_read_only: !is_writable, identity, counter })
    }

    pub fn check_present(&self) -> Result<()> {
        let lock = &self.files.lock;
        // With another lock file in its place, this process would miss the others' changes.
        let is_present = self.identity.is_at(&self.path).at(&self.path)?
            && self.counter.get().map_or(Ok(true), |it| it.lock_file.is_at(lock).at(lock))?;
        if is_present { Ok(()) } else { Err(failure::gone(&self.path)) }
    }

    pub fn counter(&self) -> Result<&SharedCounter> {
        if let Some(counter) = self.counter.get() {
            return Ok(&counter.shared);
        }
        self.check_present()?;
        let file = match self.is_read_only {
            true => self.files.open_lock(false),
            false => self.files.open_or_create_lock(0o600),
        };
        let counter = file.and_then(|file| {
            let lock_file = Identity::of(&file.metadata()?);
            Ok(Counter { shared: SharedCounter::map(&file, !self.is_read_only)?, lock_file })
        });
        let counter = counter.at(&self.files.lock)?;
        Ok(&self.counter.get_or_init(|| counter).shared)
    }

    pub fn has_counter(&self) -> bool {
        self.counter.get().is_some()
    }

    #[inline]
    pub fn stamp(&self) -> Option<u64> {
        match self.counter.get() {
            Some(counter) => counter.shared.read(),
            None => Some((1 << 63) | (os::coarse_milliseconds() / UNCOUNTED_MILLISECONDS)),
        }
    }

    /// The writers' turn, for work that is not worth a long wait.
    pub fn turn_within(&self, limit: Duration) -> Option<Turn> {
        let file = self.files.open_lock(true).ok().filter(|_| !self.is_read_only)?;
        Turn::exclusive(file, limit).ok().filter(|_| self.check_present().is_ok())
    }

    /// Counts the change of a writer that died, so that stamps can be trusted again.
    pub fn settle(&self) {
        if let Ok(counter) = self.counter()
            && counter.read().is_none()
            && let Some(_turn) = self.turn_within(Duration::ZERO)
        {
            counter.count(|| ());
        }
    }
}
