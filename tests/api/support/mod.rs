//! What the tests stand on. `use crate::support::*` brings in all of it, and the standard's names.
//!
//! ```ignore
//! #[test]
//! fn a_key_outlives_its_process() {
//!     with_token(|token| {
//!         let key = token.create(&secret_key(CKK_GENERIC_SECRET, &[7; 32]).with(CKA_TOKEN, true))?;
//!         let mac = token.sign(CKM_SHA256_HMAC, key, b"data")?;
//!         token.sign_final().fails(CKR_OPERATION_NOT_INITIALIZED);
//!         elsewhere(mac, |mac| {
//!             let token = Token::open();
//!             let key = token.find_one(&template![CKA_CLASS => CKO_SECRET_KEY]);
//!             token.verify(CKM_SHA256_HMAC, key, b"data", &mac)
//!         })
//!     });
//! }
//! ```

#[macro_use]
mod module;
#[macro_use]
mod template;

mod keys;
mod mechanism;
mod objects;
mod operations;
mod outcome;
mod output;
mod postgres;
mod process;
mod sandbox;
mod service;
mod session;
mod slot;

pub use std::ptr::{null, null_mut};

pub use cryptoki_sys::*;

pub use self::keys::*;
pub use self::mechanism::*;
pub use self::module::*;
pub use self::outcome::*;
pub use self::output::*;
pub use self::process::*;
pub use self::sandbox::*;
pub use self::service::*;
pub use self::session::*;
pub use self::slot::*;
pub use self::template::*;
pub use jeton::ffi::codes::name as rv_name;

pub type Handle = CK_OBJECT_HANDLE;

/// Decodes hexadecimal text, ignoring white space.
#[track_caller]
pub fn unhex(text: &str) -> Vec<u8> {
    hex::decode(text.split_whitespace().collect::<String>()).expect("hexadecimal text")
}

/// The same arbitrary bytes for the same seed.
pub fn seeded_bytes(seed: u64, count: usize) -> Vec<u8> {
    let mut bytes = vec![0; count];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

pub fn contains(haystack: &[u8], needle: &[u8]) -> bool {
    haystack.windows(needle.len()).any(|window| window == needle)
}

/// The text of a blank-padded field.
#[track_caller]
pub fn unpad(field: &[u8]) -> &str {
    str::from_utf8(field).expect("UTF-8 text").trim_end_matches(' ')
}

/// An input pointer as the C API declares it, without `const`.
pub fn ptr<T>(items: &[T]) -> *mut T {
    items.as_ptr().cast_mut()
}

pub fn len<T>(items: &[T]) -> CK_ULONG {
    items.len() as CK_ULONG
}
