//! Reading, syncing, renaming and removing files by their paths.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use super::descriptors::Tracked;
use super::gate;

/// Appends at most `limit` bytes to `content`. The caller owns the buffer, and so can wipe it.
pub(crate) fn read(path: &Path, limit: usize, content: &mut Vec<u8>) -> io::Result<()> {
    File::open(path)?.take(limit as u64).read_to_end(content).map(drop)
}

/// As [`read`], but refuses a pipe or a device, which could keep the caller waiting for ever.
pub(crate) fn read_regular(path: &Path, limit: usize, content: &mut Vec<u8>) -> io::Result<()> {
    let flags = libc::O_NONBLOCK | libc::O_NOCTTY;
    let file = File::options().read(true).custom_flags(flags).open(path)?;
    if !file.metadata()?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    file.take(limit as u64).read_to_end(content).map(drop)
}

pub(crate) fn names_in(folder: &Path) -> io::Result<Vec<OsString>> {
    folder.read_dir()?.map(|entry| Ok(entry?.file_name())).collect()
}

/// The absolute path without symbolic links.
pub(crate) fn resolve(path: &Path) -> io::Result<PathBuf> {
    path.canonicalize()
}

/// Joins a relative path to the working directory, which the host may change later.
pub(crate) fn absolute(path: &Path) -> io::Result<PathBuf> {
    std::path::absolute(path)
}

/// Waits until a file's content, or a folder's list of names, is on disk.
pub(crate) fn sync(path: &Path) -> io::Result<()> {
    sync_open(File::open(path)?)
}

/// Returns once that is on disk. It follows no link, since the folder may be somebody else's.
pub(crate) fn set_length(path: &Path, length: u64) -> io::Result<()> {
    let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK;
    let file = File::options().write(true).custom_flags(flags).open(path)?;
    file.set_len(length)?;
    sync_open(file)
}

pub(super) fn sync_open(file: File) -> io::Result<()> {
    let file = Tracked::new(file);
    gate::aside(|| file.sync_all())
}

/// Replaces any file that has the new name.
pub(crate) fn rename(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to)
}

pub(crate) fn remove_if_present(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        removed => removed,
    }
}

/// On overlayfs, the first opening for writing makes a copy with another identity. This gets that
/// over with, so that the identity can be relied on.
pub(crate) fn copy_up(path: &Path) {
    drop(File::options().write(true).open(path));
}

/// Whether the device has failed (`EIO`), for which `ErrorKind` has no name.
pub(crate) fn is_device_error(error: &io::Error) -> bool {
    error.raw_os_error() == Some(libc::EIO)
}
