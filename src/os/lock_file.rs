//! Locks between processes. Each belongs to one opening of a file, so it orders threads too, and
//! the system releases it when its holder dies. POSIX's ordinary locks would not do: they belong
//! to the process, and closing any descriptor of the file drops them all.

use std::ffi::{c_int, c_short};
use std::fs::{File, OpenOptions, TryLockError};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use super::descriptors::Tracked;
use super::status::FileStatus;
use super::{gate, shared_files};

pub(super) const SET_LOCK: c_int = libc::F_OFD_SETLK;
pub(super) const GET_LOCK: c_int = libc::F_OFD_GETLK;

#[derive(Clone, Copy)]
pub(crate) enum Sharing {
    Exclusive,
    Shared,
}

/// Locks on single bytes of a lock file. They are independent of the lock on the whole.
#[derive(Clone, Copy)]
pub(crate) enum ByteLock {
    /// Held by the writer whose turn is next.
    NextWriter = 0,
    /// Held while a change is made and counted.
    Change = 1,
}

/// One opening of a file or folder. Dropping it releases its locks.
pub(crate) struct LockFile {
    file: Tracked<File>,
    path: PathBuf,
}

impl LockFile {
    /// Byte locks need it to be `writable`.
    pub(crate) fn open(path: &Path, writable: bool) -> io::Result<Self> {
        Ok(Self::new(options(writable).open(path)?, path))
    }

    /// Makes it as a [shared file](shared_files), and opens it for writing.
    pub(crate) fn create(path: &Path, mode: u32, model: &FileStatus) -> io::Result<Self> {
        Ok(Self::new(shared_files::create_and_open(&mut options(true), path, mode, model)?, path))
    }

    pub(crate) fn open_folder(path: &Path) -> io::Result<Self> {
        Ok(Self::new(File::open(path)?, path))
    }

    fn new(file: File, path: &Path) -> Self {
        Self { file: Tracked::new(file), path: path.into() }
    }

    pub(crate) fn status(&self) -> io::Result<FileStatus> {
        self.file.metadata().map(FileStatus::from)
    }

    /// Takes the lock on the whole file (`flock`), and returns whether it was free.
    pub(crate) fn try_lock(&self, sharing: Sharing) -> io::Result<bool> {
        let locked = match sharing {
            Sharing::Exclusive => self.file.try_lock(),
            Sharing::Shared => self.file.try_lock_shared(),
        };
        match locked {
            Ok(()) => Ok(true),
            Err(TryLockError::WouldBlock) => Ok(false),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    pub(crate) fn try_lock_byte(&self, byte: ByteLock) -> bool {
        control_byte(&self.file, SET_LOCK, libc::F_WRLCK, byte).is_some()
    }

    pub(crate) fn unlock_byte(&self, byte: ByteLock) {
        if self.file.is_own() {
            control_byte(&self.file, SET_LOCK, libc::F_UNLCK, byte);
        }
    }

    pub(super) fn file(&self) -> &File {
        &self.file
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for LockFile {
    fn drop(&mut self) {
        // Closing would not do it while a process that is being spawned shares the descriptor.
        if self.file.is_own() {
            let _ = self.file.unlock();
        }
    }
}

/// Only looks, so it needs no right to write and disturbs nobody. `false` if it cannot tell.
pub(super) fn is_byte_locked(path: &Path, byte: ByteLock) -> bool {
    let holder = || control_byte(&options(false).open(path).ok()?, GET_LOCK, libc::F_RDLCK, byte);
    gate::briefly(holder) == Some(libc::F_WRLCK)
}

/// Others may write to the folder, so this neither follows a link nor waits for a named pipe.
fn options(writable: bool) -> OpenOptions {
    let mut options = File::options();
    options.read(true).append(writable).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK);
    options
}

/// Returns the kind of lock that the system reports back, or `None` if the call fails.
fn control_byte(file: &File, command: c_int, kind: c_int, byte: ByteLock) -> Option<c_int> {
    let (l_type, l_start) = (kind as c_short, byte as libc::off_t);
    // SAFETY: zeros are a valid lock description, which outlives the call.
    unsafe {
        let mut lock = libc::flock { l_type, l_start, l_len: 1, ..std::mem::zeroed() };
        (libc::fcntl(file.as_raw_fd(), command, &mut lock) == 0).then_some(lock.l_type.into())
    }
}
