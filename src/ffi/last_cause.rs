//! The cause of the last failed call, for a command that calls the C API in its own process.

use std::sync::OnceLock;

use parking_lot::Mutex;

use crate::error::Error;

/// Unset in a module, which so takes no lock here.
static CAUSE: OnceLock<Mutex<Option<String>>> = OnceLock::new();

pub(super) fn start_keeping() {
    CAUSE.get_or_init(Mutex::default);
}

pub(super) fn keep(error: &Error) {
    if let Some(cause) = CAUSE.get() {
        *cause.lock() = Some(error.to_string());
    }
}

pub(super) fn take() -> Option<String> {
    CAUSE.get()?.lock().take()
}
