//! X.509 certificates.

mod certificate;
#[cfg(feature = "postgres")]
mod chain;
mod pkcs7;
#[cfg(feature = "postgres")]
mod public_key;
#[cfg(feature = "postgres")]
mod tls_fields;

pub(crate) use certificate::Certificate;
#[cfg(feature = "postgres")]
pub(crate) use chain::{Roots, Verdict};
pub(crate) use pkcs7::parse_pkcs7;
#[cfg(feature = "postgres")]
pub(crate) use public_key::Scheme;
#[cfg(feature = "postgres")]
pub(crate) use tls_fields::AlternativeName;
