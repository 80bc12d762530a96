//! What happens around `fork`.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};

use parking_lot::{Mutex, MutexGuard};

use super::{descriptors, gate};

pub(crate) struct Handlers {
    /// Runs in the parent, after a fork for which calls have failed.
    pub(crate) stuck: fn(),
    /// Runs in the child, before any call.
    pub(crate) child: fn(&OnlyThread),
}

static HANDLERS: OnceLock<Handlers> = OnceLock::new();
static GENERATION: AtomicU64 = AtomicU64::new(0);
/// The process in which the handlers last ran.
static PROCESS: AtomicU32 = AtomicU32::new(0);

/// Guards every later `fork`. Only a process's first call has any effect.
pub(crate) fn on_fork(handlers: Handlers) {
    if HANDLERS.set(handlers).is_ok() {
        PROCESS.store(std::process::id(), Relaxed);
        // SAFETY: the handlers never unwind, and `-z nodelete` keeps their code mapped.
        unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) };
    }
}

/// Rises in each child, once [`on_fork`] has been called.
#[inline]
pub(crate) fn generation() -> u64 {
    GENERATION.load(Relaxed)
}

/// Whether this process was forked in a way that ran no handlers, or has yet to run ours.
pub(super) fn is_unannounced() -> bool {
    PROCESS.load(Relaxed) != std::process::id()
}

/// Begins a call into the module. `None` means that it must fail, for the sake of a fork.
#[inline]
pub(crate) fn begin_call() -> Option<gate::Visit> {
    // In a child, the host's handler runs before ours if it was registered first.
    gate::enter(|| {
        if is_unannounced() {
            in_child();
        }
    })
}

/// Shows that a child's handler is running, and so that the parent's other threads are gone.
pub(crate) struct OnlyThread(());

impl OnlyThread {
    /// Takes over a lock that one of them held while it was [aside](gate::aside).
    pub(crate) fn reclaim<'a, T>(&self, mutex: &'a Mutex<T>) -> Option<MutexGuard<'a, T>> {
        // SAFETY: the holder does not exist in this process, and so will never unlock.
        mutex.is_locked().then(|| unsafe { mutex.make_guard_unchecked(Default::default()) })
    }
}

extern "C" fn before() {
    if !gate::is_in_call() {
        gate::close();
    }
}

extern "C" fn in_parent() {
    if gate::is_forking() && gate::open() {
        run(|handlers| (handlers.stuck)());
    }
}

extern "C" fn in_child() {
    if !gate::is_forking() && !gate::is_in_call() {
        return;
    }
    PROCESS.store(std::process::id(), Relaxed);
    GENERATION.fetch_add(1, Relaxed);
    descriptors::close_inherited();
    if gate::open_in_child() {
        run(|handlers| (handlers.child)(&OnlyThread(())));
    }
}

fn run(handler: fn(&Handlers)) {
    // Unwinding into the C library would abort the host.
    let _ = std::panic::catch_unwind(|| HANDLERS.get().map(handler));
}
