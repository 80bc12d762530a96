//! One token: its PINs, its sealed objects, and this process's view of them.

pub mod admin;
pub mod backup;
mod cache;
mod catalog;
mod contact;
mod credential;
mod identity;
pub mod index;
mod keys;
mod objects;
mod pins;
mod record;
mod row;
mod search;
mod users;
mod view;
mod writing;

use std::sync::Arc;

use cache::Cache;
pub use catalog::{lowest_free_slot, open_catalog};
use contact::Contact;
pub use credential::{Who, check_new_pin};
pub use identity::{Identity, Make, padded};
pub use keys::{Keys, StateKey};
pub use objects::Stored;
pub use pins::PinStatus;
use record::Records;
use view::View;
pub use writing::Writing;

use crate::config::{Config, TokenSettings};
use crate::error::Result;
use crate::store::{Head, Snapshot, Store};

/// One incarnation of a token. Once that is deleted or replaced, every method fails with
/// [`crate::store::Error::Gone`].
pub struct Token {
    store: Arc<dyn Store>,
    identity: Identity,
    settings: TokenSettings,
    contact: Contact,
    view: View,
}

impl Token {
    pub fn open(store: Arc<dyn Store>, config: &Config) -> Result<Self> {
        let stamp = store.stamp();
        let (head, records) = {
            let mut snapshot = store.read()?;
            (snapshot.head()?, Records::new(snapshot.records()?, store.location()))
        };
        let identity = records.identity()?;
        let (records, cache) = (records.into(), Cache::new(config.cached_objects));
        Ok(Self {
            settings: config.token(&String::from_utf8_lossy(identity.label())),
            identity,
            contact: Contact::new(store.clone(), stamp),
            view: View::new(store.location(), view::State { head, records, cache }),
            store,
        })
    }

    pub fn incarnation(&self) -> i64 {
        self.view.head().incarnation
    }

    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    pub fn settings(&self) -> &TokenSettings {
        &self.settings
    }

    pub fn store(&self) -> &Arc<dyn Store> {
        &self.store
    }

    pub fn is_write_protected(&self) -> bool {
        self.settings.write_protected || self.store.is_read_only()
    }

    #[inline]
    pub fn epoch(&self) -> u64 {
        self.view.epoch()
    }

    /// Takes in what other writers have committed. With no news it makes no system call.
    #[inline]
    pub fn refresh(&self) -> Result<()> {
        if self.contact.is_current() { Ok(()) } else { self.contact.refresh(&self.view) }
    }

    /// Asks the store itself, whatever its stamp says.
    pub fn confirm(&self) -> Result<()> {
        self.contact.confirm(&self.view)
    }

    fn records(&self) -> Arc<Records> {
        self.view.lock().records.clone()
    }

    /// A snapshot, which the view has caught up with, and its head.
    fn read(&self) -> Result<(Box<dyn Snapshot + '_>, Head)> {
        let known = self.view.head();
        let mut snapshot = self.store.read()?;
        self.view.follow(known, &mut *snapshot).map(|head| (snapshot, head))
    }

    pub fn check_writable(&self) -> Result<()> {
        ensure!(
            !self.is_write_protected(),
            cryptoki_sys::CKR_TOKEN_WRITE_PROTECTED,
            "the token in {} is write-protected",
            self.store.location()
        );
        Ok(())
    }
}
