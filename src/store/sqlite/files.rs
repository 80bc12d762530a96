//! The files of one token: their names, modes and locks.

use std::ffi::OsStr;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::lock::FileLock;
use crate::os::{self, FileStatus, LockFile, SET_GROUP_ID, Sharing};
use crate::store::SlotId;

/// How long making or deleting a token waits for [`Files::lock_folder`].
pub(crate) const CLOSING_LIMIT: Duration = Duration::from_secs(5);

pub(crate) const MOVES: &str = "-moves";

pub(crate) fn name_of(slot: SlotId) -> String {
    format!("slot-{slot}.db")
}

/// The slot whose database has this name, but for the suffix.
pub(crate) fn slot_of(name: &OsStr, suffix: &str) -> Option<SlotId> {
    let name = name.to_str()?.strip_suffix(suffix)?;
    let number = name.strip_prefix("slot-")?.strip_suffix(".db")?.parse().ok()?;
    SlotId::new(number).ok().filter(|slot| name == name_of(*slot))
}

pub(crate) struct Files {
    pub(crate) database: PathBuf,
    pub(crate) log: PathBuf,
    pub(crate) log_index: PathBuf,
    pub(crate) lock: PathBuf,
    /// A new token takes this file's owner and group, and else its folder's.
    pub(crate) model: Option<PathBuf>,
    pub(crate) moves: PathBuf,
}

impl Files {
    pub(crate) fn new(database: PathBuf) -> Self {
        let [log, log_index, lock, moves] =
            ["-wal", "-shm", "-lock", MOVES].map(|end| suffixed(&database, end));
        Self { database, log, log_index, lock, moves, model: None }
    }

    pub(crate) fn folder(&self) -> &Path {
        self.database.parent().unwrap_or(&self.database)
    }

    pub(crate) fn model(&self) -> io::Result<FileStatus> {
        FileStatus::of(self.model.as_deref().unwrap_or(self.folder()))
    }

    /// Whether there may be commits that have not reached the database file.
    pub(crate) fn has_log(&self) -> bool {
        FileStatus::of(&self.log).is_ok_and(|log| log.size() > 0)
    }

    pub(crate) fn open_lock(&self, writable: bool) -> io::Result<LockFile> {
        LockFile::open(&self.lock, writable)
    }

    /// A missing lock file is made like the database, or with `mode` if that is missing too.
    pub(crate) fn open_or_create_lock(&self, mode: u32) -> io::Result<LockFile> {
        loop {
            match self.open_lock(true) {
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                opened => return opened,
            }
            let database = FileStatus::of(&self.database).ok();
            let mode = database.as_ref().map_or(mode, |database| database.mode() & 0o666);
            let model = database.map_or_else(|| self.model(), Ok)?;
            match LockFile::create(&self.lock, mode, &model) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                made => return made,
            }
        }
    }

    /// The last connection to close empties the log and removes it by name. Two that close at
    /// once would each leave that to the other, and one that closes while its token is replaced
    /// could remove the new token's log. One that opens could meet a file that has yet to get its
    /// group. This lock keeps them apart, but is not worth a hang.
    pub(crate) fn lock_folder(&self, limit: Duration) -> Option<FileLock> {
        FileLock::take(LockFile::open_folder(self.folder()).ok()?, Sharing::Exclusive, limit).ok()
    }

    /// Removes the database, what SQLite keeps beside it, and its moves.
    pub(crate) fn remove_database(&self) -> io::Result<()> {
        let journal = suffixed(&self.database, "-journal");
        let paths = [&self.database, &self.log, &self.log_index, &journal, &self.moves];
        paths.into_iter().try_for_each(|path| os::files::remove_if_present(path))
    }

    pub(crate) fn sync_folder(&self) -> io::Result<()> {
        os::files::sync(self.folder())
    }
}

pub(crate) fn suffixed(path: &Path, suffix: &str) -> PathBuf {
    let mut path = path.as_os_str().to_owned();
    path.push(suffix);
    path.into()
}

/// The mode of a folder for those whom the files' mode admits.
pub(crate) fn folder_mode(file_mode: u32) -> u32 {
    let inherit_group = if file_mode & 0o060 == 0 { 0 } else { SET_GROUP_ID };
    0o700 | file_mode | (file_mode & 0o444) >> 2 | inherit_group
}
