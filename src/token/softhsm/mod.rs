//! Tokens in the format of SoftHSM 2's file back end.
//!
//! An [`Original`] is one such token's folder, which is only ever read. [`WithOriginals`] lists
//! those of a token folder beside Jeton's own, each as a [`Preview`] until its first login.

mod catalog;
mod conversion;
mod header;
pub(super) mod master_key;
mod object;
mod object_file;
mod original;
mod preview;

pub(super) use catalog::WithOriginals;
pub use header::Header;
pub use master_key::Key;
pub(crate) use master_key::PinBlob;
pub(crate) use object::Translated;
pub use object::{Target, translate};
pub(crate) use original::{Original, token_folders};
pub(super) use preview::Preview;
