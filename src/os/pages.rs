//! Mapping memory.

use std::ffi::c_int;
use std::io;
use std::os::fd::RawFd;
use std::ptr::{self, NonNull};

pub(super) const READ_WRITE: c_int = libc::PROT_READ | libc::PROT_WRITE;

pub(super) fn page_size() -> usize {
    // SAFETY: `sysconf` has no preconditions.
    usize::try_from(unsafe { libc::sysconf(libc::_SC_PAGESIZE) }).unwrap_or(4096)
}

/// Maps the start of a file, or zeros without one. The caller must unmap the pages.
pub(super) fn map(
    len: usize,
    access: c_int,
    flags: c_int,
    file: Option<RawFd>,
) -> io::Result<NonNull<u8>> {
    assert_eq!(flags & libc::MAP_FIXED, 0);
    let flags = flags | if file.is_none() { libc::MAP_ANONYMOUS } else { 0 };
    // SAFETY: the kernel chooses the address, so the mapping overlaps nothing.
    let pages = unsafe { libc::mmap(ptr::null_mut(), len, access, flags, file.unwrap_or(-1), 0) };
    NonNull::new(pages.cast())
        .filter(|_| pages != libc::MAP_FAILED)
        .ok_or_else(io::Error::last_os_error)
}

/// Does nothing where the system refuses.
pub(super) fn exclude_from_core_dumps(pages: NonNull<u8>, len: usize) {
    // SAFETY: the advice changes no content, and the kernel checks the range.
    unsafe { libc::madvise(pages.as_ptr().cast(), len, libc::MADV_DONTDUMP) };
}
