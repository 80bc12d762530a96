//! How a cryptographic call fails.

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The input is at fault. The mechanism knows which of the standard's codes that calls for.
    #[error("{0}")]
    Invalid(&'static str),
    #[error("the cryptographic library failed to {0}")]
    Failed(&'static str),
    #[error("there is not enough memory to {0}")]
    OutOfMemory(&'static str),
    #[error("the operation was cancelled")]
    Cancelled,
}

impl From<crate::heap::Exhausted> for Error {
    fn from(_: crate::heap::Exhausted) -> Self {
        Self::OutOfMemory("hold a copy of the input")
    }
}

/// Readers give `None` for bad input, so this comes only from writing.
impl From<der::Error> for Error {
    fn from(_: der::Error) -> Self {
        Self::Failed("encode DER")
    }
}
