//! Reading and writing the token's objects. Private ones are visible only with the token's keys.

use std::sync::Arc;

use cryptoki_sys::*;
use serde::{Deserialize, Serialize};

use super::{Token, TokenKeys, WriteTurn, record, row};
use crate::error::{Error, Result};
use crate::log::{self, Level};
use crate::object::Object;
use crate::os::Wipe;
use crate::store::{self, Row, RowId, Transaction};
use crate::text;

/// Names one token object for ever. Its row's ID would not: a store that is put back to an earlier
/// state gives that to another object.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct StoredId {
    pub row: RowId,
    unique_id: u64,
}

impl StoredId {
    pub(crate) fn new(row: RowId, object: &Object) -> Self {
        Self { row, unique_id: store::hash_unique_id(object.unique_id()) }
    }

    /// Whether `object`, which the row holds now, is still the one that this names.
    fn identifies(self, object: &Object) -> bool {
        self == Self::new(self.row, object)
    }
}

type Fetched = (RowId, Result<Arc<Object>>);

/// A token's public objects and, if there are keys, its private ones.
#[derive(Clone, Copy)]
pub struct TokenObjects<'a> {
    token: &'a Token,
    keys: Option<&'a TokenKeys>,
}

impl<'a> TokenObjects<'a> {
    pub fn of(token: &'a Token, keys: Option<&'a TokenKeys>) -> Self {
        Self { token, keys }
    }

    pub(crate) fn load(&self, stored: StoredId) -> Result<Arc<Object>> {
        let cached = self.token.view().lock().cache.object(stored.row);
        let fetch = || self.fetch(&mut &[stored.row][..])?.pop().ok_or_else(missing)?.1;
        let object = cached.map_or_else(fetch, Ok)?;
        let is_visible = self.can_see(object.is_private());
        if is_visible && stored.identifies(&object) { Ok(object) } else { Err(missing()) }
    }

    /// Visits those of the objects that still exist, in order. Damaged ones are logged.
    pub(crate) fn load_each(
        &self,
        ids: &[RowId],
        mut visit: impl FnMut(RowId, &Object),
    ) -> Result<()> {
        let cached: Vec<_> = {
            let mut view = self.token.view().lock();
            ids.iter().map(|id| (*id, view.cache.object(*id))).collect()
        };
        let absent: Vec<_> =
            cached.iter().filter(|(_, object)| object.is_none()).map(|(id, _)| *id).collect();
        let (mut unfetched, mut fetched) = (&absent[..], Vec::new().into_iter().peekable());
        for (id, object) in cached {
            if unfetched.first() == Some(&id) {
                fetched = self.fetch(&mut unfetched)?.into_iter().peekable();
            }
            let found = || fetched.next_if(|(found, _)| *found == id).map(|(_, object)| object);
            match object.map(Ok).or_else(found) {
                Some(Ok(object)) if self.can_see(object.is_private()) => visit(id, &object),
                Some(Err(error)) if error.is_out_of_memory() => return Err(error),
                Some(Err(damage)) => log::write(Level::Error, format_args!("{damage}")),
                _ => {}
            }
        }
        Ok(())
    }

    /// Every row in rising order, and the highest ID that has been given out.
    pub(crate) fn rows(&self) -> Result<(Vec<RowId>, RowId)> {
        let (mut snapshot, head) = self.token.read()?;
        Ok((snapshot.list(self.keys.is_some())?, head.last_id))
    }

    /// Destroys some objects and stores others, all of it or none.
    pub fn commit<'b>(
        &self,
        turn: WriteTurn,
        destroyed: &[StoredId],
        new: impl IntoIterator<Item = &'b Object>,
    ) -> Result<Vec<StoredId>> {
        turn.commit_as(self.keys, |transaction| {
            for stored in destroyed {
                self.load_in(transaction, *stored)?.check_destroyable()?;
                transaction.remove(stored.row)?;
            }
            let insert = |object| {
                record::make_room_for(transaction, self.token.identity(), object)?;
                let id = transaction.next_id()?;
                transaction.insert(&self.seal(id, object)?)?;
                Ok(StoredId::new(id, object))
            };
            new.into_iter().map(insert).collect()
        })
    }

    /// `change` gets the object as it is stored now, so that no other writer's change is lost.
    pub(crate) fn update(
        &self,
        stored: StoredId,
        change: impl FnOnce(&Object) -> Result<Object>,
    ) -> Result<()> {
        WriteTurn::take(self.token)?.commit_as(self.keys, |transaction| {
            let changed = change(&self.load_in(transaction, stored)?)?;
            Ok(transaction.replace(&self.seal(stored.row, &changed)?)?)
        })
    }

    fn can_see(&self, is_private: bool) -> bool {
        self.keys.is_some() || !is_private
    }

    /// Reads, unseals and caches one batch from the start of `ids`, and advances `ids` past it.
    fn fetch(&self, ids: &mut &[RowId]) -> Result<Vec<Fetched>> {
        let (mut snapshot, head) = self.token.read()?;
        let rows = match snapshot.next_rows(ids) {
            // One by one, so that a corrupt database page hides only its own rows.
            Err(store::Error::Damaged(_)) if let Some(&id) = ids.split_off_first() => {
                match snapshot.rows(&[id]) {
                    Err(damage @ store::Error::Damaged(_)) => {
                        let damage = refusal!(CKR_DEVICE_ERROR, "row {id} of {damage}");
                        return Ok(vec![(id, Err(damage))]);
                    }
                    rows => rows?,
                }
            }
            rows => rows?,
        };
        drop(snapshot);
        let objects: Vec<_> = Wipe::Shallow.after(|| {
            let rows = rows.into_iter().filter(|row| self.can_see(row.private));
            rows.map(|row| (row.id, self.unseal(&row).map(Arc::new))).collect()
        });
        self.token.view().cache_if_current(head, |cache| {
            let sound =
                objects.iter().filter_map(|(id, object)| Some((*id, object.as_ref().ok()?)));
            sound.for_each(|(id, object)| cache.insert_object(id, object.clone()));
        });
        Ok(objects)
    }

    /// Reads from the transaction, never from the cache.
    fn load_in(&self, transaction: &mut dyn Transaction, stored: StoredId) -> Result<Object> {
        let row = transaction.rows(&[stored.row])?.pop().filter(|row| self.can_see(row.private));
        let object = self.unseal(&row.ok_or_else(missing)?)?;
        if stored.identifies(&object) { Ok(object) } else { Err(missing()) }
    }

    fn seal(&self, id: RowId, object: &Object) -> Result<Row> {
        row::seal(id, object, self.token.identity(), self.keys)
    }

    pub(super) fn unseal(&self, row: &Row) -> Result<Object> {
        row::open(row, self.token.identity(), self.keys).map_err(|cause| {
            if cause.is_out_of_memory() {
                return cause;
            }
            refusal!(
                CKR_DEVICE_ERROR,
                "object {} (row {}) of {} is damaged: {cause}",
                text::escape(&row.unique_id[..row.unique_id.len().min(64)]),
                row.id,
                self.token.store().location()
            )
        })
    }
}

fn missing() -> Error {
    refusal!(CKR_OBJECT_HANDLE_INVALID, "the object no longer exists")
}
