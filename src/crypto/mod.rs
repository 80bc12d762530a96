//! Safe, owned wrappers over the cryptographic libraries. Nothing here knows PKCS #11.

#[allow(unsafe_code)]
pub mod aws_lc;
pub(crate) mod der;
mod direction;
mod error;
pub mod hash;
pub mod hmac;
pub(crate) mod key_info;
mod length;
pub(crate) mod public_key;
pub mod random;
pub mod seal;
pub(crate) mod shake;
pub(crate) mod symmetric;

pub(crate) use self::aws_lc::kdf;
pub use self::error::Error;
pub(crate) use self::error::Result;
pub use crate::os::{Secret, wipe};
