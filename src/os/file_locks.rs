//! Locks on a file's bytes that belong to one opening of it. Those of POSIX belong to the process,
//! and closing any descriptor of the file drops them all.

use std::ffi::{c_int, c_short};
use std::fs::File;
use std::os::fd::AsRawFd;

pub(super) const SET: c_int = libc::F_OFD_SETLK;
pub(super) const GET: c_int = libc::F_OFD_GETLK;

/// The file must be open for writing.
pub fn try_lock_first_byte(file: &File) -> bool {
    set_first_byte(file, libc::F_WRLCK)
}

pub fn unlock_first_byte(file: &File) {
    set_first_byte(file, libc::F_UNLCK);
}

fn set_first_byte(file: &File, kind: c_int) -> bool {
    // SAFETY: zeros are a valid lock description, which outlives the call.
    unsafe {
        let lock = libc::flock { l_type: kind as c_short, l_len: 1, ..std::mem::zeroed() };
        libc::fcntl(file.as_raw_fd(), SET, &lock) == 0
    }
}
