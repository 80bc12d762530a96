//! An error on the wire.

use cryptoki_sys::*;
use serde::{Deserialize, Serialize};

use crate::engine::code_of;
use crate::error::{Error, Fault};
use crate::text;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Refusal {
    Code(CK_RV, String),
    /// The output needs this many bytes.
    NoRoom(usize),
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        match error.fault() {
            Fault::NoRoom(len) => Self::NoRoom(*len),
            _ => Self::Code(code_of(&error), error.to_string()),
        }
    }
}

impl Refusal {
    pub(crate) fn into_error(self) -> Error {
        match self {
            Self::NoRoom(len) => Fault::NoRoom(len).into(),
            // It would pass for a success.
            Self::Code(CKR_OK, _) => refusal!(CKR_DEVICE_ERROR, "a refusal has no code"),
            Self::Code(code, cause) if cause.contains(char::is_control) => {
                refusal!(code, "{}", text::escape(cause.as_bytes()))
            }
            Self::Code(code, cause) => Fault::Refused { code, cause }.into(),
        }
    }
}
