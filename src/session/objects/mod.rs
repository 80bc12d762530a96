//! What a session can see: objects by handle, under the rules of the session's state.

mod name;
mod recent;
mod resolve;
mod room;
mod search;

use cryptoki_sys::*;

pub(crate) use self::name::ObjectName;
use self::recent::Recent;
pub(crate) use self::resolve::is_profile;
use self::resolve::{load, no_object, resolve, resolve_for_writing, sweep_handles};
use self::room::Room;
use self::search::{Search, find};
use super::ObjectHandle;
use super::caller::Caller;
use super::record::named;
use super::slot::Target;
use crate::config::Rights;
use crate::error::Result;
use crate::object::{Attributes, Object, ObjectRef, Origin};
use crate::token::{StoredId, WriteTurn};

#[derive(Default)]
pub(crate) struct Objects {
    recent: Recent,
    search: Option<Box<Search>>,
    /// Whether the session has made session objects, which end with it.
    owns_some: bool,
}

impl Objects {
    pub(crate) fn get(&mut self, caller: &Caller, handle: ObjectHandle) -> Result<&ObjectRef> {
        self.recent.get_or_load(handle, || load(caller, handle))
    }

    pub(crate) fn create(&mut self, caller: &Caller, template: Attributes) -> Result<ObjectHandle> {
        let object = caller.new_object(template, Attributes::default(), Origin::Created)?;
        let superseded = object.supersedes()?.map(|search| find(caller, search)).transpose()?;
        let handle = self.add(caller, object)?;
        for old in superseded.into_iter().flatten() {
            // One that stays does no harm: searches give the newest first.
            let _ = self.destroy(caller, old);
        }
        Ok(handle)
    }

    pub(crate) fn change(
        &self,
        caller: &Caller,
        handle: ObjectHandle,
        template: Attributes,
    ) -> Result<()> {
        let change = |object: &Object| {
            caller.check_rights(|it| it.check(object, Rights::CHANGE, CKR_ACTION_PROHIBITED))?;
            let changed = object.changed(template, caller.policy())?;
            caller.check_rights(|access| access.check_change(object, &changed)).map(|()| changed)
        };
        match resolve_for_writing(caller, handle)? {
            (_, Target::Stored(stored)) => caller.token_objects().update(stored, change),
            (_, Target::InMemory(profile)) if profile.is_token() => {
                refuse!(CKR_ACTION_PROHIBITED, "a profile object cannot be changed")
            }
            (handles, Target::InMemory(_)) => {
                let room = Room::of(caller);
                handles.lock().change(handle, |old| {
                    let new = change(old)?;
                    room.check(std::slice::from_ref(&new), Some(old)).map(|()| new)
                })?;
                caller.slot().announce_change();
                Ok(())
            }
        }
    }

    pub(crate) fn destroy(&mut self, caller: &Caller, handle: ObjectHandle) -> Result<()> {
        let (table, object) = match resolve_for_writing(caller, handle)? {
            (table, Target::InMemory(object)) => (table, object),
            (_, Target::Stored(stored)) => {
                check_may_destroy(caller, handle)?;
                return self.commit(caller, None, &[stored], Vec::new()).map(drop);
            }
        };
        object.check_destroyable()?;
        let was_there = table.lock().remove(handle);
        caller.slot().announce_change();
        self.forget_recent();
        ensure!(was_there, CKR_OBJECT_HANDLE_INVALID, "the object has just been destroyed");
        Ok(())
    }

    /// `None` stands for a template that no object can match.
    pub(crate) fn start_search(
        &mut self,
        caller: &Caller,
        template: Option<Attributes>,
    ) -> Result<()> {
        ensure!(self.search.is_none(), CKR_OPERATION_ACTIVE, "a search is running");
        let search = template.map(|template| Search::new(caller, template)).transpose()?;
        self.search = Some(search.unwrap_or_default().into());
        Ok(())
    }

    /// Reports up to `most` matches, and fewer only at the end. A failure ends the search.
    pub(crate) fn continue_search(
        &mut self,
        caller: &Caller,
        most: usize,
        report: &mut dyn FnMut(ObjectHandle),
    ) -> Result<()> {
        let mut search = self.take_search()?;
        search.next(caller, most, report)?;
        self.search = Some(search);
        Ok(())
    }

    pub(crate) fn end_search(&mut self) -> Result<()> {
        self.take_search().map(drop)
    }

    pub(super) fn add(&mut self, caller: &Caller, object: Object) -> Result<ObjectHandle> {
        Ok(self.add_all(caller, vec![object])?[0])
    }

    /// Stores all of the objects or none.
    pub(super) fn add_all(
        &mut self,
        caller: &Caller,
        new: Vec<Object>,
    ) -> Result<Vec<ObjectHandle>> {
        self.commit(caller, None, &[], new)
    }

    pub(super) fn drop_search(&mut self) {
        self.search = None;
    }

    pub(super) fn forget_recent(&mut self) {
        self.recent = Recent::default();
    }

    /// For a session that is closing.
    pub(super) fn destroy_own(&self, caller: &Caller) {
        if self.owns_some {
            // Its private objects are in the login that it last saw: any later one has none.
            caller.handle_tables().for_each(|table| table.lock().remove_owned(caller.session()));
            caller.slot().announce_change();
        }
    }

    /// Without a `turn`, it takes one if the token is to change.
    pub(super) fn commit(
        &mut self,
        caller: &Caller,
        mut turn: Option<WriteTurn>,
        destroyed: &[StoredId],
        new: Vec<Object>,
    ) -> Result<Vec<ObjectHandle>> {
        new.iter().try_for_each(|object| caller.check_may_hold(object))?;
        caller.check_rights(|access| new.iter().try_for_each(|object| access.check_new(object)))?;
        Room::of(caller).check(&new, None)?;
        if caller.is_audited() {
            let record = || record_commit(caller, destroyed, &new);
            turn.as_mut().map_or_else(record, |turn| turn.meanwhile(record))?;
        }
        let mut for_token = new.iter().filter(|object| object.is_token()).peekable();
        let mut stored = Vec::new().into_iter();
        if for_token.peek().is_some() || !destroyed.is_empty() {
            sweep_handles(caller);
            let turn = turn.map_or_else(|| WriteTurn::take(caller.token()), Ok)?;
            stored = caller.token_objects().commit(turn, destroyed, for_token)?.into_iter();
        }
        for object in destroyed {
            caller.handle_tables().for_each(|table| table.lock().forget_stored(*object));
            self.forget_recent();
        }
        self.owns_some |= stored.len() < new.len();
        let handle_of = |object: Object| {
            let mut handles = caller.handles_for(&object).lock();
            if object.is_token() {
                handles.of_stored(stored.next().expect("each has been given a row"))
            } else {
                handles.add(caller.session(), object)
            }
        };
        Ok(new.into_iter().map(handle_of).collect())
    }

    fn take_search(&mut self) -> Result<Box<Search>> {
        self.search.take().ok_or_else(|| refusal!(CKR_OPERATION_NOT_INITIALIZED, "no search runs"))
    }
}

pub(super) fn check_search_gives(
    caller: &Caller,
    template: Attributes,
    expected: &[ObjectHandle],
) -> Result<()> {
    let is_as_expected = find(caller, template)? == expected;
    ensure!(is_as_expected, CKR_FUNCTION_REJECTED, "the token has changed meanwhile");
    Ok(())
}

/// The token object that the handle names, if the caller may destroy it.
pub(super) fn to_destroy(caller: &Caller, handle: ObjectHandle) -> Result<StoredId> {
    match resolve(caller, handle)? {
        (_, Target::Stored(stored)) => check_may_destroy(caller, handle).map(|()| stored),
        (_, Target::InMemory(_)) => Err(no_object(handle)),
    }
}

fn check_may_destroy(caller: &Caller, handle: ObjectHandle) -> Result<()> {
    caller.check_rights(|access| {
        access.check(&*load(caller, handle)?, Rights::DESTROY, CKR_ACTION_PROHIBITED)
    })
}

#[cold]
fn record_commit(caller: &Caller, destroyed: &[StoredId], new: &[Object]) -> Result<()> {
    let name = |stored: &StoredId| caller.token_objects().load(*stored).map(|it| named(&it));
    let destroyed = destroyed.iter().map(name).collect::<Result<_>>()?;
    caller.with_record(|record| record.before_commit(destroyed, new)).unwrap_or(Ok(()))
}
