//! A private folder for the length of one command.

use std::ffi::OsString;
use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::environment::env;
use super::paths::c_path;

/// Dropping it removes nothing, since several processes hold it.
pub(crate) struct ScratchFolder(PathBuf);

impl ScratchFolder {
    /// In `TMPDIR`, or else in memory if possible: syncs cost nothing there, and a crash leaves
    /// nothing.
    pub(super) fn create() -> io::Result<Self> {
        if let Some(chosen) = env("TMPDIR") {
            return Self::create_in(chosen.as_ref());
        }
        let runtime = env("XDG_RUNTIME_DIR").map(PathBuf::from).filter(|it| it.is_absolute());
        let mut in_memory = runtime.into_iter().chain(["/dev/shm".into()]);
        let made = in_memory.find_map(|parent| Self::create_in(&parent).ok());
        made.map_or_else(|| Self::create_in("/tmp".as_ref()), Ok)
    }

    fn create_in(parent: &Path) -> io::Result<Self> {
        let pattern = std::path::absolute(parent)?.join("jeton-run-XXXXXX");
        let mut name = c_path(&pattern)?.into_bytes_with_nul();
        // SAFETY: the name is a C string, whose last six characters the call replaces.
        if unsafe { libc::mkdtemp(name.as_mut_ptr().cast()) }.is_null() {
            let (parent, error) = (parent.display(), io::Error::last_os_error());
            return Err(io::Error::other(format!("cannot make a folder in {parent}: {error}")));
        }
        name.pop();
        Ok(Self(OsString::from_vec(name).into()))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.0
    }

    /// Follows no symbolic link.
    pub(super) fn remove(&self) -> io::Result<()> {
        // A process that the command has left running may still be adding files.
        const MOST_TRIES: usize = 5;
        let mut tries = 0;
        loop {
            tries += 1;
            match fs::remove_dir_all(&self.0) {
                Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
                Err(_) if tries < MOST_TRIES => open_up(&self.0),
                removed => return removed,
            }
        }
    }
}

/// Gives the owner back all rights to a folder and the folders in it.
fn open_up(path: &Path) {
    if path.symlink_metadata().is_ok_and(|it| it.is_dir()) {
        let _ = fs::set_permissions(path, Permissions::from_mode(0o700));
        path.read_dir().into_iter().flatten().flatten().for_each(|entry| open_up(&entry.path()));
    }
}
