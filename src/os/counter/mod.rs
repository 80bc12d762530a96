//! A change counter that processes share through a mapped lock file.
//!
//! A writer can die between making a change and counting it. So meanwhile it sets a flag beside the
//! count, and holds a [byte lock](ByteLock::Change), which the system releases at its death. A
//! reader that sees the flag looks at that lock. If it is held, the writer lives and will count
//! its change before it reports success, so the count still stands.

#[cfg(test)]
mod model;
mod protocol;

use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::path::PathBuf;
use std::ptr::NonNull;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::SystemTime;

use self::protocol::Shared;
use super::atomics::Native;
use super::clock::coarse_milliseconds;
use super::lock_file::{self, ByteLock, LockFile};
use super::pages::{self, READ_WRITE, page_size};

/// A look at the writer's lock costs more than a short call does. So that a slow or stopped writer
/// does not slow busy readers down, they look this often in a period at most, and take the writer
/// for alive during the rest of it.
const PROBES_IN_A_PERIOD: u64 = 64;
const PERIOD_MILLISECONDS: u64 = 10;

const NO_COUNT: u64 = u64::MAX;
/// Turns a count into a value that the counter has not had.
const ABANDONED_BIT: u64 = 1 << 62;

pub(crate) struct SharedCounter {
    page: NonNull<u8>,
    shared: NonNull<Shared<Native>>,
    path: PathBuf,
    is_writable: bool,
    /// The number of the next probe. Each period has its own range of numbers.
    next_probe: AtomicU64,
    /// The count that a dead writer has left, if this process may not clear the flag.
    abandoned: AtomicU64,
}

// SAFETY: the page is reached only through atomics, and belongs to no thread.
unsafe impl Send for SharedCounter {}
// SAFETY: as above.
unsafe impl Sync for SharedCounter {}

impl SharedCounter {
    /// A writable file is extended if it is too short. The opening must never be locked, since the
    /// mapping would keep its locks alive in a child of `fork`.
    pub(crate) fn map(lock_file: &LockFile, is_writable: bool) -> io::Result<Self> {
        let (mut file, len) = (lock_file.file(), page_size());
        if file.metadata()?.len() < len as u64 {
            // Real bytes rather than a hole, which a full disk would turn into a signal.
            file.write_all(&vec![0; len])?;
        }
        let access = if is_writable { READ_WRITE } else { libc::PROT_READ };
        let page = pages::map(len, access, libc::MAP_SHARED, Some(file.as_raw_fd()))?;
        Ok(Self {
            page,
            // SAFETY: the offset lies within the page.
            shared: unsafe { page.add(len - size_of::<Shared<Native>>()) }.cast(),
            path: lock_file.path().into(),
            is_writable,
            next_probe: AtomicU64::new(0),
            abandoned: AtomicU64::new(NO_COUNT),
        })
    }

    /// A value that is new after each change, or `None` if a dead writer may have left one
    /// uncounted. [`Self::settle`] or the next [`Self::count`] ends that.
    #[inline]
    pub(crate) fn read(&self) -> Option<u64> {
        self.shared().read(|| self.is_writer_alive()).map(|count| self.mark_if_abandoned(count))
    }

    /// The bare count, which shows whether writers are getting anywhere.
    pub(crate) fn progress(&self) -> u64 {
        self.shared().count()
    }

    /// Whether every change that has begun is counted.
    pub(crate) fn is_settled(&self) -> bool {
        self.shared().is_settled()
    }

    /// Makes a change and counts it. The caller must keep other writers out.
    pub(crate) fn count<T>(&self, change: impl FnOnce() -> T) -> T {
        assert!(self.is_writable, "only a writable counter counts");
        // Without the lock, readers take this writer for dead, which costs them only time.
        let lock = self.shared().begin_change(now(), || {
            LockFile::open(&self.path, true).ok().filter(|it| it.try_lock_byte(ByteLock::Change))
        });
        let _change = Change { shared: self.shared(), lock };
        change()
    }

    /// Accounts for a dead writer's change. The caller must keep writers out.
    pub(crate) fn settle(&self) {
        match (self.is_settled(), self.is_writable) {
            (true, _) => {}
            (false, true) => self.shared().end_change(now()),
            // The next writer moves the count before it changes anything.
            (false, false) => self.abandoned.store(self.shared().count(), Release),
        }
    }

    /// An abandoned count hides no further change, so it is as good as a living writer's.
    #[cold]
    fn is_writer_alive(&self) -> bool {
        self.is_abandoned(self.shared().count())
            || !self.may_probe()
            || lock_file::is_byte_locked(&self.path, ByteLock::Change)
    }

    /// Readers may have seen the same count before the dead writer's change.
    #[inline]
    fn mark_if_abandoned(&self, count: u64) -> u64 {
        if self.is_abandoned(count) { count ^ ABANDONED_BIT } else { count }
    }

    #[inline]
    fn is_abandoned(&self, count: u64) -> bool {
        count == self.abandoned.load(Acquire) && count != NO_COUNT
    }

    fn may_probe(&self) -> bool {
        let first = coarse_milliseconds() / PERIOD_MILLISECONDS * PROBES_IN_A_PERIOD;
        let take = |next: u64| (next < first + PROBES_IN_A_PERIOD).then(|| next.max(first) + 1);
        self.next_probe.try_update(Relaxed, Relaxed, take).is_ok()
    }

    #[inline]
    fn shared(&self) -> &Shared<Native> {
        // SAFETY: the place is aligned and mapped until `drop`, and any bytes are valid atomics.
        unsafe { self.shared.as_ref() }
    }
}

impl Drop for SharedCounter {
    fn drop(&mut self) {
        // SAFETY: this is the page that `map` made, and nothing borrows it any more.
        unsafe { libc::munmap(self.page.as_ptr().cast(), page_size()) };
    }
}

/// A change under way. It is counted when this is dropped, and so also after a panic.
struct Change<'a> {
    shared: &'a Shared<Native>,
    lock: Option<LockFile>,
}

impl Drop for Change<'_> {
    fn drop(&mut self) {
        self.shared.end_change(now());
        if let Some(lock) = &self.lock {
            lock.unlock_byte(ByteLock::Change);
        }
    }
}

/// In nanoseconds since 1970.
fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64
}

#[cfg(test)]
mod tests {
    use std::path::Path;
    use std::process::Command;

    use tempfile::NamedTempFile;

    use super::*;

    fn map(path: &Path, is_writable: bool) -> SharedCounter {
        SharedCounter::map(&LockFile::open(path, is_writable).unwrap(), is_writable).unwrap()
    }

    /// Runs the current test again in a child, which is killed in the middle of a change.
    fn kill_a_writer_of(path: &Path) {
        const VARIABLE: &str = "COUNTER_OF_THE_PARENT";
        if let Some(path) = std::env::var_os(VARIABLE) {
            // SAFETY: `raise` has no preconditions.
            map(path.as_ref(), true).count(|| unsafe { libc::raise(libc::SIGKILL) });
        }
        let mut child = Command::new(std::env::current_exe().unwrap());
        child.args(["--exact", std::thread::current().name().unwrap()]).env(VARIABLE, path);
        assert_eq!(child.output().unwrap().status.code(), None);
    }

    #[test]
    fn a_living_writer_shows_only_when_it_is_done() {
        let file = NamedTempFile::new().unwrap();
        let [writer, reader] = [true, false].map(|mode| map(file.path(), mode));
        let before = reader.read().unwrap();
        assert_eq!(writer.count(|| reader.read()), Some(before));
        assert!(reader.read().unwrap() > before);
    }

    #[test]
    fn a_writer_that_dies_leaves_its_mark() {
        let file = NamedTempFile::new().unwrap();
        let counter = map(file.path(), true);
        let before = counter.read().unwrap();
        kill_a_writer_of(file.path());
        assert_eq!(counter.read(), None);
        counter.count(|| ());
        assert!(counter.read().unwrap() > before);
    }

    #[test]
    fn a_reader_that_may_not_write_gets_over_each_dead_writer() {
        let file = NamedTempFile::new().unwrap();
        let [_, reader] = [true, false].map(|mode| map(file.path(), mode));
        let mut seen = vec![reader.read().unwrap()];
        for _ in 0..2 {
            kill_a_writer_of(file.path());
            assert_eq!(reader.read(), None);
            reader.settle();
            let (stamp, probes) = (reader.read().unwrap(), reader.next_probe.load(Relaxed));
            assert!(!seen.contains(&stamp));
            assert_eq!((reader.read(), reader.next_probe.load(Relaxed)), (Some(stamp), probes));
            seen.push(stamp);
        }
    }

    #[test]
    fn a_busy_reader_probes_seldom_but_again_in_each_period() {
        let file = NamedTempFile::new().unwrap();
        let counter = map(file.path(), true);
        kill_a_writer_of(file.path());
        let period = || coarse_milliseconds() / PERIOD_MILLISECONDS;
        let first = period();
        let probes = (0..100_000).filter(|_| counter.read().is_none()).count() as u64;
        let last = period();
        assert!(probes <= (last - first + 1) * PROBES_IN_A_PERIOD);
        while period() == last {
            std::thread::yield_now();
        }
        assert_eq!(counter.read(), None);
    }
}
