//! This process's copy of a token's state, and how [`News`] from the store updates it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::{Mutex, MutexGuard};

use super::cache::Cache;
use super::record::Records;
use crate::error::Result;
use crate::log::{self, Level};
use crate::store::{self, Head, News, Past, Snapshot};

pub(crate) struct View {
    location: String,
    /// Rises whenever a record, or an object that was handed out, may have changed.
    epoch: AtomicU64,
    history_forks: AtomicU64,
    state: Mutex<State>,
}

/// The records and the cache always match the store as it was at `head`.
pub(crate) struct State {
    pub(crate) head: Head,
    pub(crate) records: Arc<Records>,
    pub(crate) cache: Cache,
}

impl View {
    pub(crate) fn new(location: String, state: State) -> Self {
        let [epoch, history_forks] = Default::default();
        Self { location, epoch, history_forks, state: Mutex::new(state) }
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// Lets `keep` cache what was read at `head`, unless the view has moved on since.
    pub(crate) fn cache_if_current<T>(
        &self,
        head: Head,
        keep: impl FnOnce(&mut Cache) -> T,
    ) -> Option<T> {
        let mut state = self.lock();
        (state.head == head).then(|| keep(&mut state.cache))
    }

    pub(crate) fn head(&self) -> Head {
        self.lock().head
    }

    #[inline]
    pub(crate) fn epoch(&self) -> u64 {
        self.epoch.load(Ordering::Acquire)
    }

    /// Makes every session take a fresh look at its next call.
    pub(crate) fn raise_epoch(&self) {
        self.epoch.fetch_add(1, Ordering::Release);
    }

    /// How often the store's history has been seen to fork, as after a restore or a failover.
    pub(crate) fn history_forks(&self) -> u64 {
        self.history_forks.load(Ordering::Acquire)
    }

    /// Applies what a snapshot shows, and returns its head. `known` is this view's head from
    /// before the snapshot began, so only a fork can put the snapshot behind it.
    pub(crate) fn catch_up(&self, known: Head, snapshot: &mut dyn Snapshot) -> Result<Head> {
        let news = snapshot.news(known)?;
        let head = news.head;
        self.apply(known, news).map(|()| head)
    }

    /// Applies the changes since the head `known`. Fails if the token has been replaced.
    pub(crate) fn apply(&self, known: Head, News { head, past, records }: News) -> Result<()> {
        let mut state = self.lock();
        if head.incarnation != state.head.incarnation {
            // A token in SoftHSM's format has no commit, and its conversion is the first.
            if head == Head::UNCOMMITTED {
                return Ok(());
            }
            if state.head != Head::UNCOMMITTED || !state.records.has_identity_of(records.as_deref())
            {
                let cause = format!("the token in {} has been replaced", self.location);
                return Err(store::Error::Gone(cause).into());
            }
        }
        // Another thread may have brought the same news, or later ones.
        let is_overtaken = state.head != known && state.head.revision >= head.revision;
        if head == known || head == state.head || is_overtaken && past != Past::Forked {
            return Ok(());
        }
        state.head = head;
        self.history_forks.fetch_add((past == Past::Forked).into(), Ordering::Release);
        match &past {
            Past::Known(changes) => state.cache.forget(&changes.rows),
            Past::Forgotten | Past::Forked => state.cache.clear(),
        }
        if records.is_some() || matches!(&past, Past::Known(changes) if !changes.rows.is_empty()) {
            self.epoch.fetch_add(1, Ordering::Release);
        }
        if let Some(records) = records {
            state.records = Records::new(records, self.location.clone()).into();
        }
        drop(state);
        if past == Past::Forked {
            self.report_fork(known, head);
        }
        Ok(())
    }

    fn report_fork(&self, known: Head, head: Head) {
        let message = format_args!(
            "the history of {} has forked, as after a restore or a failover: the revision {} that \
             was seen here does not lead to its revision {}. Changes have been lost, and the \
             caches are emptied",
            self.location, known.revision, head.revision
        );
        log::write(Level::Error, message);
    }
}
