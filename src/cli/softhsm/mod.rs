//! Reads the tokens of SoftHSM 2's file back end. Nothing here touches a file.

mod header;
mod master_key;
mod object;
mod object_file;

pub use header::{Header, MAKE};
pub use master_key::{Key, PinBlob};
pub use object::{Translated, translate};
