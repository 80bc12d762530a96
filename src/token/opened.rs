//! An open token, and keeping up with its store.

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use super::cache::Cache;
use super::poller::Poller;
use super::record::Records;
use super::softhsm::Preview;
use super::view::{self, View};
use super::{Identity, TokenKeys};
use crate::audit::{Event, Trail};
use crate::config::{Config, Peer, TokenSettings};
use crate::error::Result;
use crate::store::{Head, Incarnation, News, Snapshot, Store};

/// One incarnation of a token. Once that is deleted or replaced, every method fails with
/// [`crate::store::Error::Gone`].
pub struct Token {
    store: Arc<dyn Store>,
    identity: Identity,
    settings: TokenSettings,
    trail: Option<&'static Trail>,
    poller: Poller,
    view: View,
    /// How many have sessions.
    applications: AtomicUsize,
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
            trail: Trail::of(config),
            poller: Poller::new(store.clone(), stamp),
            view: View::new(store.location(), view::State { head, records, cache }),
            store,
            applications: AtomicUsize::new(0),
        })
    }

    pub(crate) fn incarnation(&self) -> Incarnation {
        self.view.head().incarnation
    }

    pub fn identity(&self) -> &Identity {
        &self.identity
    }

    pub(crate) fn settings(&self) -> &TokenSettings {
        &self.settings
    }

    pub(crate) fn is_audited(&self) -> bool {
        self.trail.is_some()
    }

    /// Begins an audit record about this token. Without a `peer`, it is this process's own doing.
    pub(crate) fn event(
        &self,
        peer: Option<&Peer>,
        function: impl Into<Cow<'static, str>>,
    ) -> Event {
        Event::new(self.trail, peer, function).on(self.identity.label(), &self.identity.serial)
    }

    pub fn store(&self) -> &Arc<dyn Store> {
        &self.store
    }

    /// Whether it is in SoftHSM's format, which its first login ends.
    pub(crate) fn is_unconverted(&self) -> bool {
        Preview::pending(&*self.store).is_some()
    }

    pub(crate) fn is_write_protected(&self) -> bool {
        self.settings.write_protected || self.store.is_read_only()
    }

    /// Rises whenever a record, or an object that was handed out, may have changed.
    #[inline]
    pub(crate) fn epoch(&self) -> u64 {
        self.view.epoch()
    }

    /// Applies what other writers have committed. While the store's stamp is unchanged, it makes no
    /// system call.
    #[inline]
    pub(crate) fn refresh(&self) -> Result<()> {
        if self.poller.is_current() { Ok(()) } else { self.poller.refresh(&self.view) }
    }

    /// As [`Self::refresh`], but always reads the store, and fails if that cannot be reached.
    pub fn confirm(&self) -> Result<()> {
        self.poller.confirm(&self.view)
    }

    /// False if the keys were unlocked by a named user who has since been removed, as of the last
    /// refresh.
    pub(crate) fn admits(&self, keys: &TokenKeys) -> bool {
        keys.membership()
            .is_none_or(|own| self.records().membership(&own.who).as_ref() == Some(own))
    }

    /// Drops the private objects that have been unsealed, which wipes them.
    pub(crate) fn forget_private(&self) {
        self.view.lock().cache.forget_private();
    }

    /// An application has opened its first session.
    pub(crate) fn add_application(&self) {
        self.applications.fetch_add(1, Relaxed);
    }

    /// An application has closed its last session. Without any, the cache keeps only a little.
    pub(crate) fn remove_application(&self) {
        if self.applications.fetch_sub(1, Relaxed) == 1 {
            self.view.lock().cache.shrink();
        }
    }

    pub(super) fn view(&self) -> &View {
        &self.view
    }

    /// Updates the view at once. Within the grace period the next refresh may not reach the store,
    /// and an object that this process has just destroyed must not stay usable.
    pub(super) fn apply_own_commit(&self, before: Head, outcome: News) {
        if self.view.apply(before, outcome).is_err() {
            self.poller.end_grace();
        }
    }

    pub(super) fn records(&self) -> Arc<Records> {
        self.view.lock().records.clone()
    }

    /// Starts a snapshot, brings the view up to it, and returns it with its head.
    pub(super) fn read(&self) -> Result<(Box<dyn Snapshot + '_>, Head)> {
        let known = self.view.head();
        let mut snapshot = self.store.read()?;
        self.view.catch_up(known, &mut *snapshot).map(|head| (snapshot, head))
    }

    pub(crate) fn check_writable(&self) -> Result<()> {
        ensure!(
            !self.is_write_protected(),
            cryptoki_sys::CKR_TOKEN_WRITE_PROTECTED,
            "the token in {} is write-protected",
            self.store.location()
        );
        Ok(())
    }
}
