//! What can go wrong with the place where a token is kept.

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("{0}")]
    Full(String),
    #[error("{0}")]
    ReadOnly(String),
    #[error("{0}")]
    Exists(String),
    /// The token has been deleted.
    #[error("{0}")]
    Gone(String),
    /// It is no token, or one of a newer format.
    #[error("{0}")]
    Unrecognized(String),
    /// A part of the file is ruined, and others may be sound.
    #[error("{0}")]
    Damaged(String),
    #[error("{0}")]
    OutOfMemory(String),
    #[error("{0}")]
    Failed(String),
}
