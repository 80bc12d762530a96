//! What exists between `C_Initialize` and `C_Finalize`: the configuration and the slots.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use cryptoki_sys::*;
use parking_lot::Mutex;

use super::{Mechanisms, Slot};
use crate::config::Config;
use crate::error::Result;
use crate::log::{self, Level};
use crate::os::Lock;
use crate::store::{Catalog, MAX_SLOT_ID, SlotId, Store};
use crate::token::{self, Token};

pub struct Library {
    pub config: Arc<Config>,
    pub mechanisms: Mechanisms,
    pub catalog: Box<dyn Catalog>,
    pub may_start_threads: bool,
    /// A child of `fork` may initialise the library anew.
    pub(super) process: u32,
    /// Held while a token is being opened, which a process does once at a time.
    opening: Mutex<()>,
    slots: Lock<Slots>,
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

impl Library {
    pub(super) fn new(config: Config, may_start_threads: bool) -> Result<Self> {
        let library = Self {
            mechanisms: Mechanisms::new(&config)?,
            catalog: token::open_catalog(&config)?,
            config: config.into(),
            may_start_threads,
            process: std::process::id(),
            opening: Mutex::default(),
            slots: Lock::default(),
        };
        // The store may come back; until then each call that needs it reports why it cannot.
        if let Err(error) = library.slot_ids(true) {
            log::write(Level::Error, format_args!("the tokens cannot be listed: {error}"));
        }
        Ok(library)
    }

    /// The blank slot comes last.
    pub fn slot_ids(&self, look_again: bool) -> Result<Vec<SlotId>> {
        if !look_again && let Some(listed) = &self.slots.lock().listed {
            return Ok(listed.clone());
        }
        let mut ids = self.catalog.slots()?;
        let mut slots = self.slots.lock();
        if slots.listed.is_none() {
            slots.reported = ids.iter().copied().collect();
        }
        slots.blank = self.config.blank_slot.then(|| token::lowest_free_slot(&ids));
        ids.extend(slots.blank);
        slots.ever_seen.extend(&ids);
        slots.listed = Some(ids.clone());
        Ok(ids)
    }

    /// A slot whose token has come or gone since it was last reported.
    pub(super) fn next_event(&self) -> Result<Option<SlotId>> {
        self.slot_ids(false)?;
        let occupied: BTreeSet<_> = self.catalog.slots()?.into_iter().collect();
        let mut slots = self.slots.lock();
        let changed = occupied.symmetric_difference(&slots.reported).next().copied();
        let Some(id) = changed else { return Ok(slots.vacated.pop_first()) };
        slots.vacated.remove(&id);
        if !slots.reported.remove(&id) {
            slots.reported.insert(id);
            slots.ever_seen.insert(id);
        }
        Ok(changed)
    }

    pub fn has_seen(&self, id: CK_SLOT_ID) -> bool {
        SlotId::try_from(id).is_ok_and(|id| self.slots.lock().ever_seen.contains(&id))
    }

    /// The application's own new token is no event.
    pub(super) fn note_created(&self, id: SlotId) {
        let mut slots = self.slots.lock();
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
        let _turn = self.opening.lock();
        if let Some(slot) = self.open_slot(id.into())
            && stale.is_none_or(|stale| stale.number != slot.number)
        {
            return Ok(Occupant::Token(slot));
        }
        match self.open_token(id, stale.map(|stale| stale.token.store())) {
            Ok(token) => {
                let (config, mechanisms) = (self.config.clone(), self.mechanisms.clone());
                let slot = Arc::new(Slot::new(id, token, config, mechanisms));
                let mut slots = self.slots.lock();
                slots.vacate(id);
                slots.open.insert(id, slot.clone());
                Ok(Occupant::Token(slot))
            }
            Err(error) if error.is_gone() => {
                let mut slots = self.slots.lock();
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
