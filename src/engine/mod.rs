//! All that an application can ask of Jeton, over plain typed values.

mod api;
mod info;
mod local;
#[cfg(test)]
pub mod testing;

pub use api::{Engine, Options};
pub use info::{LIBRARY_DESCRIPTION, library_info, release, slot_description};
pub use local::Local;

pub use crate::session::{
    Call, Changes, Kind, MessagePart, MessageResult, Notify, ObjectHandle, Pair, Pin, Position,
    Request, SessionHandle, Wrapping,
};
