//! Tests that walk the whole mechanism table, so that a new row is covered as it is added.

pub mod cases;
mod des_derivation;
mod dh_parameters;
mod dsa_parameters;
mod flags;
mod listing;
mod parts;
mod shake;
mod tls;
mod trace;
