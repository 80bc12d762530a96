//! X.509 certificates.

mod certificate;
#[cfg(feature = "postgres")]
mod chain;
mod pkcs7;
#[cfg(feature = "postgres")]
mod public_key;

pub use certificate::{AlternativeName, Certificate};
#[cfg(feature = "postgres")]
pub use chain::{Roots, Verdict};
pub use pkcs7::parse_pkcs7;
#[cfg(feature = "postgres")]
pub use public_key::Scheme;
