//! All that an application can ask of Jeton, over plain typed values.

#[macro_use]
mod front;

mod api;
mod info;
mod local;
mod softhsm;
#[cfg(test)]
pub(crate) mod testing;

pub(crate) use api::{Engine, Options};
pub(crate) use info::{LIBRARY_DESCRIPTION, release, slot_description};
pub(crate) use local::Local;
pub(crate) use softhsm::SoftHsm;

pub(crate) use crate::session::{
    Call, Changes, Kind, MessagePart, MessageResult, Notify, ObjectHandle, Pair, Position, Request,
    SessionHandle, Wrapping,
};
