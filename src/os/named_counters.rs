//! Named counters that last as long as the process, and that it shares with its forked children.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use super::pages::{self, READ_WRITE};

#[repr(C)]
struct Entry {
    /// Zero while the entry is free. It is never freed again, so no lock is needed.
    name: AtomicU64,
    count: AtomicU64,
}

static TABLE: OnceLock<&[Entry]> = OnceLock::new();

/// Maps a table for this many counters, which must come before any `fork`. Pages cost nothing until
/// they are used. Only a process's first call has any effect.
pub(crate) fn prepare(capacity: usize) {
    TABLE.get_or_init(|| {
        let (bytes, flags) =
            (capacity * size_of::<Entry>(), libc::MAP_SHARED | libc::MAP_NORESERVE);
        let Ok(table) = pages::map(bytes, READ_WRITE, flags, None) else { return &[] };
        // Dumping would allocate every page.
        pages::exclude_from_core_dumps(table, bytes);
        // SAFETY: the mapping is aligned and never unmapped, and its zeros are valid entries.
        unsafe { std::slice::from_raw_parts(table.as_ptr().cast(), capacity) }
    });
}

/// The counter whose name is this hash, starting at zero; `None` if there is no room for it.
pub(crate) fn find(name: u64) -> Option<&'static AtomicU64> {
    let (table, name) = (*TABLE.get()?, name.max(1));
    let (before, after) = table.split_at((name as usize).checked_rem(table.len())?);
    let claim = |entry: &&Entry| {
        let claimed = entry.name.compare_exchange(0, name, Ordering::Relaxed, Ordering::Relaxed);
        claimed.is_ok() || claimed == Err(name)
    };
    after.iter().chain(before).find(claim).map(|entry| &entry.count)
}
