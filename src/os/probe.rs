//! Reading through a pointer that may not be one.

use std::io::Read;
use std::os::fd::AsRawFd;

use super::page_size;

/// A few bytes at an address, or `None` if they are unreadable.
pub fn read_bytes<const N: usize>(address: usize) -> Option<[u8; N]> {
    // The kernel answers a write from unreadable memory with an error instead of a signal.
    let (mut reader, writer) = std::io::pipe().ok()?;
    let (source, mut bytes) = (std::ptr::with_exposed_provenance(address), [0; N]);
    // SAFETY: the kernel checks the address, and only reads there.
    let written = unsafe { libc::write(writer.as_raw_fd(), source, N) };
    (usize::try_from(written) == Ok(N) && reader.read_exact(&mut bytes).is_ok()).then_some(bytes)
}

/// The C string at an address, or `None` if it is unreadable or has no end within `limit` bytes.
pub fn read_c_string(address: usize, limit: usize) -> Option<Vec<u8>> {
    let page = page_size();
    let mut text = Vec::new();
    for at in address..=address.saturating_add(limit) {
        if at == address || at % page == 0 {
            read_bytes::<1>(at)?;
        }
        // SAFETY: the kernel has just read from this page.
        match unsafe { std::ptr::with_exposed_provenance::<u8>(at).read_volatile() } {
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
