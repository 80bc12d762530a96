//! Finding and reading other programs' configuration.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use crate::cli::failure::{Failure, Result};
use crate::os;

pub(crate) fn home() -> Result<PathBuf> {
    os::home().ok_or_else(|| {
        failure!(NotFound, "there is no home folder").advise("Set HOME, or give --dir.")
    })
}

/// `$XDG_CONFIG_HOME` and its like.
pub(crate) fn base_folder(variable: &str, default: &str) -> Result<PathBuf> {
    os::env(variable).map_or_else(|| Ok(home()?.join(default)), |folder| Ok(folder.into()))
}

pub(crate) fn read_if_present(path: &Path) -> Result<Option<Vec<u8>>> {
    match fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        other => other.map(Some).map_err(|error| Failure::reading(path, error)),
    }
}

/// With their line ends.
pub(crate) fn lines(content: &[u8]) -> impl Iterator<Item = &[u8]> {
    content.split_inclusive(|&byte| byte == b'\n')
}
