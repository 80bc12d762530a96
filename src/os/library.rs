//! Shared libraries that a command loads.

use std::ffi::{CStr, CString, c_void};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr::NonNull;

/// Loads a library for good, and gives the address of one of its symbols.
///
/// # Safety
///
/// The library's constructors run, so it must be one that the user trusts.
pub(crate) unsafe fn load_symbol(library: &Path, name: &CStr) -> io::Result<NonNull<c_void>> {
    let path = CString::new(library.as_os_str().as_bytes())?;
    // SAFETY: the path ends in a NUL, and the caller answers for the library's code.
    let handle = unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_NOW | libc::RTLD_LOCAL) };
    let handle = NonNull::new(handle).ok_or_else(last_error)?;
    // SAFETY: the handle is open, and the name ends in a NUL.
    NonNull::new(unsafe { libc::dlsym(handle.as_ptr(), name.as_ptr()) }).ok_or_else(last_error)
}

fn last_error() -> io::Error {
    // SAFETY: the message, if there is one, is a C string that lasts until this thread's next call.
    let message = unsafe { NonNull::new(libc::dlerror()).map(|it| CStr::from_ptr(it.as_ptr())) };
    io::Error::other(message.unwrap_or(c"the symbol is null").to_string_lossy())
}
