//! The session manager.
//!
//! An [`Application`] has sessions and, for each token that it uses, a [`Slot`] with the login and
//! the handles. The tokens themselves belong to the process.
//!
//! Locks are taken in this order: a session, the application's slots, a slot's login state, a
//! handle table, the token. No thread holds two sessions.

mod access;
mod application;
mod attributes;
pub(crate) mod audited;
mod caller;
mod client;
mod context_login;
mod key_use;
pub(crate) mod keys;
mod objects;
mod operations;
mod record;
mod slot;
mod values;

pub(crate) use application::init_token::{create_token, init_token};
pub(crate) use application::{Application, Occupant, Slots, audited_pins, key_pairs, login};
pub(crate) use attributes::read_attributes;
use cryptoki_sys::{CK_FLAGS, CKF_FIND_OBJECTS};
pub(crate) use objects::{ObjectName, is_profile};
pub(crate) use slot::Slot;
pub(crate) use values::*;

use self::caller::Caller;
use self::key_use::KeyAccess;
use self::keys::PendingKeys;
use self::objects::Objects;
use self::operations::Operations;

pub(crate) struct Session {
    pub(crate) caller: Caller,
    pub(crate) objects: Objects,
    pub(crate) operations: Operations,
    pending: PendingKeys,
}

impl Session {
    fn new(caller: Caller) -> Self {
        let (objects, operations, pending) = Default::default();
        Self { caller, objects, operations, pending }
    }

    /// For calls that use a key without running an operation.
    pub(crate) fn key_access(&mut self) -> KeyAccess<'_> {
        self.operations.key_access(&self.caller, &mut self.objects)
    }

    /// Ends the operations that have any of the flags, and the search likewise.
    fn cancel(&mut self, flags: CK_FLAGS) {
        self.operations.cancel(flags);
        if flags & CKF_FIND_OBJECTS != 0 {
            self.objects.drop_search();
        }
    }

    /// Lets go of all that a change to an object or to the login may have outdated.
    #[cold]
    fn follow_slot(&mut self, epoch: u64) {
        self.objects.forget_recent();
        self.operations.forget_spare();
        let was_logged_in = self.caller.login().is_some();
        if self.caller.follow_slot(epoch) {
            self.operations.forget_sealing_key();
            if was_logged_in {
                self.operations.end_private();
                self.objects.drop_search();
            }
        }
        if let Some(access) = self.caller.access() {
            self.operations.end_forbidden(access);
        }
    }

    /// In a child of `fork`, for a session that a thread of the parent was in.
    fn abandon_call(&mut self) {
        self.operations.abandon();
        self.caller.abandon_record();
        self.objects.drop_search();
    }
}
