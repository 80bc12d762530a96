//! A change counter that processes share through a mapped file.
//!
//! A writer can die between making a change and counting it. So it holds a robust mutex
//! meanwhile, whose word the kernel marks when its owner dies: readers learn of the death from
//! memory alone, and need not care about a writer that lives. The mutex excludes nobody. It lies
//! across the end of the file's page, so that its word is shared while the C library's pointers
//! in it fall on a private page, where no file content can reach them.

use std::fs::File;
use std::io::{self, Write};
use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;
use std::ptr;
use std::sync::atomic::Ordering::{Acquire, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::time::{SystemTime, UNIX_EPOCH};

use super::{Queue, page_size};

/// `FUTEX_OWNER_DIED`.
const UNSETTLED: u32 = 1 << 30;

/// The last bytes of the file's first page.
#[repr(C)]
struct Shared {
    count: AtomicU64,
    mutex_word: AtomicU32,
    rest_of_mutex: AtomicU32,
}

pub struct SharedCounter {
    pages: *mut u8,
    shared: *mut Shared,
    /// Guards the private part of the mutex. A read-only mapping has none.
    writer: Option<Queue>,
}

// SAFETY: the shared page is reached through atomics, and the private one under `writer`.
unsafe impl Send for SharedCounter {}
// SAFETY: as above.
unsafe impl Sync for SharedCounter {}

impl SharedCounter {
    /// A writable file must be open for appending, and is extended if it is too short.
    pub fn map(mut file: &File, writable: bool) -> io::Result<Self> {
        let page = page_size();
        if file.metadata()?.len() < page as u64 {
            // Real bytes rather than a hole, which a full disk would turn into a signal.
            file.write_all(&vec![0; page])?;
        }
        let map = |at: *mut u8, len, access, kind, descriptor| {
            // SAFETY: the mapping is either new or replaces a part of the one made just before.
            match unsafe { libc::mmap(at.cast(), len, access, kind, descriptor, 0) } {
                libc::MAP_FAILED => Err(io::Error::last_os_error()),
                pages => Ok(pages.cast::<u8>()),
            }
        };
        let access = libc::PROT_READ | if writable { libc::PROT_WRITE } else { 0 };
        let private = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        let pages = map(ptr::null_mut(), 2 * page, access, private, -1)?;
        let shared = pages.wrapping_add(page - size_of::<Shared>()).cast();
        let counter = Self { pages, shared, writer: writable.then(|| Queue::new(1)) };
        map(pages, page, access, libc::MAP_SHARED | libc::MAP_FIXED, file.as_raw_fd())?;
        Ok(counter)
    }

    /// `None` if a change may have gone uncounted. The next [`Self::count`] ends that.
    #[inline]
    pub fn read(&self) -> Option<u64> {
        let shared = self.shared();
        (shared.mutex_word.load(Acquire) & UNSETTLED == 0).then(|| shared.count.load(Acquire))
    }

    /// Makes a change and counts it. Callers in different processes must take turns.
    pub fn count<T>(&self, change: impl FnOnce() -> T) -> T {
        let _writer = self.writer.as_ref().expect("only a writable counter counts").wait();
        if self.read().is_none() {
            self.advance();
        }
        let _change = Change::begin(self);
        change()
    }

    /// Follows the clock, so that values stay new even if the file is reset.
    fn advance(&self) {
        let count = &self.shared().count;
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        count.store(count.load(SeqCst).wrapping_add(1).max(now.as_nanos() as u64), SeqCst);
    }

    #[inline]
    fn shared(&self) -> &Shared {
        // SAFETY: the place is aligned and mapped until `drop`, and any bytes are valid atomics.
        unsafe { &*self.shared }
    }

    fn mutex(&self) -> *mut libc::pthread_mutex_t {
        self.shared.wrapping_byte_add(std::mem::offset_of!(Shared, mutex_word)).cast()
    }
}

impl Drop for SharedCounter {
    fn drop(&mut self) {
        // SAFETY: these are the pages that `map` made, and nothing borrows them any more.
        unsafe { libc::munmap(self.pages.cast(), 2 * page_size()) };
    }
}

/// A change under way, which is counted when this is dropped.
struct Change<'a> {
    counter: &'a SharedCounter,
    /// The mutex's word while this thread holds it.
    owner: Option<u32>,
}

impl<'a> Change<'a> {
    fn begin(counter: &'a SharedCounter) -> Self {
        let mut attributes = MaybeUninit::uninit();
        let attributes = attributes.as_mut_ptr();
        // SAFETY: the attributes are initialised first. The mutex is aligned, writable and held
        // by no other thread of this process.
        let is_held = cfg!(target_env = "gnu")
            && unsafe {
                libc::pthread_mutexattr_init(attributes) == 0
                    && libc::pthread_mutexattr_setpshared(attributes, libc::PTHREAD_PROCESS_SHARED)
                        == 0
                    && libc::pthread_mutexattr_setrobust(attributes, libc::PTHREAD_MUTEX_ROBUST)
                        == 0
                    && libc::pthread_mutex_init(counter.mutex(), attributes) == 0
                    && matches!(libc::pthread_mutex_trylock(counter.mutex()), 0 | libc::EOWNERDEAD)
            };
        let word = &counter.shared().mutex_word;
        if !is_held {
            // Nobody would report this thread's death, so readers must assume it from the start.
            word.store(UNSETTLED, SeqCst);
        }
        Self { counter, owner: is_held.then(|| word.load(SeqCst)) }
    }
}

impl Drop for Change<'_> {
    fn drop(&mut self) {
        self.counter.advance();
        // The owner is put back because unlocking would fail if the file had been overwritten.
        self.counter.shared().mutex_word.store(self.owner.unwrap_or(0), SeqCst);
        if self.owner.is_some() {
            // SAFETY: this thread locked the mutex in `begin`.
            unsafe { libc::pthread_mutex_unlock(self.counter.mutex()) };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_living_writer_shows_only_when_it_is_done() {
        let file = tempfile::tempfile().unwrap();
        let [writer, reader] = [true, false].map(|mode| SharedCounter::map(&file, mode).unwrap());
        let before = reader.read().unwrap();
        assert_eq!(writer.count(|| reader.read()), Some(before));
        assert!(reader.read().unwrap() > before);
    }

    #[test]
    fn a_writer_that_dies_leaves_its_mark() {
        let counter = SharedCounter::map(&tempfile::tempfile().unwrap(), true).unwrap();
        let before = counter.read().unwrap();
        // SAFETY: the child takes no lock that another thread could hold, and never returns.
        unsafe {
            match libc::fork() {
                0 => counter.count(|| libc::raise(libc::SIGKILL)),
                child => libc::waitpid(child, ptr::null_mut(), 0),
            };
        }
        assert_eq!(counter.read(), None);
        counter.count(|| ());
        assert!(counter.read().unwrap() > before);
    }
}
