//! Safe wrappers over what the module needs of the operating system.

mod allocator;
mod command;
mod counter;
pub mod delivery;
mod descriptors;
pub mod exit;
pub mod file_locks;
pub mod fork;
pub mod gate;
mod locked;
mod output;
pub mod poll;
mod probe;
mod queue;
mod scrub;
mod secret;
pub mod sqlite;
pub mod stack;
pub mod tally;

use std::ffi::{CString, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

pub use command::run_pin_command;
pub use counter::SharedCounter;
pub use descriptors::Private;
pub use locked::Locked;
pub use output::write_without_signals;
pub use probe::{read_bytes, read_c_string};
pub use queue::{Queue, Turn};
pub use scrub::Wipe;
pub use secret::{Secret, wipe};

/// An environment variable. An empty one counts as unset, and so do all in a privileged host.
pub fn env(name: &str) -> Option<OsString> {
    if is_privileged() { None } else { std::env::var_os(name).filter(|value| !value.is_empty()) }
}

/// The user's home folder, by `HOME` or else by the account. A privileged host has none.
pub fn home() -> Option<std::path::PathBuf> {
    if is_privileged() { None } else { std::env::home_dir().filter(|home| home.is_absolute()) }
}

/// The name of the account that the process acts as.
pub fn user_name() -> Option<String> {
    let (mut entry, mut found) = (std::mem::MaybeUninit::uninit(), std::ptr::null_mut());
    let mut strings = vec![0; 16 << 10];
    // SAFETY: the buffer is as long as claimed, and a result points into it and into `entry`.
    unsafe {
        let (buffer, len) = (strings.as_mut_ptr(), strings.len());
        libc::getpwuid_r(libc::geteuid(), entry.as_mut_ptr(), buffer, len, &mut found);
        std::ffi::CStr::from_ptr(found.as_ref()?.pw_name).to_str().ok().map(String::from)
    }
}

/// Whether this process may write to a file or folder.
pub fn can_write(path: &Path) -> bool {
    CString::new(path.as_os_str().as_bytes()).is_ok_and(|path| {
        // SAFETY: the path is a C string that outlives the call.
        unsafe { libc::faccessat(libc::AT_FDCWD, path.as_ptr(), libc::W_OK, libc::AT_EACCESS) == 0 }
    })
}

/// Milliseconds on a steady clock that moves in steps of a few, and costs no system call.
#[inline]
pub fn coarse_milliseconds() -> u64 {
    let mut now = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `now` is valid for the write.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC_COARSE, &mut now) };
    now.tv_sec as u64 * 1000 + now.tv_nsec as u64 / 1_000_000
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
