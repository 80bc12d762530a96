//! What a session can see: objects by handle, under the rules of the session's state.

mod name;
mod recent;
mod resolve;
mod search;

use cryptoki_sys::*;

pub(crate) use self::name::ObjectName;
use self::recent::Recent;
pub(crate) use self::resolve::is_profile;
use self::resolve::{load, no_object, resolve, resolve_for_writing, sweep_handles};
use self::search::{Search, find};
use super::caller::Caller;
use super::slot::Target;
use super::{Changes, ObjectHandle};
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

    pub(crate) fn copy(
        &mut self,
        caller: &Caller,
        handle: ObjectHandle,
        template: Attributes,
    ) -> Result<ObjectHandle> {
        let copy = self.get(caller, handle)?.copied(template, caller.policy())?;
        self.add(caller, copy)
    }

    pub(crate) fn change(
        &self,
        caller: &Caller,
        handle: ObjectHandle,
        template: Attributes,
    ) -> Result<()> {
        let change = |object: &Object| object.changed(template, caller.policy());
        match resolve_for_writing(caller, handle)? {
            (_, Target::Stored(stored)) => caller.token_objects().update(stored, change),
            (_, Target::InMemory(profile)) if profile.is_token() => {
                refuse!(CKR_ACTION_PROHIBITED, "a profile object cannot be changed")
            }
            (handles, Target::InMemory(_)) => {
                handles.lock().change(handle, change)?;
                caller.slot().announce_change();
                Ok(())
            }
        }
    }

    pub(crate) fn destroy(&mut self, caller: &Caller, handle: ObjectHandle) -> Result<()> {
        let (table, object) = match resolve_for_writing(caller, handle)? {
            (table, Target::InMemory(object)) => (table, object),
            (_, Target::Stored(stored)) => {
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

    /// Returns the created objects, and then the copies.
    pub(crate) fn apply(&mut self, caller: &Caller, changes: Changes) -> Result<Vec<ObjectHandle>> {
        caller.check_writable()?;
        let mut turn = WriteTurn::take(caller.token())?;
        let (destroyed, new) = turn.meanwhile(|| self.prepare(caller, changes))?;
        self.commit(caller, Some(turn), &destroyed, new)
    }

    /// What is to be destroyed, and what is to be added.
    fn prepare(
        &mut self,
        caller: &Caller,
        changes: Changes,
    ) -> Result<(Vec<StoredId>, Vec<Object>)> {
        for (template, expected) in changes.expect {
            let is_as_expected = find(caller, template)? == expected;
            ensure!(is_as_expected, CKR_FUNCTION_REJECTED, "the token has changed meanwhile");
        }
        let mut new = Vec::new();
        for template in changes.create {
            new.push(caller.new_object(template, Attributes::default(), Origin::Created)?);
        }
        for (handle, template) in changes.copy {
            new.push(self.get(caller, handle)?.copied(template, caller.policy())?);
        }
        let stored = |handle| match resolve(caller, handle)? {
            (_, Target::Stored(stored)) => Ok(stored),
            (_, Target::InMemory(_)) => Err(no_object(handle)),
        };
        Ok((changes.destroy.into_iter().map(stored).collect::<Result<_>>()?, new))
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
    fn commit(
        &mut self,
        caller: &Caller,
        turn: Option<WriteTurn>,
        destroyed: &[StoredId],
        new: Vec<Object>,
    ) -> Result<Vec<ObjectHandle>> {
        new.iter().try_for_each(|object| caller.check_may_hold(object))?;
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
