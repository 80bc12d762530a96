//! What a server answers.

use cryptoki_sys::*;
use serde::{Deserialize, Serialize};

use super::info;
use super::refusal::Refusal;
use crate::bounded::at_most;
use crate::engine::{ObjectHandle, ObjectName, SessionHandle};
use crate::limits::{ADDITIONAL_KEYS, SERVED_HANDLES, TEMPLATE_ATTRIBUTES};
use crate::object::Attributes;

#[derive(Serialize, Deserialize)]
pub(crate) struct Reply<'a> {
    pub(crate) result: Result<Answer, Refusal>,
    /// What goes into the caller's buffer, or a login's ticket.
    #[serde(with = "serde_bytes")]
    pub(crate) output: &'a [u8],
    /// For each place in the parameters, what the token has written there.
    #[serde(deserialize_with = "at_most::<2, _, _>")]
    pub(crate) written_bytes: Vec<Option<Vec<u8>>>,
    #[serde(deserialize_with = "at_most::<ADDITIONAL_KEYS, _, _>")]
    pub(crate) written_handles: Vec<Option<Named>>,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Answer {
    Nothing,
    Number(CK_ULONG),
    Numbers(#[serde(deserialize_with = "at_most::<SERVED_HANDLES, _, _>")] Vec<CK_ULONG>),
    SlotInfo(#[serde(with = "info::Slot")] CK_SLOT_INFO),
    TokenInfo(#[serde(with = "info::Token")] CK_TOKEN_INFO),
    MechanismInfo(#[serde(with = "info::Mechanism")] CK_MECHANISM_INFO),
    SessionInfo(#[serde(with = "info::Session")] CK_SESSION_INFO),
    /// The incarnation tells the session's token from any that later takes its slot.
    Session {
        handle: SessionHandle,
        incarnation: i64,
    },
    Objects(#[serde(deserialize_with = "at_most::<{ 2 * SERVED_HANDLES }, _, _>")] Vec<Named>),
    Readings(#[serde(deserialize_with = "at_most::<TEMPLATE_ATTRIBUTES, _, _>")] Vec<Reading>),
    Description(Attributes),
}

/// An object's handle in this application, and what finds the object again in a later one.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Named {
    pub(crate) handle: ObjectHandle,
    /// `None` unless it is a token object.
    pub(crate) name: Option<ObjectName>,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Reading {
    /// With the one attribute.
    Value(Attributes),
    Sensitive,
    Absent,
}
