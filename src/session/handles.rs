//! Object handles, and the session objects behind some of them.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::hash::{BuildHasher, BuildHasherDefault, Hasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use cryptoki_sys::*;

use crate::error::Result;
use crate::object::{Attributes, Object};
use crate::store::RowId;
use crate::token::index::{self, Lookup};

type Handle = CK_OBJECT_HANDLE;

/// Handles are given out by the page, each page once in a process's life, so listing a million
/// rows costs a thousand entries. The first page belongs to the profile objects.
const PAGE: Handle = 1024;
static PAGES_USED: AtomicU64 = AtomicU64::new(1);

fn new_page() -> Handle {
    PAGES_USED.fetch_add(1, Ordering::Relaxed) as Handle * PAGE
}

pub enum Target {
    Row(RowId),
    InMemory(Arc<Object>),
}

/// The public handles of a slot, or the private ones of a login.
#[derive(Default)]
pub struct Handles {
    page_of_rows: HashMap<RowId, Handle>,
    rows_of_page: HashMap<Handle, RowId>,
    next: Handle,
    objects: BTreeMap<Handle, (CK_SESSION_HANDLE, Arc<Object>)>,
    owned: BTreeSet<(CK_SESSION_HANDLE, Handle)>,
    /// Filled by the next search, since most session objects are never searched for.
    index: Index,
    indexed_below: Handle,
}

impl Handles {
    pub fn of_row(&mut self, row: RowId) -> Handle {
        let offset = row.rem_euclid(PAGE as RowId);
        let page = self.page_of_rows.entry(row - offset).or_insert_with(|| {
            let page = new_page();
            self.rows_of_page.insert(page, row - offset);
            page
        });
        *page + offset as Handle
    }

    pub fn resolve(&self, handle: Handle) -> Option<Target> {
        if let Some((_, object)) = self.objects.get(&handle) {
            return Some(Target::InMemory(object.clone()));
        }
        let offset = handle % PAGE;
        self.rows_of_page.get(&(handle - offset)).map(|first| Target::Row(first + offset as RowId))
    }

    pub fn add(&mut self, owner: CK_SESSION_HANDLE, object: Object) -> Handle {
        if self.next.is_multiple_of(PAGE) {
            self.next = new_page();
        }
        let handle = self.next;
        self.next += 1;
        self.objects.insert(handle, (owner, Arc::new(object)));
        self.owned.insert((owner, handle));
        handle
    }

    pub fn change(
        &mut self,
        handle: Handle,
        change: impl FnOnce(&Object) -> Result<Object>,
    ) -> Result<()> {
        let Some((_, object)) = self.objects.get_mut(&handle) else {
            refuse!(CKR_OBJECT_HANDLE_INVALID, "the object has just been destroyed");
        };
        let changed = Arc::new(change(object)?);
        let old = std::mem::replace(object, changed.clone());
        if handle < self.indexed_below {
            self.index.remove(handle, &old);
            self.index.add(handle, &changed);
        }
        Ok(())
    }

    /// Returns whether the object was there.
    pub fn remove(&mut self, handle: Handle) -> bool {
        let Some((owner, object)) = self.objects.remove(&handle) else {
            return false;
        };
        self.owned.remove(&(owner, handle));
        if handle < self.indexed_below {
            self.index.remove(handle, &object);
        }
        true
    }

    pub fn remove_owned(&mut self, owner: CK_SESSION_HANDLE) {
        while let Some(&(_, handle)) = self.owned.range((owner, 0)..=(owner, Handle::MAX)).next() {
            self.remove(handle);
        }
    }

    /// Visits the session objects that may match.
    pub fn each_candidate(
        &mut self,
        template: &Attributes,
        mut visit: impl FnMut(Handle, &Object),
    ) {
        if self.objects.is_empty() {
            return;
        }
        let Some(lookup) = index::lookups(template).next() else {
            return self.objects.iter().for_each(|(handle, (_, object))| visit(*handle, object));
        };
        if self.indexed_below < self.next {
            for (handle, (_, object)) in self.objects.range(self.indexed_below..) {
                self.index.add(*handle, object);
            }
            self.indexed_below = self.next;
        }
        for handle in self.index.handles.get(&self.index.term(lookup)).into_iter().flatten() {
            visit(*handle, &self.objects[handle].1);
        }
    }
}

/// Session objects by the hashes of their look-ups.
#[derive(Default)]
struct Index {
    key: RandomState,
    handles: HashMap<u64, BTreeSet<Handle>, BuildHasherDefault<AlreadyHashed>>,
}

#[derive(Default)]
struct AlreadyHashed(u64);

impl Hasher for AlreadyHashed {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = u64::from_ne_bytes(bytes.try_into().expect("the keys are hashes"));
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

impl Index {
    fn term(&self, lookup: Lookup) -> u64 {
        self.key.hash_one(lookup)
    }

    fn add(&mut self, handle: Handle, object: &Object) {
        for lookup in index::lookups(object) {
            self.handles.entry(self.term(lookup)).or_default().insert(handle);
        }
    }

    fn remove(&mut self, handle: Handle, object: &Object) {
        for lookup in index::lookups(object) {
            if let Entry::Occupied(mut handles) = self.handles.entry(self.term(lookup))
                && handles.get_mut().remove(&handle)
                && handles.get().is_empty()
            {
                handles.remove();
            }
        }
    }
}
