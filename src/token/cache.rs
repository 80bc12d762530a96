//! The unsealed objects in use, and the results of recent searches.

use std::collections::HashMap;
use std::sync::Arc;

use super::index::Digest;
use crate::object::Object;
use crate::store::RowId;

/// An object weighs one unit of the capacity, and one more for each this many bytes of its size.
const BYTES_PER_UNIT: usize = 4096;
/// An object that weighs more than the capacity divided by this is not cached: it would evict too
/// many keys.
const LARGEST_SHARE: usize = 16;
/// The weight that a token may keep cached while it has no sessions. That helps an application
/// that opens a session for each call.
const UNUSED_WEIGHT: usize = 32;
/// Results with more rows are not cached: fetching them costs little beside loading their objects.
const MAX_RESULT_ROWS: usize = 64;

/// An approximate LRU cache in two generations. Objects enter `young`, and return to it when used.
/// When `young` fills half the capacity, it replaces `old`, whose objects are evicted.
pub(crate) struct Cache {
    capacity: usize,
    young_weight: usize,
    young: HashMap<RowId, Arc<Object>>,
    old: HashMap<RowId, Arc<Object>>,
    search_results: HashMap<SearchKey, Arc<[RowId]>>,
}

/// A look-up, and whether it covers private objects.
pub(crate) type SearchKey = (Digest, bool);

impl Cache {
    pub(crate) fn new(capacity: usize) -> Self {
        let (young, old, search_results) = Default::default();
        Self { capacity, young_weight: 0, young, old, search_results }
    }

    pub(crate) fn object(&mut self, id: RowId) -> Option<Arc<Object>> {
        if let Some(object) = self.young.get(&id) {
            return Some(object.clone());
        }
        let object = self.old.remove(&id)?;
        self.insert_object(id, object.clone());
        Some(object)
    }

    pub(crate) fn insert_object(&mut self, id: RowId, object: Arc<Object>) {
        let weight = weight(&object);
        if weight > 1 && weight > self.capacity / LARGEST_SHARE {
            return;
        }
        self.young_weight += weight;
        self.young.insert(id, object);
        if self.young_weight * 2 > self.capacity {
            self.old = std::mem::take(&mut self.young);
            self.young_weight = 0;
        }
    }

    pub(crate) fn search_result(&self, search: &SearchKey) -> Option<Arc<[RowId]>> {
        self.search_results.get(search).cloned()
    }

    pub(crate) fn insert_search_result(&mut self, search: SearchKey, rows: &Arc<[RowId]>) {
        if self.search_results.len() >= self.capacity {
            self.search_results.clear();
        }
        if rows.len() <= MAX_RESULT_ROWS {
            self.search_results.insert(search, rows.clone());
        }
    }

    /// Evicts the changed rows, and all search results, since even a new row can alter those.
    pub(crate) fn forget(&mut self, rows: &[RowId]) {
        self.search_results.clear();
        for id in rows {
            self.young.remove(id);
            self.old.remove(id);
        }
    }

    pub(crate) fn forget_private(&mut self) {
        self.search_results.clear();
        self.young.retain(|_, object| !object.is_private());
        self.old.retain(|_, object| !object.is_private());
    }

    pub(crate) fn shrink(&mut self) {
        let old = self.old.values().take(UNUSED_WEIGHT + 1).map(|object| weight(object));
        if self.young_weight + old.sum::<usize>() + self.search_results.len() > UNUSED_WEIGHT {
            self.clear();
        }
    }

    pub(crate) fn clear(&mut self) {
        *self = Self::new(self.capacity);
    }
}

fn weight(object: &Object) -> usize {
    1 + object.size() / BYTES_PER_UNIT
}
