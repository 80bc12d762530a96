//! Where an open token is, whether it is still there, and its change counter.

use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::OnceLock;
use std::time::Duration;

use super::failure::{self, At};
use super::files::Files;
use super::lock::FileLock;
use crate::os::{self, FileId, FileStatus, SharedCounter, Sharing};
use crate::store::{Error, Result};

/// How long a change can go unseen where there is no lock file and none can be made.
const UNCOUNTED_MILLISECONDS: u64 = 100;

pub(crate) struct Location {
    /// The name in the folder, which may be a link to `files.database`.
    pub(crate) path: PathBuf,
    pub(crate) files: Files,
    pub(crate) is_read_only: bool,
    identity: FileId,
    counter: OnceLock<Counter>,
}

struct Counter {
    shared: SharedCounter,
    lock_file: FileId,
}

impl Location {
    pub(crate) fn find(path: PathBuf) -> Result<Self> {
        let database = match FileStatus::of_entry(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Err(failure::gone(&path)),
            Ok(link) if link.is_symlink() => os::files::resolve(&path).at(&path)?,
            found => found.map(|_| path.clone()).at(&path)?,
        };
        let status = || match FileStatus::of(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Err(failure::gone(&path)),
            found => found.at(&path),
        };
        if !status()?.is_file() {
            return Err(Error::Unrecognized(format!("{} is not a file", path.display())));
        }
        let files = Files::new(database);
        let is_writable = os::can_write(&files.database)
            && os::can_write(files.folder())
            && (!os::exists(&files.lock) || os::can_write(&files.lock));
        if is_writable {
            os::files::copy_up(&files.database);
        }
        let (identity, counter) = (status()?.id(), OnceLock::new());
        Ok(Self { path, files, is_read_only: !is_writable, identity, counter })
    }

    pub(crate) fn check_present(&self) -> Result<()> {
        let lock = &self.files.lock;
        // With another lock file in its place, this process would miss the others' changes.
        let is_present = self.identity.is_at(&self.path).at(&self.path)?
            && self.counter.get().map_or(Ok(true), |it| it.lock_file.is_at(lock).at(lock))?;
        if is_present { Ok(()) } else { Err(failure::gone(&self.path)) }
    }

    pub(crate) fn counter(&self) -> Result<&SharedCounter> {
        if let Some(counter) = self.counter.get() {
            return Ok(&counter.shared);
        }
        self.check_present()?;
        let file = match self.is_read_only {
            true => self.files.open_lock(false),
            false => self.files.open_or_create_lock(0o600),
        };
        let counter = file.and_then(|file| {
            let lock_file = file.status()?.id();
            Ok(Counter { shared: SharedCounter::map(&file, !self.is_read_only)?, lock_file })
        });
        let counter = counter.at(&self.files.lock)?;
        Ok(&self.counter.get_or_init(|| counter).shared)
    }

    pub(crate) fn has_counter(&self) -> bool {
        self.counter.get().is_some()
    }

    #[inline]
    pub(crate) fn stamp(&self) -> Option<u64> {
        match self.counter.get() {
            Some(counter) => counter.shared.read(),
            None => Some((1 << 63) | (os::coarse_milliseconds() / UNCOUNTED_MILLISECONDS)),
        }
    }

    /// The writers' lock, for work that is not worth a long wait.
    pub(crate) fn lock_within(&self, limit: Duration) -> Option<FileLock> {
        if self.is_read_only { None } else { self.lock(Sharing::Exclusive, limit) }
    }

    /// Whether every change that a writer has begun is counted.
    pub(crate) fn is_settled(&self) -> bool {
        self.counter.get().is_none_or(|counter| counter.shared.is_settled())
    }

    /// Accounts for the change of a writer that died, so that stamps can be trusted again.
    pub(crate) fn settle(&self) {
        let sharing = if self.is_read_only { Sharing::Shared } else { Sharing::Exclusive };
        if let Ok(counter) = self.counter()
            && counter.read().is_none()
            && let Some(_lock) = self.lock(sharing, Duration::ZERO)
        {
            counter.settle();
        }
    }

    fn lock(&self, sharing: Sharing, limit: Duration) -> Option<FileLock> {
        let file = self.files.open_lock(!self.is_read_only).ok()?;
        FileLock::take(file, sharing, limit).ok().filter(|_| self.check_present().is_ok())
    }
}
