//! How the outcome of a call reaches the application and the log.

use cryptoki_sys::*;

use super::engines;
use crate::engine::{CurrentCall, code_of, log_outcome};
use crate::error::{Error, Fault};
use crate::mechanism::name::Name;

#[cold]
pub(super) fn succeeded(function: &str, call: Option<&CurrentCall>) -> CK_RV {
    log_outcome(function, call, None);
    CKR_OK
}

#[cold]
pub(super) fn failed(function: &str, call: Option<&CurrentCall>, error: Error) -> CK_RV {
    let code = code_of(&error);
    super::last_cause::keep(&error);
    if code == CKR_CRYPTOKI_NOT_INITIALIZED {
        engines::configure_log();
    }
    log_outcome(function, call, Some(&error));
    code
}

/// Adds the call's mechanism to a refusal that does not name it.
#[inline]
pub(super) fn naming(mechanism: CK_MECHANISM_TYPE) -> impl Fn(Error) -> Error {
    move |error| with_name(Name(mechanism), error)
}

#[cold]
fn with_name(name: Name, error: Error) -> Error {
    match error.fault() {
        Fault::Refused { code, cause } if !cause.contains(&name.to_string()) => {
            refusal!(*code, "{cause} ({name})")
        }
        _ => error,
    }
}
