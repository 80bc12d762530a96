//! Safe, owned wrappers over the cryptographic libraries. Nothing here knows PKCS #11.

#[allow(unsafe_code)]
pub mod aws_lc;
pub mod der;
mod direction;
mod error;
pub mod hash;
pub mod hmac;
pub mod key_info;
mod length;
pub mod public_key;
pub mod random;
pub mod seal;
pub mod shake;
pub mod symmetric;

pub use self::aws_lc::kdf;
pub use self::error::{Error, Result};
pub use crate::os::{Secret, wipe};
