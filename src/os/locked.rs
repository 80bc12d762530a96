//! Memory for long-lived secrets.

use std::io;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU64, Ordering};

use super::fork;
use super::pages::{self, READ_WRITE, page_size};
use super::secret::zero;

/// A value on pages of its own, which are kept out of swap and core dumps where the system
/// allows, and wiped on drop. Moving the value in leaves a copy on the stack: do that under a
/// [`super::Wipe`].
pub(crate) struct Locked<T> {
    value: NonNull<T>,
    locked_in_generation: AtomicU64,
}

// SAFETY: `Locked` owns its value as a `Box` would.
unsafe impl<T: Send> Send for Locked<T> {}
// SAFETY: `&Locked<T>` gives out nothing but `&T`.
unsafe impl<T: Sync> Sync for Locked<T> {}

impl<T> Locked<T> {
    const BYTES: usize = if size_of::<T>() == 0 { 1 } else { size_of::<T>() };

    pub(crate) fn new(value: T) -> io::Result<Self> {
        assert!(align_of::<T>() <= page_size());
        let pages = pages::map(Self::BYTES, READ_WRITE, libc::MAP_PRIVATE, None)?;
        pages::exclude_from_core_dumps(pages, Self::BYTES);
        let place = pages.cast::<T>();
        let locked = Self { value: place, locked_in_generation: AtomicU64::new(0) };
        locked.lock();
        // SAFETY: the mapping is large enough, page-aligned and not yet shared.
        unsafe { place.write(value) };
        Ok(locked)
    }

    #[cold]
    fn lock(&self) {
        // SAFETY: the range is this value's mapping. A refusal (`RLIMIT_MEMLOCK`) harms nothing.
        unsafe { libc::mlock(self.value.as_ptr().cast(), Self::BYTES) };
        self.locked_in_generation.store(fork::generation(), Ordering::Relaxed);
    }
}

impl<T> Deref for Locked<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // A child inherits the pages but not their lock.
        if self.locked_in_generation.load(Ordering::Relaxed) != fork::generation() {
            self.lock();
        }
        // SAFETY: `new` initialised the value, and it lives until `drop`.
        unsafe { self.value.as_ref() }
    }
}

impl<T> Drop for Locked<T> {
    fn drop(&mut self) {
        let bytes = self.value.as_ptr().cast::<std::mem::MaybeUninit<u8>>();
        // SAFETY: the value is initialised, the mapping is `BYTES` long, and neither is used again.
        unsafe {
            self.value.drop_in_place();
            zero(std::slice::from_raw_parts_mut(bytes, Self::BYTES));
            libc::munmap(bytes.cast(), Self::BYTES);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn holds_and_drops_its_value() {
        let shared = Arc::new(7);
        let locked = Locked::new(([9u8; 5000], shared.clone())).unwrap();
        assert_eq!((locked.0[4999], *locked.1), (9, 7));
        drop(locked);
        assert_eq!(Arc::strong_count(&shared), 1);
    }

    #[test]
    fn is_kept_out_of_core_dumps() {
        let locked = Locked::new([1u8; 32]).unwrap();
        let address = locked.as_ptr().addr();
        let holds_it = |line: &str| {
            let (start, end) = line.split(' ').next()?.split_once('-')?;
            let parse = |hex| usize::from_str_radix(hex, 16).ok();
            Some((parse(start)?..parse(end)?).contains(&address))
        };
        let maps = std::fs::read_to_string("/proc/self/smaps").unwrap();
        let mut entry = maps.lines().skip_while(|line| holds_it(line) != Some(true));
        let flags = entry.find(|line| line.starts_with("VmFlags")).unwrap();
        assert!(flags.contains(" dd"), "{flags}");
    }
}
