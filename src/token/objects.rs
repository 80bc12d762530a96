//! Reading and writing the token's objects. Private ones exist only for those who bring keys.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use cryptoki_sys::*;

use super::{Keys, Token, row};
use crate::error::{Error, Result};
use crate::log::{self, Level};
use crate::object::Object;
use crate::os::Traces;
use crate::store::{self, Row, RowId, Transaction};
use crate::text;

impl Token {
    pub fn load(&self, id: RowId, keys: Option<&Keys>) -> Result<Arc<Object>> {
        let cached = self.view.lock().cache.object(id);
        match cached {
            Some(object) if object.is_private() && keys.is_none() => Err(missing()),
            Some(object) => Ok(object),
            None => self.fetch(&[id], keys)?.pop().ok_or_else(missing)?.1,
        }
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
        let fetched = if absent.is_empty() { Vec::new() } else { self.fetch(&absent, keys)? };
        let mut fetched = fetched.into_iter().peekable();
        for (id, object) in cached {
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

    /// Stores all of the objects or none.
    pub fn insert<'a>(
        &self,
        objects: impl IntoIterator<Item = &'a Object>,
        keys: Option<&Keys>,
    ) -> Result<Vec<RowId>> {
        self.write(|transaction| {
            let insert = |object| {
                let id = transaction.next_id()?;
                transaction.insert(&row::seal(id, object, &self.identity, keys)?)?;
                Ok(id)
            };
            objects.into_iter().map(insert).collect()
        })
    }

    /// `change` gets the object as it is stored now, so that no other writer's change is lost.
    pub fn update(
        &self,
        id: RowId,
        keys: Option<&Keys>,
        change: impl FnOnce(&Object) -> Result<Object>,
    ) -> Result<()> {
        self.write(|transaction| {
            let changed = change(&self.current(transaction, id, keys)?)?;
            Ok(transaction.replace(&row::seal(id, &changed, &self.identity, keys)?)?)
        })?;
        self.forget(&[id]);
        Ok(())
    }

    /// Destroys all of the objects or none.
    pub fn destroy(&self, ids: &[RowId], keys: Option<&Keys>) -> Result<()> {
        self.write(|transaction| {
            ids.iter().try_for_each(|id| {
                self.current(transaction, *id, keys)?.check_destroyable()?;
                Ok(transaction.remove(*id)?)
            })
        })?;
        self.forget(ids);
        Ok(())
    }

    /// Wipes what was unsealed.
    pub fn forget_private(&self) {
        self.view.lock().cache.forget_private();
    }

    /// Does not wait for the next refresh, which may fail and go on with what is cached.
    fn forget(&self, ids: &[RowId]) {
        self.view.lock().cache.forget(ids);
        self.epoch.fetch_add(1, Ordering::Release);
    }

    fn current(
        &self,
        transaction: &mut dyn Transaction,
        id: RowId,
        keys: Option<&Keys>,
    ) -> Result<Object> {
        let row = transaction.rows(&[id])?.pop().filter(|row| keys.is_some() || !row.private);
        self.unseal(&row.ok_or_else(missing)?, keys)
    }

    fn fetch(
        &self,
        ids: &[RowId],
        keys: Option<&Keys>,
    ) -> Result<Vec<(RowId, Result<Arc<Object>>)>> {
        let (mut snapshot, revision) = self.read()?;
        let rows = snapshot.rows(ids);
        drop(snapshot);
        let rows = match (rows, ids) {
            (Err(damage @ store::Error::Damaged(_)), &[id]) => {
                return Ok(vec![(id, Err(refusal!(CKR_DEVICE_ERROR, "row {id} of {damage}")))]);
            }
            // One by one, so that a ruined page hides only its own rows.
            (Err(store::Error::Damaged(_)), _) => {
                let each = ids.iter().map(|id| self.fetch(&[*id], keys));
                return Ok(each.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect());
            }
            (rows, _) => rows?,
        };
        let objects: Vec<_> = Traces::Shallow.wiped_after(|| {
            let rows = rows.into_iter().filter(|row| keys.is_some() || !row.private);
            rows.map(|row| (row.id, self.unseal(&row, keys).map(Arc::new))).collect()
        });
        let mut view = self.view.lock();
        // A view that is ahead of the snapshot would never hear of these rows' changes.
        if view.revision <= revision {
            for (id, object) in &objects {
                if let Ok(object) = object {
                    view.cache.keep_object(*id, object.clone());
                }
            }
        }
        Ok(objects)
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

fn missing() -> Error {
    refusal!(CKR_OBJECT_HANDLE_INVALID, "the object no longer exists")
}
