//! Making and deleting a token's files. Both hold the slot's lock file, as writers do.

use std::path::Path;

use rusqlite::Connection;

use super::connection;
use super::failure::{self, At};
use super::files::{self, CLOSING_LIMIT, Files};
use super::lock::{BUSY_LIMIT, FileLock, Timeout};
use super::tables::{Lease, Queries};
use crate::os::{self, FileStatus, SharedCounter, shared_files, sqlite};
use crate::store::draft::Draft;
use crate::store::{Error, Held, Result, Transaction};

/// Builds a token under another name, to be renamed when it is whole and on disk.
pub(crate) fn begin(files: Files, mode: u32) -> Result<Box<dyn Transaction>> {
    let check_free = |files: &Files| match is_taken(files) {
        true => Err(Error::Exists(format!("{} exists already", files.database.display()))),
        false => Ok(()),
    };
    check_free(&files)?;
    let claim = Claim::take(files, mode)?;
    check_free(&claim.files)?;
    let path = &claim.draft.database;
    shared_files::create_file(path, mode, &claim.files.model().at(path)?).at(path)?;
    let connection = connection::start_new(path)?;
    Ok(Box::new(Draft::of_new(Queries(NewToken { connection, claim }))?))
}

pub(crate) fn delete(files: Files, mode: u32, is_meant: impl FnOnce() -> bool) -> Result<()> {
    let check_taken = |files: &Files| match is_taken(files) {
        true => Ok(()),
        false => Err(failure::gone(&files.database)),
    };
    check_taken(&files)?;
    let claim = Claim::take(files, mode)?;
    let files = &claim.files;
    check_taken(files)?;
    let _closing = files.lock_folder(CLOSING_LIMIT);
    if !is_meant() {
        return Err(Error::replaced(files.database.display()));
    }
    let remove = || files.remove_database().and_then(|()| files.sync_folder());
    match claim.counter() {
        Ok(counter) => counter.count(remove),
        // What could not be mapped has no readers, and a full disk must not prevent a deletion.
        Err(_) => remove(),
    }
    .at(&files.database)
}

/// Locks the whole folder by claiming a name that no token can have. The lock file is there only
/// while it is held.
pub(crate) fn lock_catalog(folder: &Path, mode: u32) -> Result<Box<dyn Held>> {
    Ok(Box::new(Claim::take(Files::new(folder.join(".jeton")), mode)?))
}

fn is_taken(files: &Files) -> bool {
    FileStatus::of_entry(&files.database).is_ok()
}

/// The sole right to fill or empty a slot. It tidies up when it is dropped.
struct Claim {
    files: Files,
    draft: Files,
    _lock: FileLock,
}

impl Claim {
    fn take(files: Files, mode: u32) -> Result<Self> {
        if !os::can_write(files.folder()) {
            return Err(failure::read_only(files.folder()));
        }
        let lock = loop {
            let file = files.open_or_create_lock(mode).at(&files.lock)?;
            let lock = FileLock::take_fairly(file, Timeout::fixed(BUSY_LIMIT)).at(&files.lock)?;
            // Whoever held the lock before may have removed its file.
            let held = lock.file().status().at(&files.lock)?.id();
            if held.is_at(&files.lock).at(&files.lock)? {
                break lock;
            }
        };
        let draft = Files::new(files::suffixed(&files.database, "-new"));
        draft.remove_database().at(&draft.database)?;
        Ok(Self { files, draft, _lock: lock })
    }

    fn counter(&self) -> Result<SharedCounter> {
        // Mapping the locked opening would let a child of `fork` keep the lock alive.
        let file = self.files.open_lock(true);
        file.and_then(|file| SharedCounter::map(&file, true)).at(&self.files.lock)
    }
}

impl Held for Claim {}

impl Drop for Claim {
    fn drop(&mut self) {
        let _ = self.draft.remove_database();
        if !is_taken(&self.files) {
            let _ = os::files::remove_if_present(&self.files.lock);
        }
    }
}

struct NewToken {
    connection: sqlite::Connection,
    claim: Claim,
}

impl Lease for NewToken {
    fn connection(&self) -> &Connection {
        &self.connection
    }

    fn path(&self) -> &Path {
        &self.claim.draft.database
    }

    fn commit(self) -> Result<()> {
        let Claim { files, draft: Files { database: draft, .. }, .. } = &self.claim;
        self.connection.execute_batch("COMMIT; PRAGMA journal_mode = WAL").at(draft)?;
        drop(self.connection);
        os::files::sync(draft).at(draft)?;
        let counter = self.claim.counter()?;
        let _closing = files.lock_folder(CLOSING_LIMIT);
        let publish = || {
            // A token that was removed by hand may have left its log or its moves behind.
            if files.has_log() || os::exists(&files.log_index) || os::exists(&files.moves) {
                files.remove_database()?;
                files.sync_folder()?;
            }
            os::files::rename(draft, &files.database)?;
            files.sync_folder().inspect_err(|_| drop(files.remove_database()))
        };
        counter.count(publish).at(&files.database)
    }
}
