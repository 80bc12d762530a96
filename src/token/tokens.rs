//! The tokens that a process has open. All of its applications share them, with their caches and
//! connections.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::automatic::Unlocker;
use super::softhsm::WithOriginals;
use super::{Token, TokenKeys};
use crate::audit::{Event, Trail};
use crate::config::{Config, Peer, Rules, StoreLocation};
use crate::error::{Error, Result};
use crate::store::{Catalog, SlotId, Store, sqlite};

pub struct Tokens {
    pub(crate) config: Arc<Config>,
    pub catalog: Box<dyn Catalog>,
    /// A token closes when its last user lets go of it.
    open: Mutex<BTreeMap<SlotId, Weak<Token>>>,
    rules: Mutex<Rules>,
    unlockers: Mutex<BTreeMap<SlotId, Arc<Unlocker>>>,
}

impl Tokens {
    /// This does not touch the store yet.
    pub fn new(config: Config) -> Result<Self> {
        let (catalog, rules) = (open_catalog(&config)?, Mutex::new(config.rules.clone()));
        let (open, unlockers) = Default::default();
        Ok(Self { catalog, config: config.into(), open, rules, unlockers })
    }

    /// Who may do what, among the clients of the service.
    pub(crate) fn rules(&self) -> Rules {
        self.rules.lock().clone()
    }

    /// Each session goes by these from its next call. It watches its token's epoch anyway, so
    /// that costs a signature nothing.
    pub(crate) fn replace_rules(&self, rules: Rules) {
        *self.rules.lock() = rules;
        let open: Vec<_> = self.open.lock().values().filter_map(Weak::upgrade).collect();
        open.iter().for_each(|token| token.view().raise_epoch());
    }

    /// The token that is in the slot now. If there is none, the error [is gone](Error::is_gone).
    pub fn open(&self, slot: SlotId) -> Result<Arc<Token>> {
        let earlier = self.open.lock().get(&slot).and_then(Weak::upgrade);
        if let Some(token) = &earlier {
            match token.store().check_present().map_err(Error::from).and_then(|()| token.refresh())
            {
                Err(error) if error.is_gone() => {}
                checked => return checked.map(|()| token.clone()),
            }
        }
        let opened = Arc::new(self.open_from_store(slot, earlier.as_deref().map(Token::store))?);
        // Dropping a token can wait for its files, so `earlier` and `opened` outlive this lock.
        let mut open = self.open.lock();
        let place = open.entry(slot).or_default();
        let is_earlier = earlier.as_ref().is_some_and(|it| Arc::as_ptr(it) == place.as_ptr());
        // Another thread may have been quicker.
        let token = if is_earlier { None } else { place.upgrade() };
        let token = token.unwrap_or_else(|| opened.clone());
        *place = Arc::downgrade(&token);
        Ok(token)
    }

    /// The user's keys for the token in the slot, by the PIN that its settings supply.
    pub(crate) fn unlock(&self, slot: SlotId, token: &Token) -> Result<TokenKeys> {
        let unlocker = self.unlockers.lock().entry(slot).or_default().clone();
        unlocker.unlock(token)
    }

    /// Begins an audit record about a token that is not open.
    pub(crate) fn event(&self, peer: Option<&Peer>, function: &'static str) -> Event {
        Event::new(Trail::of(&self.config), peer, function)
    }

    /// Signs and syncs the audit trail's newest lines, if there are any. For a timer.
    pub(crate) fn checkpoint_audit(&self) {
        Trail::of(&self.config).inspect(|trail| trail.checkpoint());
    }

    /// Checkpoints each token's file, and closes the connections and the audit trail. They reopen
    /// on demand.
    pub(crate) fn disconnect(&self) {
        Trail::of(&self.config).inspect(|trail| trail.close());
        let open: Vec<_> = self.open.lock().values().filter_map(Weak::upgrade).collect();
        open.iter().for_each(|token| token.store().disconnect());
        self.catalog.disconnect();
    }

    /// Tries the slot's `earlier` store first: a token that was reinitialised, re-keyed or restored
    /// is still in it.
    fn open_from_store(&self, slot: SlotId, earlier: Option<&Arc<dyn Store>>) -> Result<Token> {
        if let Some(store) = earlier {
            let present = store.check_present().map_err(Error::from);
            match present.and_then(|()| Token::open(store.clone(), &self.config)) {
                Err(error) if error.is_gone() => store.disconnect(),
                reopened => return reopened,
            }
        }
        Token::open(self.catalog.open(slot)?.into(), &self.config)
    }
}

fn open_catalog(config: &Config) -> Result<Box<dyn Catalog>> {
    match &config.store {
        StoreLocation::Folder(path) if config.softhsm.is_some() => {
            Ok(Box::new(WithOriginals::new(path.clone(), config.file_mode, config.kdf_cost)))
        }
        StoreLocation::Folder(path) => {
            Ok(Box::new(sqlite::Folder::new(path.clone(), config.file_mode)))
        }
        #[cfg(feature = "postgres")]
        StoreLocation::Postgres(url) => {
            Ok(Box::new(crate::store::postgres::Database::new(url, &config.postgres)?))
        }
        #[cfg(not(feature = "postgres"))]
        StoreLocation::Postgres(_) => refuse!(
            cryptoki_sys::CKR_FUNCTION_FAILED,
            "this build of Jeton lacks the `postgres` feature"
        ),
    }
}

/// `occupied` is in rising order.
pub(crate) fn lowest_free_slot(occupied: &[SlotId]) -> SlotId {
    let taken = (0..).zip(occupied).take_while(|(expected, slot)| *expected == slot.get()).count();
    SlotId::from_low_bits(taken as u64)
}
