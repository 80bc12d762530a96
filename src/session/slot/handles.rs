//! Object handles, and the session objects behind some of them.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use cryptoki_sys::*;

use crate::error::Result;
use crate::limits;
use crate::object::{Attributes, Object};
use crate::session::{ObjectHandle, SessionHandle};
use crate::store::RowId;
use crate::token::StoredId;
use crate::token::index::{self, Lookup};

/// Tables take handles by the page, each page once in a process's life. The first page belongs to
/// the profile objects.
const PAGE: CK_OBJECT_HANDLE = 1024;
static PAGES_USED: AtomicU64 = AtomicU64::new(1);
/// Fewer handles of token objects than this are not worth asking which still exist.
const FEW_STORED: usize = 1 << 14;

pub(crate) enum Target {
    Stored(StoredId),
    InMemory(Arc<Object>),
}

/// The public handles of a slot, or the private ones of a login.
#[derive(Default)]
pub(crate) struct Handles {
    of_stored: HashMap<StoredId, ObjectHandle>,
    stored: HashMap<ObjectHandle, StoredId>,
    stored_after_sweep: usize,
    next: CK_OBJECT_HANDLE,
    objects: BTreeMap<ObjectHandle, (SessionHandle, Arc<Object>)>,
    owned: BTreeSet<(SessionHandle, ObjectHandle)>,
    /// The [`footprint`](Self::footprint) of all those objects.
    bytes: usize,
    /// Filled by the next search, since most session objects are never searched for.
    index: Index,
    indexed_below: CK_OBJECT_HANDLE,
}

impl Handles {
    fn new_handle(&mut self) -> ObjectHandle {
        if self.next.is_multiple_of(PAGE) {
            self.next = PAGES_USED.fetch_add(1, Ordering::Relaxed) as CK_OBJECT_HANDLE * PAGE;
        }
        self.next += 1;
        ObjectHandle(self.next - 1)
    }

    pub(crate) fn of_stored(&mut self, stored: StoredId) -> ObjectHandle {
        self.of_stored.get(&stored).copied().unwrap_or_else(|| {
            let handle = self.new_handle();
            self.of_stored.insert(stored, handle);
            self.stored.insert(handle, stored);
            handle
        })
    }

    pub(crate) fn forget_stored(&mut self, stored: StoredId) {
        self.of_stored.remove(&stored).map(|handle| self.stored.remove(&handle));
    }

    /// Objects that other processes destroy would otherwise keep their handles here for ever.
    pub(crate) fn is_due_for_sweep(&self) -> bool {
        self.stored.len() > FEW_STORED.max(2 * self.stored_after_sweep)
    }

    /// `rows` are those that the token had a moment ago, in rising order, when its highest ID was
    /// `last_id`.
    pub(crate) fn sweep(&mut self, rows: &[RowId], last_id: RowId) {
        let may_exist = |row| row > last_id || rows.binary_search(&row).is_ok();
        self.of_stored.retain(|stored, _| may_exist(stored.row));
        self.stored.retain(|_, stored| may_exist(stored.row));
        self.stored_after_sweep = self.stored.len();
    }

    pub(crate) fn resolve(&self, handle: ObjectHandle) -> Option<Target> {
        let in_memory =
            self.objects.get(&handle).map(|(_, object)| Target::InMemory(object.clone()));
        in_memory.or_else(|| self.stored.get(&handle).copied().map(Target::Stored))
    }

    /// Roughly the memory that a session object takes.
    pub(crate) fn footprint(object: &Object) -> usize {
        object.size() + limits::OBJECT_OVERHEAD_BYTES
    }

    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) fn add(&mut self, owner: SessionHandle, object: Object) -> ObjectHandle {
        self.bytes += Self::footprint(&object);
        let handle = self.new_handle();
        self.objects.insert(handle, (owner, Arc::new(object)));
        self.owned.insert((owner, handle));
        handle
    }

    pub(crate) fn change(
        &mut self,
        handle: ObjectHandle,
        change: impl FnOnce(&Object) -> Result<Object>,
    ) -> Result<()> {
        let Some((_, object)) = self.objects.get_mut(&handle) else {
            refuse!(CKR_OBJECT_HANDLE_INVALID, "the object has just been destroyed");
        };
        let changed = Arc::new(change(object)?);
        let old = std::mem::replace(object, changed.clone());
        self.bytes = self.bytes + Self::footprint(&changed) - Self::footprint(&old);
        if handle.0 < self.indexed_below {
            self.index.remove(handle, &old);
            self.index.add(handle, &changed);
        }
        Ok(())
    }

    /// Returns whether the object was there.
    pub(crate) fn remove(&mut self, handle: ObjectHandle) -> bool {
        let Some((owner, object)) = self.objects.remove(&handle) else {
            return false;
        };
        self.owned.remove(&(owner, handle));
        self.bytes -= Self::footprint(&object);
        if handle.0 < self.indexed_below {
            self.index.remove(handle, &object);
        }
        true
    }

    pub(crate) fn remove_owned(&mut self, owner: SessionHandle) {
        let its_own = (owner, ObjectHandle(0))..=(owner, ObjectHandle(CK_OBJECT_HANDLE::MAX));
        while let Some(&(_, handle)) = self.owned.range(its_own.clone()).next() {
            self.remove(handle);
        }
    }

    /// Visits the session objects that may match.
    pub(crate) fn each_candidate(
        &mut self,
        template: &Attributes,
        mut visit: impl FnMut(ObjectHandle, &Object),
    ) {
        if self.objects.is_empty() {
            return;
        }
        let Some(lookup) = index::lookups(template).next() else {
            return self.objects.iter().for_each(|(handle, (_, object))| visit(*handle, object));
        };
        if self.indexed_below < self.next {
            for (handle, (_, object)) in self.objects.range(ObjectHandle(self.indexed_below)..) {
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
    handles: HashMap<u64, BTreeSet<ObjectHandle>>,
}

impl Index {
    fn term(&self, lookup: Lookup) -> u64 {
        self.key.hash_one(lookup)
    }

    fn add(&mut self, handle: ObjectHandle, object: &Object) {
        for lookup in index::lookups(object) {
            self.handles.entry(self.term(lookup)).or_default().insert(handle);
        }
    }

    fn remove(&mut self, handle: ObjectHandle, object: &Object) {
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
