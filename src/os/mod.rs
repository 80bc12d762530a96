//! Safe wrappers over what the module needs of the operating system.

mod command;
pub mod fork;
mod locked;
mod output;
mod probe;
mod scrub;

use std::ffi::OsString;

pub use command::run_pin_command;
pub use locked::Locked;
pub use output::write_without_signals;
pub use probe::read_c_string;
pub use scrub::scrub_stack;

/// An environment variable. An empty one counts as unset, and so do all in a privileged host.
pub fn env(name: &str) -> Option<OsString> {
    if is_privileged() { None } else { std::env::var_os(name).filter(|value| !value.is_empty()) }
}

/// The user's home folder, by `HOME` or else by the account. A privileged host has none.
pub fn home() -> Option<std::path::PathBuf> {
    if is_privileged() { None } else { std::env::home_dir().filter(|home| home.is_absolute()) }
}

/// Whether the host is set-uid, set-gid or otherwise has rights that its caller lacks.
fn is_privileged() -> bool {
    // SAFETY: `getauxval` takes any key and only reads the process's auxiliary vector.
    unsafe { libc::getauxval(libc::AT_SECURE) != 0 }
}

fn page_size() -> usize {
    // SAFETY: `sysconf` has no preconditions.
    usize::try_from(unsafe { libc::sysconf(libc::_SC_PAGESIZE) }).unwrap_or(4096)
}
