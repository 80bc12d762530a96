//! Secret keys.

mod kinds;
mod material;
mod prepared;

pub use self::kinds::{KINDS, secret_kind};
pub use self::material::{Source, conceals_hash_of, material, requested_len};
pub use self::prepared::{aes, block_cipher};
