//! Secret keys.

mod kinds;
mod material;
mod prepared;

pub use self::kinds::{KINDS, secret_kind};
pub(crate) use self::material::{
    Source, conceals_hash_of, correct_parity, is_zero_fill, material, requested_len,
};
pub(crate) use self::prepared::{aes, block_cipher};
