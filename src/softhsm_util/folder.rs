//! The tokens in SoftHSM's own format that the token folder holds.

use std::path::{Path, PathBuf};

use crate::cli::failure::shown;
use crate::cli::report;
use crate::config::{Config, StoreLocation};
use crate::error::Result;
use crate::token::softhsm::{Original, token_folders};

pub(super) fn path(config: &Config) -> &Path {
    match &config.store {
        StoreLocation::Folder(path) => path,
        StoreLocation::Postgres(_) => unreachable!("SoftHSM's configuration names a folder"),
    }
}

/// Converted or not.
pub(super) fn originals(config: &Config) -> Vec<Original> {
    Vec::from_iter(open_each(config).filter_map(|(_, original)| original.ok()))
}

pub(super) fn note_unreadable(config: &Config) {
    for (folder, original) in open_each(config) {
        if let Err(cause) = original {
            report::note(format_args!("WARNING: {} is left out: {cause}", shown(&folder)));
        }
    }
}

/// If the folder cannot be listed, listing its slots says so.
fn open_each(config: &Config) -> impl Iterator<Item = (PathBuf, Result<Original>)> {
    let folders = token_folders(path(config)).unwrap_or_default().into_iter();
    folders.filter(|it| it != path(config)).map(|it| (it.clone(), Original::open(it)))
}
