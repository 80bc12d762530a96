//! Where the configuration and the tokens usually are, and what a path in a setting means.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use crate::log::{self, Level};
use crate::os::{self, FileStatus};

const SYSTEM_FILE: &str = "/etc/jeton/config.toml";
/// For hosts with no home folder, and set-uid ones.
const SYSTEM_FOLDER: &str = "/var/lib/jeton";

pub(crate) fn usual_token_folder() -> PathBuf {
    user_folder("XDG_DATA_HOME", ".local/share").unwrap_or_else(|| SYSTEM_FOLDER.into())
}

/// The user's file, or else the system's.
pub(crate) fn usual_file() -> Option<PathBuf> {
    if let Some(path) = user_folder("XDG_CONFIG_HOME", ".config").map(|at| at.join("config.toml")) {
        match FileStatus::of_entry(&path) {
            Ok(_) => return Some(path),
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            // A daemon that has changed its user often keeps the former one's HOME.
            Err(error) => {
                log::write(Level::Info, format_args!("passing over {}: {error}", path.display()));
            }
        }
    }
    // If the system's file may be there, failing to read it must not drop its restrictions.
    let absent =
        FileStatus::of_entry(SYSTEM_FILE.as_ref()).is_err_and(|e| e.kind() == ErrorKind::NotFound);
    (!absent).then(|| SYSTEM_FILE.into())
}

/// Jeton's folder in an XDG base directory. That specification ignores relative paths.
fn user_folder(variable: &str, under_home: &str) -> Option<PathBuf> {
    let base = os::env(variable).map(PathBuf::from).filter(|base| base.is_absolute());
    Some(base.or_else(|| Some(os::home()?.join(under_home)))?.join("jeton"))
}

/// Expands a leading `~`, which no shell has seen.
pub(crate) fn expand_home(path: &Path) -> PathBuf {
    let expanded = path.strip_prefix("~").ok().and_then(|rest| Some(os::home()?.join(rest)));
    expanded.unwrap_or_else(|| path.into())
}

/// The host may change its working directory later.
pub(crate) fn absolute(path: &Path) -> PathBuf {
    let path = expand_home(path);
    os::files::absolute(&path).unwrap_or(path)
}
