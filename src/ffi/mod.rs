//! The C boundary: pointers become slices and typed values, and errors become `CK_RV`.

#[macro_use]
mod barrier;

mod background;
mod buffer;
mod ciphers;
pub(crate) mod client;
pub mod codes;
mod digests;
mod engines;
mod general;
mod interfaces;
mod keys;
mod last_cause;
pub(crate) mod memory;
mod messages;
mod mutex;
mod objects;
mod operation;
pub(crate) mod params;
mod report;
mod sessions;
mod signatures;
mod slots;
pub mod template;

use engines::engine;
pub use engines::speak_softhsm;
