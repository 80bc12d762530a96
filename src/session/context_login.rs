//! The login that a key with `CKA_ALWAYS_AUTHENTICATE` wants before each use.

use cryptoki_sys::*;

use super::{Kind, ObjectHandle};
use crate::error::Result;
use crate::object::KeyUse;

/// Where one use of a key stands with that login.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Clearance {
    Granted,
    Awaited,
    /// A call has failed for want of it. GnuTLS then logs in and repeats the call, while others
    /// take the operation for ended and start another; both must work.
    Missed,
}

impl Clearance {
    pub(crate) fn of(key: Option<&KeyUse>) -> Self {
        if key.is_some_and(|key| key.always_authenticates()) {
            Self::Awaited
        } else {
            Self::Granted
        }
    }

    pub(crate) fn grant(&mut self) {
        *self = Self::Granted;
    }

    fn check(&mut self) -> Result<()> {
        if *self != Self::Granted {
            *self = Self::Missed;
            refuse!(CKR_USER_NOT_LOGGED_IN, "the key needs a CKU_CONTEXT_SPECIFIC login");
        }
        Ok(())
    }
}

/// Knows what a `CKU_CONTEXT_SPECIFIC` login would be for. An operation keeps its own clearance.
#[derive(Default)]
pub(crate) struct ContextLogin {
    /// For a call that has no `Init` to log in after, such as `C_UnwrapKey`. It fails first, and
    /// is repeated after the login.
    single_call: Option<(ObjectHandle, Clearance)>,
    /// The operation that asked last; `None` for `single_call`.
    last_to_ask: Option<Kind>,
}

impl ContextLogin {
    pub(crate) fn note_started(&mut self, kind: Kind, clearance: Clearance) {
        if clearance != Clearance::Granted {
            self.last_to_ask = Some(kind);
        }
    }

    pub(crate) fn check_operation(&mut self, kind: Kind, clearance: &mut Clearance) -> Result<()> {
        clearance.check().inspect_err(|_| self.last_to_ask = Some(kind))
    }

    /// Uses up the login that was made for this key.
    pub(crate) fn check_single_call(&mut self, key: ObjectHandle) -> Result<()> {
        if self.single_call.take() == Some((key, Clearance::Granted)) {
            return Ok(());
        }
        self.last_to_ask = None;
        self.single_call.insert((key, Clearance::Awaited)).1.check()
    }

    pub(crate) fn forget_single_call(&mut self) {
        self.single_call = None;
    }

    /// The use that asked last comes first, since an earlier one may have been given up.
    pub(crate) fn awaited<'a>(
        &'a mut self,
        operations: impl Iterator<Item = (Kind, &'a mut Clearance)>,
    ) -> Result<&'a mut Clearance> {
        operations
            .map(|(kind, clearance)| (Some(kind), clearance))
            .chain(self.single_call.as_mut().map(|(_, clearance)| (None, clearance)))
            .filter(|(_, clearance)| **clearance != Clearance::Granted)
            .min_by_key(|(asker, _)| *asker != self.last_to_ask)
            .map(|(_, clearance)| clearance)
            .ok_or_else(|| refusal!(CKR_OPERATION_NOT_INITIALIZED, "no operation awaits a login"))
    }
}
