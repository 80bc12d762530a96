//! Keeps `fork` and `exit` from meeting a call that holds one of AWS-LC's locks.

use crate::crypto::{Error, Result};
use crate::os::exit;
use crate::os::gate::{self, Visit};

/// Must be held around a call that takes a lock of the library, as any use of an RSA key does. A
/// child of `fork` would wait for that lock for ever.
#[inline]
pub(crate) fn use_locks() -> Visit {
    gate::step_in()
}

/// As [`use_locks`], for a call that draws on the random generator. The library's destructor locks
/// that at exit, and a later use would hang or abort.
#[inline]
pub(crate) fn use_generator() -> Result<Visit> {
    let visit = use_locks();
    if !exit::is_under_way() {
        return Ok(visit);
    }
    exit::hold_other_threads();
    Err(Error::Failed("get random bytes, since the process is exiting"))
}
