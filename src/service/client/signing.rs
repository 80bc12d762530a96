//! Makes a signature cost one round trip. Once a session has signed with a key and a mechanism,
//! the same `Init` is held back and sent with the next call, and the length is known.

use std::sync::Arc;

use crate::crypto::Secret;
use crate::engine::ObjectHandle;

#[derive(PartialEq)]
pub(super) struct Init {
    /// A frame with the mechanism and its parameters.
    pub(super) mechanism: Secret,
    pub(super) key: ObjectHandle,
    /// The application's count of changes when it was made.
    pub(super) changes: u64,
}

#[derive(Default)]
pub(super) enum Signing {
    #[default]
    Unknown,
    /// The server has the `Init`.
    Running(Arc<Init>),
    /// It has given a signature of this length, and no other runs.
    Ended(Arc<Init>, usize),
    HeldBack(Arc<Init>, usize),
}

impl Signing {
    /// Returns whether the server need not be asked yet.
    pub(super) fn hold_back(&mut self, init: &Init) -> bool {
        match self {
            Self::Ended(earlier, len) if **earlier == *init => {
                *self = Self::HeldBack(earlier.clone(), *len);
                true
            }
            _ => false,
        }
    }

    pub(super) fn known_len(&self) -> Option<usize> {
        if let Self::HeldBack(_, len) = self { Some(*len) } else { None }
    }

    /// The `Init` that must go with the call that is about to be sent.
    pub(super) fn release(&mut self) -> Option<Arc<Init>> {
        let Self::HeldBack(init, _) = self else { return None };
        let init = init.clone();
        *self = Self::Running(init.clone());
        Some(init)
    }

    /// `len` is that of the signature, if there is one.
    pub(super) fn end(&mut self, len: Option<usize>) {
        *self = match (std::mem::take(self), len) {
            (Self::Running(init), Some(len)) => Self::Ended(init, len),
            _ => Self::Unknown,
        };
    }
}
