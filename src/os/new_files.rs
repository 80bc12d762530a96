//! Making the command's output files, so that each appears whole or not at all. The umask applies
//! to the modes here.

use std::fs::{DirBuilder, File, Metadata, OpenOptions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};

use super::errno::check;
use super::paths::c_path;

/// Fails if the name is taken.
pub(crate) fn create(path: &Path, mode: u32) -> io::Result<File> {
    OpenOptions::new().write(true).create_new(true).mode(mode).open(path)
}

/// Makes a folder and any missing ones above it.
pub(crate) fn create_folder(path: &Path, mode: u32) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(mode).create(path)
}

pub(crate) fn copy_owner_and_mode(from: &Metadata, to: &File) -> io::Result<()> {
    fchown(to, Some(from.uid()), Some(from.gid()))?;
    to.set_permissions(from.permissions())
}

/// A file in `folder` that vanishes with the process unless it is given a name. `None` if the file
/// system has no such files, or `/proc` is not there to name it through.
pub(crate) fn create_unnamed(folder: &Path, mode: u32) -> Option<File> {
    let file = OpenOptions::new().write(true).custom_flags(libc::O_TMPFILE).mode(mode).open(folder);
    file.ok().filter(|file| descriptor_path(file).exists())
}

/// Fails if the name is taken.
pub(crate) fn give_name(unnamed: &File, name: &Path) -> io::Result<()> {
    let (from, to) = (c_path(&descriptor_path(unnamed))?, c_path(name)?);
    let (here, follow) = (libc::AT_FDCWD, libc::AT_SYMLINK_FOLLOW);
    // SAFETY: both paths are C strings that outlive the call.
    check(unsafe { libc::linkat(here, from.as_ptr(), here, to.as_ptr(), follow) })
}

/// Fails if the new name is taken, and on a file system that cannot promise that.
pub(crate) fn rename_without_replacing(from: &Path, to: &Path) -> io::Result<()> {
    let (from, to, here) = (c_path(from)?, c_path(to)?, libc::AT_FDCWD);
    // SAFETY: both paths are C strings that outlive the call.
    check(unsafe {
        libc::renameat2(here, from.as_ptr(), here, to.as_ptr(), libc::RENAME_NOREPLACE)
    })
}

fn descriptor_path(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}
