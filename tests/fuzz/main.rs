//! The bodies of the fuzz targets. As a test, this runs each on its seeds and on seeded changes
//! to them; `fuzz/` builds the same code as a library for libFuzzer. See `docs/testing.md`.

// Calling a C API is unsafe throughout.
#![allow(unsafe_code, clippy::undocumented_unsafe_blocks)]

#[macro_use]
pub mod support;

#[allow(dead_code)]
#[path = "../api/mechanism_table/cases.rs"]
mod cases;

mod attributes;
pub mod calls;
mod conversations;
pub mod driver;
mod input;
mod keys;
mod layouts;
pub mod parameters;
pub mod parsers;
mod relay;
pub mod saved_state;
pub mod service;
pub mod stored;
mod tampering;

/// A fuzz target. A finding is a panic.
pub trait Target {
    /// Runs once in a process, in a sandbox, before `C_Initialize`.
    fn new() -> Self;

    /// Valid inputs, to start from.
    fn seeds(&self) -> Vec<Vec<u8>>;

    /// Says whether the input was accepted, which shows that the seeds get past the first checks.
    fn run(&mut self, input: &[u8]) -> bool;
}
