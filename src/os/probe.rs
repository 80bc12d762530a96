//! Reading through an argument that may be a pointer or may be any other number.

use std::io::Read;
use std::os::fd::AsRawFd;

use super::page_size;

/// A few bytes at an address, or `None` if no readable memory is mapped there.
///
/// # Safety
/// The application has passed this address for Jeton to read. Any other could hold a key.
pub(crate) unsafe fn read_bytes<const N: usize>(address: *const u8) -> Option<[u8; N]> {
    // The kernel answers a write from unreadable memory with an error instead of a signal.
    let (mut reader, writer) = std::io::pipe().ok()?;
    let mut bytes = [0; N];
    // SAFETY: the kernel checks the address, and only reads there.
    let written = unsafe { libc::write(writer.as_raw_fd(), address.cast(), N) };
    (usize::try_from(written) == Ok(N) && reader.read_exact(&mut bytes).is_ok()).then_some(bytes)
}

/// The C string at an address, or `None` if it is unreadable or has no end within `limit` bytes.
///
/// # Safety
/// As for [`read_bytes`], and no thread unmaps that memory meanwhile.
pub(crate) unsafe fn read_c_string(start: *const u8, limit: usize) -> Option<Vec<u8>> {
    let page = page_size();
    let mut text = Vec::new();
    for at in (0..=limit).map(|offset| start.wrapping_add(offset)) {
        if at == start || at.addr().is_multiple_of(page) {
            // SAFETY: the string that the application has passed goes on here.
            unsafe { read_bytes::<1>(at) }?;
        }
        // SAFETY: the kernel has just read from this page.
        match unsafe { at.read_volatile() } {
            0 => return Some(text),
            byte => text.push(byte),
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_up_to_the_limit() {
        let text = std::ffi::CString::new(vec![b'x'; 10_000]).unwrap();
        // SAFETY: the string is this test's own.
        let read = |limit| unsafe { read_c_string(text.as_ptr().cast(), limit) };
        assert_eq!(read(10_000).as_deref(), Some(text.as_bytes()));
        assert_eq!(read(9_999), None);
    }

    #[test]
    fn survives_values_that_are_no_addresses() {
        for address in [0, 1, usize::MAX] {
            // SAFETY: nothing is mapped at these addresses.
            assert_eq!(unsafe { read_c_string(std::ptr::without_provenance(address), 100) }, None);
        }
    }
}
