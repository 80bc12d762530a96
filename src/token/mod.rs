//! One token: its PINs, its sealed objects, and this process's view of them.

pub mod admin;
pub mod backup;
mod cache;
mod catalog;
mod credential;
mod identity;
pub mod index;
mod keys;
mod objects;
mod pins;
mod record;
mod row;
mod search;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use cache::Cache;
pub use catalog::{lowest_free_slot, open_catalog};
pub use credential::{Who, check_new_pin};
pub use identity::{Identity, Make, padded};
pub use keys::{Keys, StateKey};
use parking_lot::Mutex;
pub use pins::PinStatus;
use record::Records;

use crate::config::{Config, TokenSettings};
use crate::error::{Fault, Result};
use crate::log::{self, Level};
use crate::os::{Lock, Traces};
use crate::store::{self, Head, Snapshot, Store, Transaction};

/// One incarnation of a token. Once that is deleted or replaced, every method fails with
/// [`store::Error::Gone`].
pub struct Token {
    store: Arc<dyn Store>,
    incarnation: i64,
    identity: Identity,
    settings: TokenSettings,
    /// The store's stamp when the view was last brought up to date.
    seen: AtomicU64,
    /// Rises whenever an object that was handed out may have changed.
    epoch: AtomicU64,
    /// Held while asking the store for news.
    contact: Mutex<Contact>,
    view: Lock<View>,
}

struct Contact {
    answered: Instant,
    /// Threads that were waiting at that time share this failure, so their waits do not add up.
    failed: Option<(Instant, String)>,
}

struct View {
    revision: i64,
    records: Arc<Records>,
    cache: Cache,
}

const NOT_SEEN: u64 = u64::MAX;

impl Token {
    pub fn open(store: Arc<dyn Store>, config: &Config) -> Result<Self> {
        let stamp = store.stamp();
        let (head, records) = {
            let mut snapshot = store.read()?;
            (snapshot.head()?, Records::new(snapshot.records()?, store.location()))
        };
        let identity = records.identity()?;
        let cache = Cache::new(config.cached_objects);
        Ok(Self {
            store,
            incarnation: head.incarnation,
            settings: config.token(&String::from_utf8_lossy(identity.label())),
            identity,
            seen: AtomicU64::new(stamp.unwrap_or(NOT_SEEN)),
            epoch: AtomicU64::new(0),
            contact: Mutex::new(Contact { answered: Instant::now(), failed: None }),
            view: Lock::new(View { revision: head.revision, records: records.into(), cache }),
        })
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
        self.epoch.load(Ordering::Acquire)
    }

    /// Takes in what other writers have committed. With no news it makes no system call.
    #[inline]
    pub fn refresh(&self) -> Result<()> {
        if self.is_current() { Ok(()) } else { self.refresh_with_grace() }
    }

    #[inline]
    fn is_current(&self) -> bool {
        self.store.stamp() == Some(self.seen.load(Ordering::Acquire))
    }

    #[cold]
    fn refresh_with_grace(&self) -> Result<()> {
        let asked = Instant::now();
        let mut contact = self.contact.lock();
        if self.is_current() {
            return Ok(());
        }
        match self.take_news(&mut contact, asked) {
            Err(ref error)
                if let Fault::Store(store::Error::Failed(cause)) = error.fault()
                    && contact.answered.elapsed() < self.store.grace() =>
            {
                log::write(Level::Error, format_args!("going on with the keys in use: {cause}"));
                self.seen.store(self.store.stamp().unwrap_or(NOT_SEEN), Ordering::Release);
                Ok(())
            }
            result => result,
        }
    }

    /// Asks the store itself, whatever its stamp says.
    pub fn confirm(&self) -> Result<()> {
        self.store.check_present()?;
        let asked = Instant::now();
        self.take_news(&mut self.contact.lock(), asked)
    }

    fn take_news(&self, contact: &mut Contact, asked: Instant) -> Result<()> {
        if let Some((_, cause)) = contact.failed.as_ref().filter(|(at, _)| *at > asked) {
            return Err(store::Error::Failed(cause.clone()).into());
        }
        let stamp = self.store.stamp();
        let result = self.update_view();
        match &result {
            Ok(()) => {
                *contact = Contact { answered: Instant::now(), failed: None };
                self.seen.store(stamp.unwrap_or(NOT_SEEN), Ordering::Release);
            }
            Err(error) if error.is_gone() => self.seen.store(NOT_SEEN, Ordering::Release),
            Err(error) if let Fault::Store(store::Error::Failed(cause)) = error.fault() => {
                contact.failed = Some((Instant::now(), cause.clone()));
            }
            Err(_) => {}
        }
        result
    }

    fn update_view(&self) -> Result<()> {
        let known = self.view.lock().revision;
        let (mut snapshot, revision) = self.read()?;
        if revision == known {
            return Ok(());
        }
        // A revision can fall if the store has been put back to an earlier state.
        let changes = if revision > known { snapshot.changes_since(known)? } else { None };
        let records = match &changes {
            Some(changes) if !changes.records => None,
            _ => Some(Records::new(snapshot.records()?, self.store.location())),
        };
        drop(snapshot);

        let mut view = self.view.lock();
        view.revision = revision;
        if let Some(records) = records {
            view.records = records.into();
        }
        match &changes {
            Some(changes) => view.cache.forget(&changes.rows),
            None => view.cache.clear(),
        }
        if changes.is_none_or(|changes| !changes.rows.is_empty()) {
            self.epoch.fetch_add(1, Ordering::Release);
        }
        Ok(())
    }

    fn records(&self) -> Arc<Records> {
        self.view.lock().records.clone()
    }

    /// A snapshot and its revision.
    fn read(&self) -> Result<(Box<dyn Snapshot + '_>, i64)> {
        let mut snapshot = self.store.read()?;
        let revision = self.revision_of(snapshot.head()?)?;
        Ok((snapshot, revision))
    }

    /// Runs `change` in a transaction, unless the token is write-protected.
    fn write<T>(&self, change: impl FnOnce(&mut dyn Transaction) -> Result<T>) -> Result<T> {
        self.check_writable()?;
        self.write_regardless(change)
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

    /// Failed logins are counted even on a token that the configuration protects.
    fn write_regardless<T>(
        &self,
        change: impl FnOnce(&mut dyn Transaction) -> Result<T>,
    ) -> Result<T> {
        let mut transaction = self.store.write()?;
        self.revision_of(transaction.head()?)?;
        let value = Traces::Deep.wiped_after(|| change(&mut *transaction))?;
        let committed = transaction.commit();
        if self.store.lags() {
            // Waits out a refresh in flight, which may have read from before the commit.
            let _turn = self.contact.lock();
            self.seen.store(NOT_SEEN, Ordering::Release);
        }
        Ok(committed.map(|()| value)?)
    }

    fn revision_of(&self, head: Head) -> Result<i64> {
        if head.incarnation != self.incarnation {
            let cause = format!("the token in {} has been replaced", self.store.location());
            return Err(store::Error::Gone(cause).into());
        }
        Ok(head.revision)
    }
}
