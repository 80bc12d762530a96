//! How the outcome of a call reaches the log.

use cryptoki_sys::*;

use super::codes;
use crate::error::{Error, Fault};
use crate::log::{self, Level};
use crate::mechanism::name::Name;
use crate::mechanism::symmetric::NO_CIPHERTEXT;

#[cold]
pub(super) fn succeeded(function: &str) -> CK_RV {
    log::write(Level::Debug, format_args!("{function}: CKR_OK"));
    CKR_OK
}

#[cold]
pub(super) fn failed(function: &str, error: Error) -> CK_RV {
    let code = codes::of(&error);
    if code == CKR_CRYPTOKI_NOT_INITIALIZED {
        log::configure();
    }
    let level = match code {
        CKR_BUFFER_TOO_SMALL | CKR_PENDING | CKR_NO_EVENT => Level::Debug,
        _ if answers_a_probe(function, &error) || cancels(function, &error) => Level::Info,
        _ => Level::Error,
    };
    log::write(level, format_args!("{function}: {}: {error}", codes::name(code)));
    code
}

/// Applications make these calls to find something out, and the refusal is their answer.
fn answers_a_probe(function: &str, error: &Error) -> bool {
    // A damaged token has the code of a blank one, but is no refusal.
    let Fault::Refused { code, .. } = *error.fault() else { return false };
    matches!(
        (function, code),
        ("C_GetAttributeValue", CKR_ATTRIBUTE_TYPE_INVALID | CKR_ATTRIBUTE_SENSITIVE)
            | ("C_GetMechanismInfo", CKR_MECHANISM_INVALID)
            | ("C_GetSessionInfo", CKR_SESSION_HANDLE_INVALID)
            | ("C_OpenSession", CKR_TOKEN_NOT_RECOGNIZED)
            | ("C_Login" | "C_LoginUser", CKR_USER_ALREADY_LOGGED_IN)
    )
}

/// Java 17 ends an authenticated decryption that it has not used by decrypting nothing.
fn cancels(function: &str, error: &Error) -> bool {
    function == "C_Decrypt"
        && matches!(error.fault(), Fault::Refused { cause, .. } if cause.starts_with(NO_CIPHERTEXT))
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
