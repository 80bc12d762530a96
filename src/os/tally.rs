//! Named counters that last as long as the process, and that it shares with its forked children.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::limits::NONCE_COUNTERS;

#[repr(C)]
struct Entry {
    /// Zero while the entry is free. It is never freed again, so no lock is needed.
    name: AtomicU64,
    count: AtomicU64,
}

static TABLE: OnceLock<&[Entry]> = OnceLock::new();

/// Maps the table, which must come before any `fork`. Pages cost nothing until they are used.
pub fn prepare() {
    TABLE.get_or_init(|| {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let kind = libc::MAP_SHARED | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        let bytes = NONCE_COUNTERS * size_of::<Entry>();
        // SAFETY: a new mapping overlaps nothing, its zeros are valid entries, and it is never
        // unmapped. The advice changes no content.
        unsafe {
            let pages = libc::mmap(std::ptr::null_mut(), bytes, access, kind, -1, 0);
            if pages == libc::MAP_FAILED {
                return &[];
            }
            // Dumping would allocate every page.
            libc::madvise(pages, bytes, libc::MADV_DONTDUMP);
            std::slice::from_raw_parts(pages.cast(), NONCE_COUNTERS)
        }
    });
}

/// The counter whose name is this hash, starting at zero; `None` if there is no room for it.
pub fn find(name: u64) -> Option<&'static AtomicU64> {
    let (table, name) = (*TABLE.get()?, name.max(1));
    let (before, after) = table.split_at((name as usize).checked_rem(table.len())?);
    let claim = |entry: &&Entry| {
        let claimed = entry.name.compare_exchange(0, name, Ordering::Relaxed, Ordering::Relaxed);
        claimed.is_ok() || claimed == Err(name)
    };
    after.iter().chain(before).find(claim).map(|entry| &entry.count)
}
