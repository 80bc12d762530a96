//! Reads the tokens of SoftHSM 2's file back end. Nothing here touches a file.

mod header;
mod master_key;
mod object;
mod object_file;

pub use header::Header;
pub(crate) use header::MAKE;
pub use master_key::Key;
pub(crate) use master_key::PinBlob;
pub(crate) use object::Translated;
pub use object::translate;
