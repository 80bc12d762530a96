//! What exists between `C_Initialize` and `C_Finalize`: the configuration and the slots.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use cryptoki_sys::*;
use parking_lot::Mutex;

use super::{Mechanisms, Slot};
use crate::config::Config;
use crate::error::Result;
use crate::log::{self, Level};
use crate::store::{Catalog, MAX_SLOT_ID, SlotId, Store};
use crate::token::{self, Token};

pub struct Library {
    pub config: Arc<Config>,
    pub mechanisms: Mechanisms,
    pub catalog: Box<dyn Catalog>,
    pub may_start_threads: bool,
    /// A child of `fork` may initialise the library anew.
    pub(super) process: u32,
    slots: Mutex<Slots>,
}

#[derive(Default)]
struct Slots {
    /// As the application was last told; `None` until the catalogue has been readable.
    listed: Option<Vec<SlotId>>,
    blank: Option<SlotId>,
    /// A slot stays valid after its token has gone.
    ever_seen: BTreeSet<SlotId>,
    /// The occupied slots, as far as events have reported them.
    reported: BTreeSet<SlotId>,
    /// Reported slots whose token has gone since, though another may be there now.
    vacated: BTreeSet<SlotId>,
    open: BTreeMap<SlotId, Arc<Slot>>,
    shown: BTreeMap<SlotId, Shown>,
}

impl Slots {
    /// Returns whether a token was open in the slot.
    fn vacate(&mut self, id: SlotId) -> bool {
        let was_open = self.open.remove(&id).is_some();
        if was_open && self.reported.contains(&id) {
            self.vacated.insert(id);
        }
        was_open
    }
}

pub enum Occupant {
    Token(Arc<Slot>),
    /// A token that waits for `C_InitToken`.
    Blank,
    None,
}

/// What the application has been told is in a slot, and so what it means to initialise there.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Shown {
    Blank,
    Token {
        serial: [u8; 16],
    },
    /// It has named the slot without looking, or has been told that its token has changed.
    AnyToken,
}

impl Shown {
    pub fn of(slot: &Slot) -> Self {
        Self::Token { serial: slot.token.identity().serial }
    }

    pub fn covers(self, slot: &Slot) -> bool {
        self == Self::AnyToken || self == Self::of(slot)
    }
}

impl Library {
    pub(super) fn new(config: Config, may_start_threads: bool) -> Result<Self> {
        let library = Self {
            mechanisms: Mechanisms::new(&config)?,
            catalog: token::open_catalog(&config)?,
            config: config.into(),
            may_start_threads,
            process: std::process::id(),
            slots: Mutex::default(),
        };
        // The store may come back; until then each call that needs it reports why it cannot.
        if let Err(error) = library.list_slots(true) {
            log::write(Level::Error, format_args!("the tokens cannot be listed: {error}"));
        }
        Ok(library)
    }

    /// For the application. The blank slot comes last.
    pub fn slot_ids(&self, look_again: bool) -> Result<Vec<SlotId>> {
        let ids = self.list_slots(look_again)?;
        if let Some(blank) = ids.last().filter(|_| self.config.blank_slot) {
            self.slots.lock().shown.entry(*blank).or_insert(Shown::Blank);
        }
        Ok(ids)
    }

    fn list_slots(&self, look_again: bool) -> Result<Vec<SlotId>> {
        if !look_again && let Some(listed) = &self.slots.lock().listed {
            return Ok(listed.clone());
        }
        let mut ids = self.catalog.slots()?;
        let mut slots = self.slots.lock();
        if slots.listed.is_none() {
            slots.reported = ids.iter().copied().collect();
        }
        slots.blank = self.config.blank_slot.then(|| token::lowest_free_slot(&ids));
        if let Some(blank) = slots.blank {
            ids.push(blank);
            // The token that was shown there has gone.
            slots.shown.entry(blank).and_modify(|shown| *shown = Shown::Blank);
        }
        slots.ever_seen.extend(&ids);
        slots.listed = Some(ids.clone());
        Ok(ids)
    }

    /// A slot whose token has come or gone since it was last reported.
    pub(super) fn next_event(&self) -> Result<Option<SlotId>> {
        self.list_slots(false)?;
        let occupied: BTreeSet<_> = self.catalog.slots()?.into_iter().collect();
        let mut slots = self.slots.lock();
        let changed = occupied.symmetric_difference(&slots.reported).next().copied();
        let Some(id) = changed.or_else(|| slots.vacated.first().copied()) else { return Ok(None) };
        slots.vacated.remove(&id);
        if changed.is_some() && !slots.reported.remove(&id) {
            slots.reported.insert(id);
            slots.ever_seen.insert(id);
        }
        if let Some(shown @ Shown::Token { .. }) = slots.shown.get_mut(&id) {
            *shown = Shown::AnyToken;
        }
        Ok(Some(id))
    }

    pub fn has_seen(&self, id: CK_SLOT_ID) -> bool {
        SlotId::try_from(id).is_ok_and(|id| self.slots.lock().ever_seen.contains(&id))
    }

    pub fn note_shown(&self, id: CK_SLOT_ID, occupant: &Occupant) {
        let shown = match occupant {
            Occupant::Token(slot) => Shown::of(slot),
            Occupant::Blank | Occupant::None => Shown::Blank,
        };
        self.slots.lock().shown.insert(id as SlotId, shown);
    }

    /// An application that has never looked goes by the slots as they were last listed.
    pub(super) fn last_shown(&self, id: CK_SLOT_ID) -> Shown {
        let (slots, id) = (self.slots.lock(), id as SlotId);
        let listed = if slots.blank == Some(id) { Shown::Blank } else { Shown::AnyToken };
        slots.shown.get(&id).copied().unwrap_or(listed)
    }

    /// The application's own new token is no event.
    pub(super) fn note_created(&self, id: SlotId, made: Shown) {
        let mut slots = self.slots.lock();
        slots.shown.insert(id, made);
        slots.reported.insert(id);
        slots.vacated.remove(&id);
    }

    #[inline]
    pub(super) fn open_slot(&self, id: CK_SLOT_ID) -> Option<Arc<Slot>> {
        self.slots.lock().open.get(&SlotId::try_from(id).ok()?).cloned()
    }

    pub(super) fn open_slots(&self) -> Vec<Arc<Slot>> {
        self.slots.lock().open.values().cloned().collect()
    }

    /// Opens what is in the slot now. `stale` was there, and has been deleted or replaced.
    pub(super) fn open(&self, id: CK_SLOT_ID, stale: Option<&Slot>) -> Result<Occupant> {
        let invalid = || refusal!(CKR_SLOT_ID_INVALID, "there is no slot {id}");
        let id = SlotId::try_from(id).ok().filter(|id| *id <= MAX_SLOT_ID).ok_or_else(invalid)?;
        let opened = self.open_token(id, stale.map(|stale| stale.token.store()));
        // Dropping a token can wait for its files. `opened` and `stale` outlive this lock.
        let mut slots = self.slots.lock();
        // Another thread has been quicker.
        if let Some(slot) = slots.open.get(&id).cloned()
            && stale.is_none_or(|stale| stale.number != slot.number)
        {
            return Ok(Occupant::Token(slot));
        }
        match opened {
            Ok(token) => {
                let (config, mechanisms) = (self.config.clone(), self.mechanisms.clone());
                let slot = Arc::new(Slot::new(id, token, config, mechanisms));
                slots.vacate(id);
                slots.open.insert(id, slot.clone());
                Ok(Occupant::Token(slot))
            }
            Err(error) if error.is_gone() => {
                let was_open = slots.vacate(id);
                if slots.blank == Some(id) {
                    Ok(Occupant::Blank)
                } else if was_open || slots.ever_seen.contains(&id) {
                    slots.ever_seen.insert(id);
                    Ok(Occupant::None)
                } else {
                    Err(invalid())
                }
            }
            Err(error) => Err(error),
        }
    }

    fn open_token(&self, id: SlotId, earlier: Option<&Arc<dyn Store>>) -> Result<Token> {
        if let Some(store) = earlier {
            let present = store.check_present().map_err(Into::into);
            match present.and_then(|()| Token::open(store.clone(), &self.config)) {
                Err(error) if error.is_gone() => store.disconnect(),
                reopened => return reopened,
            }
        }
        Token::open(self.catalog.open(id)?.into(), &self.config)
    }

    pub(super) fn disconnect(&self) {
        self.open_slots().iter().for_each(|slot| slot.token.store().disconnect());
        self.catalog.disconnect();
    }
}
