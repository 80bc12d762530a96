//! Making files and folders that several users share. Each gets an exact mode, whatever the umask,
//! and the owner and group of a model, so that a visit by root does not shut the owner out.

use std::fs::{DirBuilder, File, OpenOptions, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::Path;

use super::files;
use super::status::FileStatus;

/// Makes an empty file. Fails if the name is taken.
pub(crate) fn create_file(path: &Path, mode: u32, model: &FileStatus) -> io::Result<()> {
    create_and_open(File::options().write(true), path, mode, model).map(drop)
}

pub(super) fn create_and_open(
    options: &mut OpenOptions,
    path: &Path,
    mode: u32,
    model: &FileStatus,
) -> io::Result<File> {
    let file = options.create_new(true).mode(mode).open(path)?;
    set_mode_and_owner(&file, mode, model).map(|()| file)
}

/// Makes a folder and any missing ones above it, each modelled on its parent, and syncs them.
pub(crate) fn create_folder(path: &Path, mode: u32) -> io::Result<()> {
    let Some(parent) = path.parent().filter(|_| !path.is_dir()) else { return Ok(()) };
    create_folder(parent, mode)?;
    match DirBuilder::new().mode(mode).create(path) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists && path.is_dir() => {}
        made => {
            made?;
            // The parent's owner may be somebody else, who could have put a link in its place.
            let flags = libc::O_NOFOLLOW | libc::O_DIRECTORY;
            let folder = File::options().read(true).custom_flags(flags).open(path)?;
            set_mode_and_owner(&folder, mode, &FileStatus::of(parent)?)?;
        }
    }
    // A parent that may be written but not read cannot be synced.
    File::open(parent).map_or(Ok(()), files::sync_open)
}

/// Only root can give a file away, and only members can give it to a group, so either may fail.
fn set_mode_and_owner(file: &File, mode: u32, model: &FileStatus) -> io::Result<()> {
    let _ = fchown(file, None, Some(model.group()));
    match file.set_permissions(Permissions::from_mode(mode)) {
        // Some file systems, such as FAT, have no modes to set.
        Err(it) if matches!(it.kind(), ErrorKind::PermissionDenied | ErrorKind::Unsupported) => {}
        set => set?,
    }
    let _ = fchown(file, Some(model.owner()), None);
    Ok(())
}
