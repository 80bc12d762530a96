//! What happens when the process exits.

use std::cell::Cell;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use super::{fork, gate};

/// How long [`hold_other_threads`] holds them. An exit is over long before that, unless a later
/// destructor waits for one of them.
const HOLD: Duration = Duration::from_secs(2);
/// How long the exit waits for calls that have already checked [`is_under_way`]. They would abort
/// in AWS-LC once its destructor has run.
const CALLS_LIMIT: Duration = Duration::from_millis(200);

static HANDLER: OnceLock<fn()> = OnceLock::new();
static BEGAN: OnceLock<Instant> = OnceLock::new();
thread_local!(static IS_EXITING: Cell<bool> = const { Cell::new(false) });

/// Runs after the host's `atexit` handlers. LLD sorts this number above the plain section's 65536,
/// and so has it run before AWS-LC's destructor; GNU ld has it run right after.
#[used]
#[unsafe(link_section = ".fini_array.65537")]
static DESTRUCTOR: extern "C" fn() = at_exit;

/// Only a process's first call has any effect.
pub(crate) fn on_exit(handler: fn()) {
    let _ = HANDLER.set(handler);
}

/// Whether the module's destructors have run. Those of other libraries can still call it.
pub(crate) fn is_under_way() -> bool {
    BEGAN.get().is_some()
}

/// Keeps any thread but the exiting one from starting what the exit would cut off.
pub(crate) fn hold_other_threads() {
    if let Some(began) = BEGAN.get().filter(|_| !IS_EXITING.get()) {
        gate::sleep(HOLD.saturating_sub(began.elapsed()));
    }
}

extern "C" fn at_exit() {
    IS_EXITING.set(true);
    BEGAN.get_or_init(Instant::now);
    // In either case, the handler could meet a lock that nobody will release.
    if !gate::is_in_call()
        && !fork::is_unannounced()
        && let Some(handler) = HANDLER.get()
    {
        gate::wait_for_those_inside(CALLS_LIMIT);
        let _ = std::panic::catch_unwind(handler);
    }
}
