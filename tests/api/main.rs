//! Tests of the built `libjeton.so`, through its C API. See `docs/testing.md`.

// Calling a C API is unsafe throughout, and many tests break its contract on purpose.
#![allow(unsafe_code, clippy::undocumented_unsafe_blocks)]

#[macro_use]
pub mod support;

mod config;
mod derivation;
mod edwards;
mod every_function;
mod fail_rules;
mod faults;
mod fixture;
mod interfaces;
mod linkage;
mod log;
mod mechanism_table;
mod objects;
mod post_quantum;
mod public_key;
mod reconnection;
mod sessions;
mod sp800_108;
mod symmetric;
mod tokens;
mod trace;
