//! Who the process acts as, and what its environment may be trusted for.

use std::ffi::OsString;
use std::path::PathBuf;

/// An environment variable. An empty one counts as unset, and so do all in a privileged host.
pub(crate) fn env(name: &str) -> Option<OsString> {
    if is_privileged() { None } else { std::env::var_os(name).filter(|value| !value.is_empty()) }
}

/// The user's home folder, by `HOME` or else by the account. A privileged host has none.
pub(crate) fn home() -> Option<PathBuf> {
    if is_privileged() { None } else { std::env::home_dir().filter(|home| home.is_absolute()) }
}

/// The name of the account that the process acts as.
pub(crate) fn user_name() -> Option<String> {
    super::listener::user_name(super::listener::own_user())
}

pub(crate) fn is_root() -> bool {
    super::listener::own_user() == 0
}

/// Whether the host is set-uid, set-gid or otherwise has rights that its caller lacks.
pub(super) fn is_privileged() -> bool {
    // SAFETY: `getauxval` takes any key and only reads the process's auxiliary vector.
    unsafe { libc::getauxval(libc::AT_SECURE) != 0 }
}
