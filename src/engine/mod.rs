//! All that an application can ask of Jeton, over plain typed values.

#[macro_use]
mod front;
#[macro_use]
mod api;

mod current_call;
mod faults;
mod functions;
mod hook;
mod info;
mod invocation;
mod local;
mod outcome;
#[cfg(test)]
mod rights_tests;
mod served;
mod softhsm;
#[cfg(test)]
pub(crate) mod testing;
mod trace;

pub(crate) use api::{Engine, Options};
pub(crate) use current_call::CurrentCall;
pub(crate) use faults::Faulty;
pub(crate) use info::{LIBRARY_DESCRIPTION, library_info, release, slot_description};
pub(crate) use local::Local;
pub(crate) use outcome::log_outcome;
pub(crate) use softhsm::SoftHsm;
pub(crate) use trace::Logged;

pub use crate::error::code_name;
pub(crate) use crate::error::code_of;
pub(crate) use crate::session::{
    Call, Changes, Kind, MessagePart, MessageResult, Notify, ObjectHandle, ObjectName, Pair, Pin,
    Position, Request, SessionHandle, Wrapping, is_profile,
};
