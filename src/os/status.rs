//! What the system knows about a file: its kind, size, owner, mode and identity.

use std::fs::Metadata;
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;
use std::time::SystemTime;

use super::errno::check;
use super::paths::c_path;

/// In a folder's mode: new files take the folder's group.
pub(crate) const SET_GROUP_ID: u32 = 0o2000;

pub(crate) struct FileStatus(Metadata);

impl FileStatus {
    /// Follows symbolic links.
    pub(crate) fn of(path: &Path) -> io::Result<Self> {
        path.metadata().map(Self)
    }

    /// If the path is a symbolic link, this describes the link itself.
    pub(crate) fn of_entry(path: &Path) -> io::Result<Self> {
        path.symlink_metadata().map(Self)
    }

    pub(crate) fn is_file(&self) -> bool {
        self.0.is_file()
    }

    pub(crate) fn is_symlink(&self) -> bool {
        self.0.is_symlink()
    }

    pub(crate) fn is_character_device(&self) -> bool {
        self.0.file_type().is_char_device()
    }

    pub(crate) fn size(&self) -> u64 {
        self.0.len()
    }

    pub(crate) fn modified(&self) -> Option<SystemTime> {
        self.0.modified().ok()
    }

    pub(crate) fn owner(&self) -> u32 {
        self.0.uid()
    }

    pub(crate) fn group(&self) -> u32 {
        self.0.gid()
    }

    /// The bits that `chmod` sets.
    pub(crate) fn mode(&self) -> u32 {
        self.0.mode() & 0o7777
    }

    pub(crate) fn id(&self) -> FileId {
        FileId { inode: self.inode(), created: self.0.created().ok() }
    }

    /// The device and the inode number, which identify a file for as long as it is open.
    pub(super) fn inode(&self) -> (u64, u64) {
        (self.0.dev(), self.0.ino())
    }
}

impl From<Metadata> for FileStatus {
    fn from(metadata: Metadata) -> Self {
        Self(metadata)
    }
}

/// Tells a file from another that has taken its name, and perhaps its inode number too.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct FileId {
    inode: (u64, u64),
    created: Option<SystemTime>,
}

impl FileId {
    /// Whether the path still leads to this file.
    pub(crate) fn is_at(self, path: &Path) -> io::Result<bool> {
        match FileStatus::of(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
            found => Ok(found?.id() == self),
        }
    }
}

/// Whether the path leads to anything that this process can see.
pub(crate) fn exists(path: &Path) -> bool {
    path.exists()
}

/// Fails, with the system's reason, unless this process may write to the file or folder.
pub(crate) fn check_writable(path: &Path) -> io::Result<()> {
    let path = c_path(path)?;
    // SAFETY: the path is a C string that outlives the call.
    check(unsafe { libc::faccessat(libc::AT_FDCWD, path.as_ptr(), libc::W_OK, libc::AT_EACCESS) })
}

pub(crate) fn can_write(path: &Path) -> bool {
    check_writable(path).is_ok()
}
