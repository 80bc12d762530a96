//! Safe wrappers over AWS-LC. Every call into it is in this folder.

pub(crate) mod aead;
pub(crate) mod aead_cipher;
mod allocator;
mod arguments;
pub(crate) mod block;
pub(crate) mod chacha20;
mod compare;
pub(crate) mod dsa;
pub(crate) mod ec;
pub(crate) mod ed25519;
mod fork_gate;
pub(crate) mod kdf;
pub(crate) mod key_wrap;
pub(crate) mod linked;
pub(crate) mod ml_dsa;
pub(crate) mod ml_kem;
pub(crate) mod number;
mod owned;
mod p192;
pub(crate) mod pem_cipher;
mod pkey;
pub(crate) mod poly1305;
pub(crate) mod rsa;
mod status;
pub(crate) mod stream;
pub(crate) mod x25519;
pub(crate) mod x509;

pub(crate) use compare::equal_in_constant_time;
pub(crate) use fork_gate::use_locks;
pub use owned::Owned;
pub use status::check;

/// Has the library detect the processor's features, without which it runs its slowest code.
pub(crate) fn init() {
    aws_lc_sys::init();
}
