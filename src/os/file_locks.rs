//! Locks on a file's bytes that belong to one opening of it. Those of POSIX belong to the process,
//! and closing any descriptor of the file drops them all.

use std::ffi::{c_int, c_short};
use std::fs::File;
use std::os::fd::AsRawFd;

pub(super) const SET: c_int = libc::F_OFD_SETLK;
pub(super) const GET: c_int = libc::F_OFD_GETLK;

/// The file must be open for writing.
pub fn try_lock_first_byte(file: &File) -> bool {
    first_byte(file, SET, libc::F_WRLCK).is_some()
}

pub fn unlock_first_byte(file: &File) {
    first_byte(file, SET, libc::F_UNLCK);
}

/// Whether another opening of the file holds it.
pub fn is_first_byte_locked(file: &File) -> bool {
    first_byte(file, GET, libc::F_WRLCK).is_some_and(|kind| kind != libc::F_UNLCK)
}

fn first_byte(file: &File, command: c_int, kind: c_int) -> Option<c_int> {
    // SAFETY: zeros are a valid lock description, which outlives the call.
    unsafe {
        let mut lock = libc::flock { l_type: kind as c_short, l_len: 1, ..std::mem::zeroed() };
        (libc::fcntl(file.as_raw_fd(), command, &mut lock) == 0).then(|| lock.l_type.into())
    }
}
