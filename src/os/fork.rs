//! Notice of `fork`.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

struct Handlers {
    prepare: fn(),
    parent: fn(),
    child: fn(),
}

static HANDLERS: OnceLock<Handlers> = OnceLock::new();
static GENERATION: AtomicU64 = AtomicU64::new(0);

/// Runs the handlers around every later `fork`. Only a process's first call has any effect.
pub fn on_fork(prepare: fn(), parent: fn(), child: fn()) {
    if HANDLERS.set(Handlers { prepare, parent, child }).is_err() {
        return;
    }
    // Child handlers run in the order of their registration, so the count comes first.
    count_forks();
    // SAFETY: the handlers never unwind, and `-z nodelete` keeps their code mapped.
    unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) };
}

/// Rises in each child, once [`on_fork`] or [`count_forks`] has been called.
#[inline]
pub fn generation() -> u64 {
    GENERATION.load(Ordering::Relaxed)
}

/// Makes [`generation`] follow forks from now on.
pub fn count_forks() {
    // A `Once` could be inherited half run, and would then block the child for good.
    static COUNTING: AtomicBool = AtomicBool::new(false);
    if !COUNTING.swap(true, Ordering::AcqRel) {
        // SAFETY: the handler never unwinds, and `-z nodelete` keeps its code mapped.
        unsafe { libc::pthread_atfork(None, None, Some(count)) };
    }
}

extern "C" fn count() {
    GENERATION.fetch_add(1, Ordering::Relaxed);
}

extern "C" fn before() {
    run(|handlers| handlers.prepare);
}

extern "C" fn in_parent() {
    run(|handlers| handlers.parent);
}

extern "C" fn in_child() {
    run(|handlers| handlers.child);
}

fn run(pick: fn(&Handlers) -> fn()) {
    if let Some(handlers) = HANDLERS.get() {
        // Unwinding into the C library would abort the host.
        let _ = std::panic::catch_unwind(pick(handlers));
    }
}
