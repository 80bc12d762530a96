//! Safe wrappers over AWS-LC. Every call into it is in this folder.

pub mod aead;
pub mod aead_cipher;
mod allocator;
mod arguments;
pub mod block;
pub mod chacha20;
mod compare;
pub mod ec;
pub mod ed25519;
mod fork_gate;
pub mod kdf;
pub mod key_wrap;
pub mod legacy_cipher;
pub mod linked;
pub mod ml_dsa;
pub mod ml_kem;
pub mod number;
mod owned;
mod pkey;
pub mod poly1305;
pub mod rsa;
mod status;
pub mod stream;
pub mod x25519;
pub mod x509;

pub use compare::equal_in_constant_time;
pub use fork_gate::{use_generator, use_locks};
pub use owned::Owned;
pub use status::check;

/// Has the library detect the processor's features, without which it runs its slowest code.
pub fn init() {
    aws_lc_sys::init();
}
