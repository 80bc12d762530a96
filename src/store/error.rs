//! The store's errors, and the messages that both back ends give.

use std::fmt::Display;

use super::format::FORMAT;
pub use crate::error::StoreError as Error;

pub type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub(super) fn replaced(place: impl Display) -> Self {
        Self::Exists(format!("{place} has been replaced meanwhile, so nothing was deleted"))
    }

    pub(super) fn newer_format(place: impl Display, format: i64) -> Self {
        Self::Unrecognized(format!(
            "{place} has format {format}, and this release of Jeton reads only format {FORMAT}"
        ))
    }
}
