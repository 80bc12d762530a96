//! Safe, owned wrappers over the cryptographic libraries. Nothing here knows PKCS #11.

/// The name of a function that AWS-LC has but `aws-lc-sys` does not declare. It holds the pinned
/// version, so another version fails to link until the declarations have been checked again.
macro_rules! unlisted_symbol {
    ($($part:literal),+) => {
        concat!("aws_lc_0_48_0_", $($part),+)
    };
}

#[allow(unsafe_code)]
pub mod aws_lc;
#[allow(unsafe_code)]
pub mod formats;
pub mod hash;
pub mod hmac;
#[allow(unsafe_code)]
pub mod kdf;
pub mod public_key;
pub mod random;
pub mod seal;
pub mod shake;
pub mod symmetric;

pub use crate::os::{Secret, wipe};

pub type Result<T, E = Error> = std::result::Result<T, E>;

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
