//! The calls of a session that has an audit trail. Each does what it does without, and is recorded.

mod calls;
mod names;
mod revocable;
mod steps;

pub(crate) use calls::{Subject, call, call_with_output, refused, restore, set_attributes};
pub(crate) use steps::{
    absorb, digest_key, finish, message, refused_start, transform, transform_with, verify,
};
