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
pub mod der;
mod error;
#[allow(unsafe_code)]
pub mod formats;
pub mod hash;
pub mod hmac;
#[allow(unsafe_code)]
pub mod kdf;
pub mod key_info;
pub mod public_key;
pub mod random;
pub mod seal;
pub mod shake;
pub mod symmetric;

pub use self::error::{Error, Result};
pub use crate::os::{Secret, wipe};
