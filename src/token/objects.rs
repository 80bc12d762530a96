//! Reading and writing the token's objects. Private ones exist only for those who bring keys.

use std::sync::Arc;

use cryptoki_sys::*;

use super::{Keys, Token, Writing, row};
use crate::error::{Error, Result};
use crate::log::{self, Level};
use crate::object::Object;
use crate::os::Traces;
use crate::store::{self, Row, RowId, Transaction};
use crate::text;

/// Names one token object for ever. Its row's ID would not: a store that is put back to an earlier
/// state gives that to another object.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Stored {
    pub row: RowId,
    unique_id: u64,
}

impl Stored {
    pub fn new(row: RowId, object: &Object) -> Self {
        Self { row, unique_id: store::fingerprint(object.unique_id()) }
    }

    /// `object` is what its row holds now.
    fn is(self, object: &Object) -> bool {
        self == Self::new(self.row, object)
    }
}

type Fetched = (RowId, Result<Arc<Object>>);

impl Token {
    pub fn load(&self, stored: Stored, keys: Option<&Keys>) -> Result<Arc<Object>> {
        let cached = self.view.lock().cache.object(stored.row);
        let fetch = || self.fetch(&mut &[stored.row][..], keys)?.pop().ok_or_else(missing)?.1;
        let object = cached.map_or_else(fetch, Ok)?;
        let is_visible = keys.is_some() || !object.is_private();
        if is_visible && stored.is(&object) { Ok(object) } else { Err(missing()) }
    }

    /// Visits those of the objects that still exist, in order. Damaged ones are logged.
    pub fn load_each(
        &self,
        ids: &[RowId],
        keys: Option<&Keys>,
        mut visit: impl FnMut(RowId, &Object),
    ) -> Result<()> {
        let cached: Vec<_> = {
            let mut view = self.view.lock();
            ids.iter().map(|id| (*id, view.cache.object(*id))).collect()
        };
        let absent: Vec<_> =
            cached.iter().filter(|(_, object)| object.is_none()).map(|(id, _)| *id).collect();
        let (mut unfetched, mut fetched) = (&absent[..], Vec::new().into_iter().peekable());
        for (id, object) in cached {
            if unfetched.first() == Some(&id) {
                fetched = self.fetch(&mut unfetched, keys)?.into_iter().peekable();
            }
            let found = || fetched.next_if(|(found, _)| *found == id).map(|(_, object)| object);
            match object.map(Ok).or_else(found) {
                Some(Ok(object)) if keys.is_some() || !object.is_private() => visit(id, &object),
                Some(Err(error)) if error.is_out_of_memory() => return Err(error),
                Some(Err(damage)) => log::write(Level::Error, format_args!("{damage}")),
                _ => {}
            }
        }
        Ok(())
    }

    /// Every row in rising order, and the highest ID that has been given out.
    pub fn rows(&self, with_private: bool) -> Result<(Vec<RowId>, RowId)> {
        let (mut snapshot, head) = self.read()?;
        Ok((snapshot.list(with_private)?, head.last_id))
    }

    /// Wipes what was unsealed.
    pub fn forget_private(&self) {
        self.view.lock().cache.forget_private();
    }

    /// For a token that is no longer in use.
    pub fn shrink_cache(&self) {
        self.view.lock().cache.shrink();
    }

    /// A batch from the start of `ids`, which it moves on.
    fn fetch(&self, ids: &mut &[RowId], keys: Option<&Keys>) -> Result<Vec<Fetched>> {
        let (mut snapshot, head) = self.read()?;
        let rows = match snapshot.next_rows(ids) {
            // One by one, so that a ruined page hides only its own rows.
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
        let objects: Vec<_> = Traces::Shallow.wiped_after(|| {
            let rows = rows.into_iter().filter(|row| keys.is_some() || !row.private);
            rows.map(|row| (row.id, self.unseal(&row, keys).map(Arc::new))).collect()
        });
        self.view.cache_at(head, |cache| {
            let sound =
                objects.iter().filter_map(|(id, object)| Some((*id, object.as_ref().ok()?)));
            sound.for_each(|(id, object)| cache.keep_object(id, object.clone()));
        });
        Ok(objects)
    }

    fn current(
        &self,
        transaction: &mut dyn Transaction,
        stored: Stored,
        keys: Option<&Keys>,
    ) -> Result<Object> {
        let row =
            transaction.rows(&[stored.row])?.pop().filter(|row| keys.is_some() || !row.private);
        let object = self.unseal(&row.ok_or_else(missing)?, keys)?;
        if stored.is(&object) { Ok(object) } else { Err(missing()) }
    }

    pub(super) fn unseal(&self, row: &Row, keys: Option<&Keys>) -> Result<Object> {
        row::open(row, &self.identity, keys).map_err(|cause| {
            if cause.is_out_of_memory() {
                return cause;
            }
            refusal!(
                CKR_DEVICE_ERROR,
                "object {} (row {}) of {} is damaged: {cause}",
                text::escape(&row.unique_id[..row.unique_id.len().min(64)]),
                row.id,
                self.store.location()
            )
        })
    }
}

impl Writing<'_> {
    /// Stores all of the objects or none.
    pub fn insert<'a>(
        self,
        objects: impl IntoIterator<Item = &'a Object>,
        keys: Option<&Keys>,
    ) -> Result<Vec<Stored>> {
        self.commit_as(keys, |token, transaction| {
            let insert = |object| {
                let id = transaction.next_id()?;
                transaction.insert(&row::seal(id, object, &token.identity, keys)?)?;
                Ok(Stored::new(id, object))
            };
            objects.into_iter().map(insert).collect()
        })
    }

    /// `change` gets the object as it is stored now, so that no other writer's change is lost.
    pub fn update(
        self,
        stored: Stored,
        keys: Option<&Keys>,
        change: impl FnOnce(&Object) -> Result<Object>,
    ) -> Result<()> {
        self.commit_as(keys, |token, transaction| {
            let changed = change(&token.current(transaction, stored, keys)?)?;
            Ok(transaction.replace(&row::seal(stored.row, &changed, &token.identity, keys)?)?)
        })
    }

    /// Destroys all of the objects or none.
    pub fn destroy(self, objects: &[Stored], keys: Option<&Keys>) -> Result<()> {
        self.commit_as(keys, |token, transaction| {
            objects.iter().try_for_each(|stored| {
                token.current(transaction, *stored, keys)?.check_destroyable()?;
                Ok(transaction.remove(stored.row)?)
            })
        })
    }

    /// The user may have been removed while this call waited for its turn.
    pub(super) fn commit_as<T>(
        self,
        keys: Option<&Keys>,
        change: impl FnOnce(&Token, &mut dyn Transaction) -> Result<T>,
    ) -> Result<T> {
        let token = self.token;
        let is_admitted = keys.is_none_or(|keys| token.admits(keys));
        ensure!(is_admitted, CKR_USER_NOT_LOGGED_IN, "the user has just been removed");
        self.commit(|transaction| change(token, transaction))
    }
}

fn missing() -> Error {
    refusal!(CKR_OBJECT_HANDLE_INVALID, "the object no longer exists")
}
