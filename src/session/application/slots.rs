//! The slots as one application knows them, and what it has been told of them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use cryptoki_sys::*;
use parking_lot::Mutex;

use crate::error::Result;
use crate::log::{self, Level};
use crate::mechanism::Enabled;
use crate::session::Slot;
use crate::store::SlotId;
use crate::token::{self, Tokens};

/// It lasts from `C_Initialize` to `C_Finalize`.
pub(crate) struct Slots {
    tokens: Arc<Tokens>,
    mechanisms: Enabled,
    may_start_threads: bool,
    state: Mutex<State>,
}

pub(super) type OpenSlots = BTreeMap<SlotId, Arc<Slot>>;

#[derive(Default)]
struct State {
    /// As the application was last told; `None` until the catalogue has been readable.
    listed: Option<Vec<SlotId>>,
    blank: Option<SlotId>,
    /// A slot stays valid after its token has gone.
    ever_listed: BTreeSet<SlotId>,
    /// The occupied slots, as far as events have reported them.
    reported: BTreeSet<SlotId>,
    /// Reported slots whose token has gone since, though another may be there now.
    vacated: BTreeSet<SlotId>,
    last_seen: BTreeMap<SlotId, LastSeen>,
    /// After `C_Finalize`, a call that is still under way must open nothing.
    has_ended: bool,
}

impl State {
    /// Returns whether a token was open in the slot.
    fn vacate(&mut self, open: &mut OpenSlots, id: SlotId) -> bool {
        let was_open = open.remove(&id).is_some();
        if was_open && self.reported.contains(&id) {
            self.vacated.insert(id);
        }
        was_open
    }
}

pub(crate) enum Occupant {
    Token(Arc<Slot>),
    /// A token that waits for `C_InitToken`.
    Blank,
    None,
}

/// What the application has been told is in a slot, and so what it means to initialise there.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum LastSeen {
    Blank,
    Token {
        serial: [u8; 16],
    },
    /// It has named the slot without looking, or has been told that its token has changed.
    AnyToken,
}

impl LastSeen {
    pub(crate) fn of(slot: &Slot) -> Self {
        Self::Token { serial: slot.token().identity().serial }
    }

    pub(crate) fn covers(self, slot: &Slot) -> bool {
        self == Self::AnyToken || self == Self::of(slot)
    }
}

impl Slots {
    pub(crate) fn new(tokens: Arc<Tokens>, mechanisms: Enabled, may_start_threads: bool) -> Self {
        let slots = Self { tokens, mechanisms, may_start_threads, state: Mutex::default() };
        // The store may come back; until then each call that needs it reports why it cannot.
        if let Err(error) = slots.list_slots(true) {
            log::write(Level::Error, format_args!("the tokens cannot be listed: {error}"));
        }
        slots
    }

    pub(crate) fn tokens(&self) -> &Tokens {
        &self.tokens
    }

    pub(crate) fn mechanisms(&self) -> &Enabled {
        &self.mechanisms
    }

    pub(crate) fn may_start_threads(&self) -> bool {
        self.may_start_threads
    }

    /// For the application. The blank slot comes last.
    pub(crate) fn slot_ids(&self, look_again: bool) -> Result<Vec<SlotId>> {
        let ids = self.list_slots(look_again)?;
        if let Some(blank) = ids.last().filter(|_| self.tokens.config.blank_slot) {
            self.state.lock().last_seen.entry(*blank).or_insert(LastSeen::Blank);
        }
        Ok(ids)
    }

    fn list_slots(&self, look_again: bool) -> Result<Vec<SlotId>> {
        if !look_again && let Some(listed) = &self.state.lock().listed {
            return Ok(listed.clone());
        }
        let mut ids = self.tokens.catalog.slots()?;
        let mut state = self.state.lock();
        if state.listed.is_none() {
            state.reported = ids.iter().copied().collect();
        }
        state.blank = self.tokens.config.blank_slot.then(|| token::lowest_free_slot(&ids));
        if let Some(blank) = state.blank {
            ids.push(blank);
            // The token that was shown there has gone.
            state.last_seen.entry(blank).and_modify(|last_seen| *last_seen = LastSeen::Blank);
        }
        state.ever_listed.extend(&ids);
        state.listed = Some(ids.clone());
        Ok(ids)
    }

    /// A slot whose token has come or gone since it was last reported.
    pub(super) fn next_event(&self) -> Result<Option<SlotId>> {
        self.list_slots(false)?;
        let occupied: BTreeSet<_> = self.tokens.catalog.slots()?.into_iter().collect();
        let mut state = self.state.lock();
        let changed = occupied.symmetric_difference(&state.reported).next().copied();
        let Some(id) = changed.or_else(|| state.vacated.first().copied()) else { return Ok(None) };
        state.vacated.remove(&id);
        if changed.is_some() && !state.reported.remove(&id) {
            state.reported.insert(id);
            state.ever_listed.insert(id);
        }
        if let Some(last_seen @ LastSeen::Token { .. }) = state.last_seen.get_mut(&id) {
            *last_seen = LastSeen::AnyToken;
        }
        Ok(Some(id))
    }

    pub(crate) fn has_listed(&self, id: CK_SLOT_ID) -> bool {
        SlotId::new(id).is_ok_and(|id| self.state.lock().ever_listed.contains(&id))
    }

    pub(crate) fn note_seen(&self, id: CK_SLOT_ID, occupant: &Occupant) {
        let last_seen = match occupant {
            Occupant::Token(slot) => LastSeen::of(slot),
            Occupant::Blank | Occupant::None => LastSeen::Blank,
        };
        if let Ok(id) = SlotId::new(id) {
            self.state.lock().last_seen.insert(id, last_seen);
        }
    }

    /// An application that has never looked goes by the slots as they were last listed.
    pub(super) fn last_seen(&self, id: CK_SLOT_ID) -> LastSeen {
        let Ok(id) = SlotId::new(id) else { return LastSeen::AnyToken };
        let state = self.state.lock();
        let listed = if state.blank == Some(id) { LastSeen::Blank } else { LastSeen::AnyToken };
        state.last_seen.get(&id).copied().unwrap_or(listed)
    }

    /// The application's own new token is no event.
    pub(super) fn note_created(&self, id: SlotId, made: LastSeen) {
        let mut state = self.state.lock();
        state.last_seen.insert(id, made);
        state.reported.insert(id);
        state.vacated.remove(&id);
    }

    pub(super) fn end(&self) {
        self.state.lock().has_ended = true;
    }

    /// Opens what is in the slot now. `stale` was there, and has been deleted or replaced.
    pub(super) fn open(
        &self,
        open: &Mutex<OpenSlots>,
        id: CK_SLOT_ID,
        stale: Option<&Slot>,
    ) -> Result<Occupant> {
        let invalid = || refusal!(CKR_SLOT_ID_INVALID, "there is no slot {id}");
        let id = SlotId::new(id).map_err(|_| invalid())?;
        let opened = self.tokens.open(id);
        // Dropping a token can wait for its files. `opened` and `stale` outlive this lock.
        let (mut open, mut state) = (open.lock(), self.state.lock());
        ensure!(!state.has_ended, CKR_CRYPTOKI_NOT_INITIALIZED, "C_Finalize has just been called");
        // Another thread has been quicker.
        if let Some(slot) = open.get(&id).cloned()
            && stale.is_none_or(|stale| stale.instance() != slot.instance())
        {
            return Ok(Occupant::Token(slot));
        }
        match opened {
            Ok(token) => {
                let (config, mechanisms) = (self.tokens.config.clone(), self.mechanisms.clone());
                let slot = Arc::new(Slot::new(id, token, config, mechanisms));
                state.vacate(&mut open, id);
                open.insert(id, slot.clone());
                Ok(Occupant::Token(slot))
            }
            Err(error) if error.is_gone() => {
                let was_open = state.vacate(&mut open, id);
                if state.blank == Some(id) {
                    Ok(Occupant::Blank)
                } else if was_open || state.ever_listed.contains(&id) {
                    state.ever_listed.insert(id);
                    Ok(Occupant::None)
                } else {
                    Err(invalid())
                }
            }
            Err(error) => Err(error),
        }
    }
}
