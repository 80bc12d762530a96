//! Jeton, a PKCS #11 3.2 software token.
//!
//! The supported interfaces are the C API of `libjeton.so` and the `jeton` command. The Rust items
//! here exist for that command's `main` and for the tests, and may change in any release.

#![warn(unreachable_pub)]

#[macro_use]
mod error;

mod audit;
mod bounded;
mod engine;
mod heap;
mod session;
mod text;

#[doc(hidden)]
#[macro_use]
pub mod cli;
#[doc(hidden)]
pub mod codec;
#[doc(hidden)]
pub mod config;
#[doc(hidden)]
pub mod crypto;
#[allow(unsafe_code)]
#[doc(hidden)]
pub mod ffi;
#[doc(hidden)]
pub mod limits;
#[doc(hidden)]
pub mod log;
#[doc(hidden)]
pub mod mechanism;
#[doc(hidden)]
pub mod object;
#[allow(unsafe_code)]
#[doc(hidden)]
pub mod os;
#[doc(hidden)]
pub mod service;
#[doc(hidden)]
pub mod softhsm_util;
#[doc(hidden)]
pub mod store;
#[doc(hidden)]
pub mod token;
