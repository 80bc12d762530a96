//! The descriptors that the module holds open, and whether each is still its own.
//!
//! Two things can take one away. A child of `fork` must not keep its parent's locks and
//! connections alive, so it closes them all. And a host may close descriptors that it never
//! opened, after which the same numbers name the host's files.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fs::File;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::os::fd::{AsRawFd, FromRawFd, RawFd};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::gate;
use super::status::FileStatus;

static OPEN: Mutex<BTreeMap<RawFd, Descriptor>> = Mutex::new(BTreeMap::new());
static NEXT_SERIAL: AtomicU64 = AtomicU64::new(1);
thread_local!(static BATCH: Cell<u64> = const { Cell::new(0) });

/// One opening of a file or socket.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Descriptor {
    number: RawFd,
    /// The device and the inode.
    file: Option<(u64, u64)>,
    process: u32,
    /// Tells it from a later opening under the same number.
    serial: u64,
    /// The call of [`opened_by`] in which it was opened, or 0.
    batch: u64,
}

impl Descriptor {
    /// Notes a descriptor that has just been opened, inside the gate.
    pub(super) fn note(number: RawFd) -> Self {
        let (file, process) = (status(number).as_ref().map(FileStatus::inode), std::process::id());
        let (serial, batch) = (NEXT_SERIAL.fetch_add(1, Relaxed), BATCH.get());
        let descriptor = Self { number, file, process, serial, batch };
        OPEN.lock().insert(number, descriptor);
        descriptor
    }

    /// For one that is about to be closed, inside the gate.
    pub(super) fn forget(number: RawFd) {
        OPEN.lock().remove(&number);
    }

    /// Whether it is still this process's to use and close.
    pub(crate) fn is_own(&self) -> bool {
        let is_noted = gate::briefly(|| OPEN.lock().get(&self.number) == Some(self));
        is_noted && self.names_same_file() && self.process == std::process::id()
    }

    pub(crate) fn is_of(&self, file: &FileStatus) -> bool {
        self.file == Some(file.inode())
    }

    /// For one whose owner must be leaked, because another of its descriptors is lost.
    pub(super) fn close_if_own(&self) {
        if self.is_own() {
            Self::forget(self.number);
            // SAFETY: it is the module's own, and its owner will never use it again.
            unsafe { libc::close(self.number) };
        }
    }

    fn names_same_file(&self) -> bool {
        status(self.number).is_some_and(|file| self.is_of(&file))
    }
}

fn status(number: RawFd) -> Option<FileStatus> {
    // SAFETY: the file is only asked for its state, which any number can be, and is not closed.
    ManuallyDrop::new(unsafe { File::from_raw_fd(number) }).metadata().ok().map(FileStatus::from)
}

/// Runs `work`, and also returns the descriptors that it has left open.
pub(super) fn opened_by<T>(work: impl FnOnce() -> T) -> (T, Vec<Descriptor>) {
    let batch = NEXT_SERIAL.fetch_add(1, Relaxed);
    let outer = BATCH.replace(batch);
    let value = work();
    BATCH.set(outer);
    (value, OPEN.lock().values().filter(|open| open.batch == batch).copied().collect())
}

pub(super) fn close_inherited() {
    // It is held only if a signal handler has forked in the middle of a call.
    let Some(mut open) = OPEN.try_lock() else { return };
    for descriptor in std::mem::take(&mut *open).into_values() {
        if descriptor.names_same_file() {
            // SAFETY: its owner checks `is_own` before any further use, and will find it gone.
            unsafe { libc::close(descriptor.number) };
        }
    }
}

/// A file or socket that no child of `fork` keeps, and that is closed only if it is still ours.
pub(crate) struct Tracked<T> {
    value: ManuallyDrop<T>,
    descriptor: Descriptor,
}

impl<T: AsRawFd> Tracked<T> {
    /// `value` must have been opened without leaving the gate.
    pub(crate) fn new(value: T) -> Self {
        Self { descriptor: Descriptor::note(value.as_raw_fd()), value: ManuallyDrop::new(value) }
    }
}

impl<T> Tracked<T> {
    /// To be asked before using one that has lain idle.
    pub(crate) fn is_own(&self) -> bool {
        self.descriptor.is_own()
    }
}

impl<T> Deref for Tracked<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T> Drop for Tracked<T> {
    fn drop(&mut self) {
        gate::briefly(|| {
            if self.is_own() {
                Descriptor::forget(self.descriptor.number);
                // SAFETY: the value is not used again.
                unsafe { ManuallyDrop::drop(&mut self.value) };
            }
        });
    }
}
