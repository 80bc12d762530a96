//! RSA (RFC 8017).

mod generate;
mod key;
pub(crate) mod parts;
mod rejection;

pub(crate) use generate::generate;
pub(crate) use key::{Block, Encryption, Oaep, Pss, RsaKey};
