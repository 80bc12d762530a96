//! How a statement or a connection fails.

use std::io;

pub(crate) type Result<T, E = Fault> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Fault {
    /// The connection failed or ended, so the fate of what was sent is unknown.
    #[error(transparent)]
    Lost(#[from] io::Error),
    /// The server refused a statement. `code` is the SQLSTATE.
    #[error("{message} (SQLSTATE {code})")]
    Refused { code: String, message: String },
}

impl Fault {
    pub(super) fn other(cause: impl Into<String>) -> Self {
        Self::Lost(io::Error::other(cause.into()))
    }

    pub(crate) fn is_timeout(&self) -> bool {
        matches!(self, Self::Lost(error) if error.kind() == io::ErrorKind::TimedOut)
    }
}
