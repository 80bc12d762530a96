//! Which engine answers the C API.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::engine::{Engine, Local, SoftHsm};

static LOCAL: Local = Local::new(None);
static SOFTHSM: SoftHsm = SoftHsm::new(&LOCAL);
static SPEAKS_SOFTHSM: AtomicBool = AtomicBool::new(false);

#[inline]
pub(super) fn engine() -> &'static dyn Engine {
    if speaks_softhsm() { &SOFTHSM } else { &LOCAL }
}

#[inline]
pub(super) fn speaks_softhsm() -> bool {
    SPEAKS_SOFTHSM.load(Relaxed)
}

/// Makes this copy of the library the drop-in for SoftHSM. It comes before any other call.
pub extern "C" fn speak_softhsm() {
    SPEAKS_SOFTHSM.store(true, Relaxed);
}
