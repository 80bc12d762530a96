//! An open token, and keeping up with its store.

use std::sync::Arc;

use super::cache::Cache;
use super::poller::Poller;
use super::record::Records;
use super::view::{self, View};
use super::{Identity, TokenKeys};
use crate::config::{Config, TokenSettings};
use crate::error::Result;
use crate::store::{Head, Incarnation, News, Snapshot, Store};

/// One incarnation of a token. Once that is deleted or replaced, every method fails with
/// [`crate::store::Error::Gone`].
pub struct Token {
    store: Arc<dyn Store>,
    identity: Identity,
    settings: TokenSettings,
    poller: Poller,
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
            poller: Poller::new(store.clone(), stamp),
            view: View::new(store.location(), view::State { head, records, cache }),
            store,
        })
    }

    pub fn incarnation(&self) -> Incarnation {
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

    /// Rises whenever a record, or an object that was handed out, may have changed.
    #[inline]
    pub fn epoch(&self) -> u64 {
        self.view.epoch()
    }

    /// Takes in what other writers have committed. With no news it makes no system call.
    #[inline]
    pub fn refresh(&self) -> Result<()> {
        if self.poller.is_current() { Ok(()) } else { self.poller.refresh(&self.view) }
    }

    /// Asks the store itself, whatever its stamp says.
    pub fn confirm(&self) -> Result<()> {
        self.poller.confirm(&self.view)
    }

    /// Whether the keys' holder has not been removed, as far as this process knows.
    pub fn admits(&self, keys: &TokenKeys) -> bool {
        keys.membership()
            .is_none_or(|own| self.records().membership(&own.who).as_ref() == Some(own))
    }

    /// Drops the private objects that have been unsealed, which wipes them.
    pub fn forget_private(&self) {
        self.view.lock().cache.forget_private();
    }

    /// For a token that is no longer in use.
    pub fn shrink_cache(&self) {
        self.view.lock().cache.shrink();
    }

    pub(super) fn view(&self) -> &View {
        &self.view
    }

    /// The next refresh may go on without the store, and must not bring back what was there.
    pub(super) fn take_in_own_commit(&self, before: Head, outcome: News) {
        if self.view.take_in(before, outcome).is_err() {
            self.poller.end_grace();
        }
    }

    pub(super) fn records(&self) -> Arc<Records> {
        self.view.lock().records.clone()
    }

    /// A snapshot, which the view has caught up with, and its head.
    pub(super) fn read(&self) -> Result<(Box<dyn Snapshot + '_>, Head)> {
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
