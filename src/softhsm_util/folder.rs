//! The tokens in SoftHSM's own format that the token folder holds.

use std::path::Path;

use crate::cli::failure::shown;
use crate::cli::report;
use crate::config::{Config, StoreLocation};
use crate::token::softhsm::Original;

pub(super) fn path(config: &Config) -> &Path {
    match &config.store {
        StoreLocation::Folder(path) => path,
        StoreLocation::Postgres(_) => unreachable!("SoftHSM's configuration names a folder"),
    }
}

/// Converted or not.
pub(super) fn originals(config: &Config) -> Vec<Original> {
    Vec::from_iter(Original::all_in(path(config)).filter_map(|(_, original)| original.ok()))
}

pub(super) fn note_unreadable(config: &Config) {
    for (folder, original) in Original::all_in(path(config)) {
        if let Err(cause) = original {
            report::note(format_args!("WARNING: {} is left out: {cause}", shown(&folder)));
        }
    }
}
