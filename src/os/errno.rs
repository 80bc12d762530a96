//! The C library's way of reporting errors.

use std::ffi::c_int;
use std::io;

/// For a call that returns zero, or else sets `errno`.
pub(super) fn check(status: c_int) -> io::Result<()> {
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
