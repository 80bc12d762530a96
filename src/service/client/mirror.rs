//! What an application has, and is to get back on another server or after `fork`: its sessions,
//! its logins and its handles to token objects.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use cryptoki_sys::*;

use super::signing::Signing;
use crate::engine::{ObjectHandle, ObjectName, SessionHandle};
use crate::os::{Locked, Queue};
use crate::token::Ticket;

/// Above those of the profile objects. No handle comes twice in a process.
static NEXT_HANDLE: AtomicU64 = AtomicU64::new(1024);

pub(super) fn new_handle() -> CK_ULONG {
    NEXT_HANDLE.fetch_add(1, Relaxed) as CK_ULONG
}

#[derive(Default)]
pub(super) struct Mirror {
    sessions: BTreeMap<SessionHandle, Session>,
    slots: HashMap<CK_SLOT_ID, Slot>,
    /// Rises with each change that could make an `Init` fail which has succeeded before.
    changes: u64,
}

pub(super) struct Session {
    pub(super) slot: CK_SLOT_ID,
    pub(super) flags: CK_FLAGS,
    pub(super) signing: Signing,
    /// Taken while a held-back `Init` is on its way, which no later call may overtake.
    pub(super) sending: Arc<Queue>,
}

/// One incarnation of a token. It outlasts the sessions, as public handles do.
pub(super) struct Slot {
    pub(super) incarnation: i64,
    pub(super) login: Option<Arc<Login>>,
    /// Counts the ends of logins, so that a late reply brings none back.
    pub(super) logouts: u64,
    sessions: usize,
    handles: HashMap<ObjectName, ObjectHandle>,
    names: HashMap<ObjectHandle, ObjectName>,
}

pub(super) struct Login {
    pub(super) user_type: CK_USER_TYPE,
    pub(super) name: Vec<u8>,
    /// `None` if the server had the PIN.
    pub(super) ticket: Option<Locked<Ticket>>,
}

impl Mirror {
    pub(super) fn sessions(&self) -> impl Iterator<Item = (SessionHandle, &Session)> {
        self.sessions.iter().map(|(handle, session)| (*handle, session))
    }

    pub(super) fn session(&mut self, handle: SessionHandle) -> Option<&mut Session> {
        self.sessions.get_mut(&handle)
    }

    pub(super) fn slot_of(&mut self, session: SessionHandle) -> Option<&mut Slot> {
        self.slots.get_mut(&self.sessions.get(&session)?.slot)
    }

    pub(super) fn incarnations(&self) -> impl Iterator<Item = (CK_SLOT_ID, i64)> {
        self.slots.iter().map(|(id, slot)| (*id, slot.incarnation))
    }

    pub(super) fn changes(&self) -> u64 {
        self.changes
    }

    pub(super) fn note_change(&mut self) {
        self.changes += 1;
    }

    pub(super) fn open(
        &mut self,
        slot: CK_SLOT_ID,
        flags: CK_FLAGS,
        incarnation: i64,
    ) -> SessionHandle {
        if self.slots.get(&slot).is_some_and(|known| known.incarnation != incarnation) {
            self.sessions.retain(|_, session| session.slot != slot);
            self.slots.remove(&slot);
        }
        let (handles, names) = Default::default();
        let new = Slot { incarnation, login: None, logouts: 0, sessions: 0, handles, names };
        self.slots.entry(slot).or_insert(new).sessions += 1;
        let handle = SessionHandle(new_handle());
        self.sessions.insert(
            handle,
            Session { slot, flags, signing: Signing::default(), sending: Queue::new(1).into() },
        );
        handle
    }

    /// Gives the handles that end with the login, if this was its last session.
    pub(super) fn close(&mut self, session: SessionHandle) -> Vec<ObjectHandle> {
        self.note_change();
        let slot = self.sessions.remove(&session).and_then(|it| self.slots.get_mut(&it.slot));
        let Some(slot) = slot else { return Vec::new() };
        slot.sessions -= 1;
        if slot.sessions == 0 { slot.log_out() } else { Vec::new() }
    }
}

impl Slot {
    /// Gives the handles that end with the login.
    pub(super) fn log_out(&mut self) -> Vec<ObjectHandle> {
        (self.login, self.logouts) = (None, self.logouts + 1);
        let private = self.handles.extract_if(|name, _| name.is_private);
        let ended = Vec::from_iter(private.map(|(_, handle)| handle));
        self.names.retain(|_, name| !name.is_private);
        ended
    }

    pub(super) fn name_of(&self, handle: ObjectHandle) -> Option<ObjectName> {
        self.names.get(&handle).copied()
    }

    pub(super) fn handle_for(&mut self, name: ObjectName) -> ObjectHandle {
        let handle = *self.handles.entry(name).or_insert_with(|| ObjectHandle(new_handle()));
        self.names.insert(handle, name);
        handle
    }

    pub(super) fn forget(&mut self, handle: ObjectHandle) {
        self.names.remove(&handle).map(|name| self.handles.remove(&name));
    }
}
