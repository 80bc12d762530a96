//! RSA (RFC 8017).

mod generate;
mod key;
pub(crate) mod parts;

pub(crate) use generate::generate;
pub(crate) use key::{Block, Encryption, Oaep, Pss, RsaKey};
