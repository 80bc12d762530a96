//! The tool's lines, and the form of its errors.

use std::fmt::Display;

use crate::cli::failure::{Failure, Result};
use crate::cli::report;

pub(super) use crate::cli::report::say;

pub(super) fn complain(failure: &Failure) {
    // Three of SoftHSM's errors begin with their code instead.
    let start = if failure.cause.starts_with("CKR_") { "" } else { "ERROR: " };
    // The advice is left out, as it names options of `jeton`.
    report::note(format_args!("{start}{}", failure.cause));
}

pub(super) trait Context<T> {
    /// Puts what could not be done before the cause.
    fn context(self, what: impl Display) -> Result<T>;
}

impl<T, E: Display> Context<T> for Result<T, E> {
    fn context(self, what: impl Display) -> Result<T> {
        self.map_err(|cause| failure!(System, "{what}: {cause}"))
    }
}
