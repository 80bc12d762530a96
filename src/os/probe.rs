//! Reading through a pointer that may not be one.

use std::io::Read;
use std::os::fd::AsRawFd;

use super::page_size;

/// The C string at an address, or `None` if it is unreadable or has no end within `limit` bytes.
pub fn read_c_string(address: usize, limit: usize) -> Option<Vec<u8>> {
    // The kernel answers a write from unreadable memory with an error instead of a signal.
    let (mut reader, writer) = std::io::pipe().ok()?;
    let page = page_size();
    let mut text = Vec::new();
    for at in address..=address.saturating_add(limit) {
        let pointer = std::ptr::with_exposed_provenance::<u8>(at);
        if at == address || at % page == 0 {
            // SAFETY: the kernel checks the address, and the empty pipe has room for a byte.
            if unsafe { libc::write(writer.as_raw_fd(), pointer.cast(), 1) } != 1 {
                return None;
            }
            reader.read_exact(&mut [0]).ok()?;
        }
        // SAFETY: the kernel has just read from this page.
        match unsafe { pointer.read_volatile() } {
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
        let address = text.as_ptr().expose_provenance();
        assert_eq!(read_c_string(address, 10_000).as_deref(), Some(text.as_bytes()));
        assert_eq!(read_c_string(address, 9_999), None);
    }

    #[test]
    fn survives_values_that_are_no_addresses() {
        for address in [0, 1, usize::MAX] {
            assert_eq!(read_c_string(address, 100), None);
        }
    }
}
