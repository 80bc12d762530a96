//! The session manager.
//!
//! Locks are taken in this order: a session, the library's slots, a slot's login state, a handle
//! table, the token. No thread holds two sessions.

pub mod about;
mod background;
mod derive;
mod find;
mod generate;
mod handles;
mod library;
mod login;
mod mechanisms;
mod messages;
mod module;
mod objects;
mod operations;
mod prompt;
mod recent;
mod saved;
mod slot;
mod state;
mod table;
mod wrap;

use std::sync::Arc;

use cryptoki_sys::*;
pub use generate::Pair;
pub use library::{Library, Occupant};
pub use mechanisms::{Mechanisms, Parameters, Request};
pub use module::{Module, SessionGuard};
pub use objects::Shown;
pub use operations::{Kind, Running};
pub use prompt::Pin;
pub use slot::Slot;
pub use wrap::Wrapping;

use crate::object::Policy;
use crate::token::{Keys, Who};

/// The application's surrender callback; `false` cancels the call.
pub type Notify = Arc<dyn Fn(CK_SESSION_HANDLE) -> bool + Send + Sync>;

/// No slot ever has it, so a session that does takes a fresh look at its next call.
const NO_EPOCH: u64 = 0;

pub struct Session {
    handle: CK_SESSION_HANDLE,
    slot: Arc<Slot>,
    flags: CK_FLAGS,
    notify: Option<Notify>,
    /// The slot's epoch when `login` and `recent` were last known to be right.
    epoch: u64,
    login: Option<Arc<slot::Login>>,
    recent: Option<Box<recent::Recent>>,
    owns_objects: bool,
    #[allow(clippy::vec_box, reason = "moving one out and back costs a tenth of a short MAC")]
    running: Vec<Box<Running>>,
    /// For a key that wants its PIN again, in a call that has no `Init` to log in after.
    single_use: Option<(CK_OBJECT_HANDLE, operations::Clearance)>,
    /// The operation that last asked for a context-specific login; `None` for `single_use`.
    last_to_ask: Option<Kind>,
    search: Option<Box<find::Search>>,
    sealer: Option<Box<saved::Sealer>>,
    job: Option<Arc<background::Job>>,
    /// Rises to stop a slow generation that another thread runs in this session.
    cancellations: u32,
}

impl Session {
    fn new(
        handle: CK_SESSION_HANDLE,
        slot: Arc<Slot>,
        flags: CK_FLAGS,
        notify: Option<Notify>,
    ) -> Self {
        Self {
            handle,
            slot,
            flags,
            notify,
            epoch: NO_EPOCH,
            login: None,
            recent: None,
            owns_objects: false,
            running: Vec::new(),
            single_use: None,
            last_to_ask: None,
            search: None,
            sealer: None,
            job: None,
            cancellations: 0,
        }
    }

    pub fn slot(&self) -> &Arc<Slot> {
        &self.slot
    }

    pub fn flags(&self) -> CK_FLAGS {
        self.flags
    }

    pub fn state(&self) -> CK_STATE {
        state::session_state(self.who().map(state::Role::of), self.is_read_write())
    }

    fn is_read_write(&self) -> bool {
        self.flags & CKF_RW_SESSION != 0
    }

    fn who(&self) -> Option<&Who> {
        self.login.as_ref().map(|login| &login.who)
    }

    /// The SO holds the master key too, but sees no private object.
    fn user(&self) -> Option<&slot::Login> {
        self.login.as_deref().filter(|login| login.who != Who::Officer)
    }

    fn user_keys(&self) -> Option<&Keys> {
        self.user().map(|user| &user.keys)
    }

    fn policy(&self) -> Policy {
        Policy {
            strict: self.slot.config.strict,
            security_officer: self.who() == Some(&Who::Officer),
        }
    }

    /// Its operations may be half changed, so they are not even dropped.
    fn abandon_call(&mut self) {
        std::mem::forget(std::mem::take(&mut self.running));
        self.search = None;
    }

    #[cold]
    fn follow_slot(&mut self, epoch: u64) {
        self.epoch = epoch;
        self.recent = None;
        let login = self.slot.login();
        if login.as_ref().map(Arc::as_ptr) == self.login.as_ref().map(Arc::as_ptr) {
            return;
        }
        if std::mem::replace(&mut self.login, login).is_some() {
            self.running.retain(|running| !running.is_private());
            (self.search, self.single_use) = (None, None);
        }
        self.sealer = None;
    }
}
