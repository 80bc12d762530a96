//! The slots as one application knows them, and what it has been told of them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use cryptoki_sys::*;
use parking_lot::Mutex;

use super::lost::LostSessions;
use crate::audit::Event;
use crate::config::Peer;
use crate::error::{Error, Result};
use crate::log::{self, Level};
use crate::mechanism::Enabled;
use crate::session::client::Client;
use crate::session::{SessionHandle, Slot};
use crate::store::{self, Listing, Moves, SlotId};
use crate::token::{self, Token, Tokens, Who};

/// It lasts from `C_Initialize` to `C_Finalize`.
pub(crate) struct Slots {
    tokens: Arc<Tokens>,
    mechanisms: Enabled,
    may_start_threads: bool,
    client: Option<Client>,
    state: Mutex<State>,
}

pub(super) type OpenSlots = BTreeMap<SlotId, Arc<Slot>>;

#[derive(Default)]
struct State {
    /// As the application was last told; `None` until the catalogue has been readable.
    listed: Option<Vec<SlotId>>,
    blank: Option<SlotId>,
    /// As of the last look at the catalogue.
    ejected: BTreeSet<SlotId>,
    /// Likewise. No token is in it, not even one that the rules hide.
    lowest_free: SlotId,
    /// A slot stays valid after its token has gone.
    ever_listed: BTreeSet<SlotId>,
    /// The occupied slots, as far as events have reported them.
    reported: Listing,
    /// Reported slots whose token has gone since, though another may be there now.
    vacated: BTreeSet<SlotId>,
    last_seen: BTreeMap<SlotId, LastSeen>,
    lost: LostSessions,
    /// After `C_Finalize`, a call that is still under way must open nothing.
    has_ended: bool,
}

impl State {
    /// Returns whether a token was open in the slot.
    fn vacate(&mut self, open: &mut OpenSlots, id: SlotId) -> bool {
        let Some(slot) = open.remove(&id) else { return false };
        // If the moves differ, that is the event.
        if self.reported.get(&id) == Some(&slot.moves()) {
            self.vacated.insert(id);
        }
        true
    }
}

pub(crate) enum Occupant {
    Token(Arc<Slot>),
    /// A token that waits for `C_InitToken`.
    Blank,
    /// The slot is taken, but looks empty.
    Ejected,
    None,
}

impl Occupant {
    pub(crate) fn is_present(&self) -> bool {
        matches!(self, Self::Token(_) | Self::Blank)
    }

    /// The answer to a call that needs a token, if none is present.
    pub(crate) fn absence(&self, id: CK_SLOT_ID) -> Error {
        match self {
            Self::Ejected => refusal!(
                CKR_TOKEN_NOT_PRESENT,
                "the token is ejected; `jeton insert --token pkcs11:slot-id={id}` puts it back"
            ),
            _ => refusal!(CKR_TOKEN_NOT_PRESENT, "slot {id} is empty"),
        }
    }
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
    pub(crate) fn new(
        tokens: Arc<Tokens>,
        mechanisms: Enabled,
        may_start_threads: bool,
        peer: Option<Arc<Peer>>,
    ) -> Self {
        let client = peer.map(|peer| Client::new(peer, tokens.clone()));
        let slots = Self { tokens, mechanisms, may_start_threads, client, state: Mutex::default() };
        // The store may come back; until then each call that needs it reports why it cannot.
        if let Err(error) = slots.list_slots(None) {
            log::write(Level::Error, format_args!("the tokens cannot be listed: {error}"));
        }
        slots
    }

    pub(crate) fn peer(&self) -> Option<&Peer> {
        self.client.as_ref().map(Client::peer)
    }

    pub(crate) fn tokens(&self) -> &Tokens {
        &self.tokens
    }

    pub(crate) fn mechanisms(&self) -> &Enabled {
        &self.mechanisms
    }

    /// Begins an audit record of the application's, about a token that is not open.
    pub(super) fn event(&self, function: &'static str) -> Event {
        self.tokens.event(self.client.as_ref().map(Client::peer), function)
    }

    pub(crate) fn may_start_threads(&self) -> bool {
        self.may_start_threads
    }

    /// Whether the rules let the application make a token with this label.
    pub(super) fn check_may_make(&self, label: &[u8]) -> Result<()> {
        let padding = label.iter().rev().take_while(|byte| **byte == b' ').count();
        let label = &label[..label.len() - padding];
        self.client.as_ref().map_or(Ok(()), |it| it.check_pin_use(label, &Who::Officer))
    }

    /// The tokens that the application may see.
    pub(super) fn look(&self) -> Result<Listing> {
        let mut listing = self.tokens.catalog.listing()?;
        let lowest_free = token::lowest_free_slot(&Vec::from_iter(listing.keys().copied()));
        if let Some(client) = self.limited_client() {
            listing.retain(|id, _| self.shows(client, *id, self.tokens.open(*id).ok().as_deref()));
        }
        let ejected = listing.iter().filter(|(_, moves)| moves.is_ejected());
        let mut state = self.state.lock();
        (state.ejected, state.lowest_free) = (ejected.map(|(id, _)| *id).collect(), lowest_free);
        Ok(listing)
    }

    /// The client, if the rules hide some tokens from it.
    fn limited_client(&self) -> Option<&Client> {
        self.client.as_ref().filter(|client| !client.sees_every_token())
    }

    /// A `token` that cannot be read has no label to go by, so it shows only if it did before.
    fn shows(&self, client: &Client, id: SlotId, token: Option<&Token>) -> bool {
        match token {
            Some(token) => client.sees(token.identity().label()),
            None => self.state.lock().reported.contains_key(&id),
        }
    }

    pub(super) fn ejected(&self) -> Vec<SlotId> {
        self.state.lock().ejected.iter().copied().collect()
    }

    /// For the application: as last listed, unless there is a `fresh` listing. The blank slot
    /// comes last.
    pub(super) fn slot_ids(&self, fresh: Option<Listing>) -> Result<Vec<SlotId>> {
        let ids = self.list_slots(fresh)?;
        let mut state = self.state.lock();
        if let Some(blank) = state.blank {
            state.last_seen.entry(blank).or_insert(LastSeen::Blank);
        }
        Ok(ids)
    }

    fn list_slots(&self, fresh: Option<Listing>) -> Result<Vec<SlotId>> {
        if fresh.is_none()
            && let Some(listed) = &self.state.lock().listed
        {
            return Ok(listed.clone());
        }
        let listing = fresh.map_or_else(|| self.look(), Ok)?;
        let mut ids = Vec::from_iter(listing.keys().copied());
        let has_blank = self.tokens.config.blank_slot
            && self.client.as_ref().is_none_or(Client::administers_any);
        let mut state = self.state.lock();
        if state.listed.is_none() {
            state.reported = listing;
        }
        // Another thread may have looked since, and found one of these gone.
        let free = Some(state.lowest_free).filter(|free| !ids.contains(free));
        state.blank = has_blank.then(|| free.unwrap_or_else(|| token::lowest_free_slot(&ids)));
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
    pub(super) fn next_event(&self, listing: &Listing) -> Result<Option<SlotId>> {
        self.list_slots(None)?;
        let mut state = self.state.lock();
        let ids = listing.keys().chain(state.reported.keys());
        let changed = ids.filter(|id| listing.get(id) != state.reported.get(id)).min();
        let Some(&id) = changed.or_else(|| state.vacated.first()) else { return Ok(None) };
        state.vacated.remove(&id);
        state.reported.remove(&id);
        if let Some(moves) = listing.get(&id) {
            state.reported.insert(id, *moves);
            state.ever_listed.insert(id);
        }
        if let Some(last_seen @ LastSeen::Token { .. }) = state.last_seen.get_mut(&id) {
            *last_seen = LastSeen::AnyToken;
        }
        Ok(Some(id))
    }

    /// Makes an event of a token that has gone and come back.
    pub(crate) fn announce(&self, id: CK_SLOT_ID) {
        self.state.lock().vacated.extend(SlotId::new(id).ok());
    }

    pub(crate) fn has_listed(&self, id: CK_SLOT_ID) -> bool {
        SlotId::new(id).is_ok_and(|id| self.state.lock().ever_listed.contains(&id))
    }

    pub(crate) fn note_seen(&self, id: CK_SLOT_ID, occupant: &Occupant) {
        let last_seen = match occupant {
            Occupant::Token(slot) => LastSeen::of(slot),
            Occupant::Blank | Occupant::None => LastSeen::Blank,
            Occupant::Ejected => return,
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
    pub(super) fn note_created(&self, id: SlotId, made: LastSeen, moves: Moves) {
        let mut state = self.state.lock();
        state.last_seen.insert(id, made);
        state.reported.insert(id, moves);
        state.vacated.remove(&id);
    }

    pub(super) fn note_lost(&self, slot: &Slot, sessions: &[SessionHandle]) {
        self.state.lock().lost.note(slot, sessions);
    }

    /// Whether the session ended with an ejection that still lasts. It says so only once.
    pub(super) fn take_ejection(&self, session: SessionHandle) -> bool {
        let Some((id, moves)) = self.state.lock().lost.take(session) else { return false };
        self.tokens.catalog.moves(id).is_ok_and(|now| Some(now) == moves.towards(true))
    }

    pub(super) fn end(&self) {
        self.state.lock().has_ended = true;
    }

    /// Opens what is in the slot now. `stale` was there, and has been deleted, replaced or
    /// ejected.
    pub(super) fn open(
        &self,
        open: &Mutex<OpenSlots>,
        id: CK_SLOT_ID,
        stale: Option<&Slot>,
    ) -> Result<Occupant> {
        let invalid = || refusal!(CKR_SLOT_ID_INVALID, "there is no slot {id}");
        let id = SlotId::new(id).map_err(|_| invalid())?;
        let opened = self.open_token(id);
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
            Ok(None) => {
                state.vacate(&mut open, id);
                state.ever_listed.insert(id);
                Ok(Occupant::Ejected)
            }
            Ok(Some((token, moves))) => {
                let (config, mechanisms) = (self.tokens.config.clone(), self.mechanisms.clone());
                let slot =
                    Arc::new(Slot::new(id, token, moves, config, mechanisms, self.client.clone()));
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

    /// `None` if the token is ejected.
    fn open_token(&self, id: SlotId) -> Result<Option<(Arc<Token>, Moves)>> {
        let was_ejected = self.state.lock().ejected.contains(&id);
        if was_ejected && self.tokens.catalog.moves(id)?.is_ejected() {
            return Ok(None);
        }
        // In this order, an ejection either shows in the moves or ends the opened incarnation.
        let token = self.tokens.open(id);
        if let Some(client) = self.limited_client()
            && !self.shows(client, id, token.as_deref().ok())
        {
            return Err(store::Error::Gone(format!("slot {id}")).into());
        }
        let token = token?;
        let moves = self.tokens.catalog.moves(id)?;
        Ok((!moves.is_ejected()).then_some((token, moves)))
    }
}
