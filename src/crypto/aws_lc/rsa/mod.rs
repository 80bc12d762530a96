//! RSA (RFC 8017).

mod generate;
mod key;
pub mod parts;

pub use generate::generate;
pub use key::{Block, Encryption, Oaep, Pss, RsaKey};
