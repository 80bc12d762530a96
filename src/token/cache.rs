//! The unsealed objects in use, and the answers to recent searches.

use std::collections::HashMap;
use std::sync::Arc;

use super::index::Digest;
use crate::object::Object;
use crate::store::RowId;

/// An object counts once more for each of these that it holds.
const BYTES_PER_UNIT: usize = 4096;
/// An object that would take more than this part of the cache is not worth the keys that it would
/// push out.
const LARGEST_SHARE: usize = 16;
/// What a token keeps while it has no sessions, for an application that opens one for each call.
const UNUSED_WEIGHT: usize = 32;
/// Longer answers are cheap to fetch beside the cost of using them.
const LONGEST_ANSWER: usize = 64;

/// Objects start out young. When those fill half the capacity they all grow old, and the old
/// ones go, but for any that have been used meanwhile.
pub struct Cache {
    capacity: usize,
    young_weight: usize,
    young: HashMap<RowId, Arc<Object>>,
    old: HashMap<RowId, Arc<Object>>,
    answers: HashMap<Question, Arc<[RowId]>>,
}

/// A look-up, and whether it covers private objects.
pub type Question = (Digest, bool);

impl Cache {
    pub fn new(capacity: usize) -> Self {
        let (young, old, answers) = Default::default();
        Self { capacity, young_weight: 0, young, old, answers }
    }

    pub fn object(&mut self, id: RowId) -> Option<Arc<Object>> {
        if let Some(object) = self.young.get(&id) {
            return Some(object.clone());
        }
        let object = self.old.remove(&id)?;
        self.keep_object(id, object.clone());
        Some(object)
    }

    pub fn keep_object(&mut self, id: RowId, object: Arc<Object>) {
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

    pub fn answer(&self, question: &Question) -> Option<Arc<[RowId]>> {
        self.answers.get(question).cloned()
    }

    pub fn keep_answer(&mut self, question: Question, rows: &Arc<[RowId]>) {
        if self.answers.len() >= self.capacity {
            self.answers.clear();
        }
        if rows.len() <= LONGEST_ANSWER {
            self.answers.insert(question, rows.clone());
        }
    }

    /// For any change to the token: a new row alters answers too.
    pub fn forget(&mut self, rows: &[RowId]) {
        self.answers.clear();
        for id in rows {
            self.young.remove(id);
            self.old.remove(id);
        }
    }

    pub fn forget_private(&mut self) {
        self.answers.clear();
        self.young.retain(|_, object| !object.is_private());
        self.old.retain(|_, object| !object.is_private());
    }

    pub fn shrink(&mut self) {
        let old = self.old.values().take(UNUSED_WEIGHT + 1).map(|object| weight(object));
        if self.young_weight + old.sum::<usize>() + self.answers.len() > UNUSED_WEIGHT {
            self.clear();
        }
    }

    pub fn clear(&mut self) {
        *self = Self::new(self.capacity);
    }
}

fn weight(object: &Object) -> usize {
    1 + object.size() / BYTES_PER_UNIT
}
