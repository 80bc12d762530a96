//! Objects by handle, under the rules of the session's state.

use std::sync::{Arc, LazyLock};

use cryptoki_sys::*;
use parking_lot::Mutex;

use super::Session;
use super::handles::{Handles, Target};
use crate::error::{Error, Result};
use crate::object::key::edwards;
use crate::object::{self, Attributes, Key, Object, Origin, Reading, Value};
use crate::os::Traces;
use crate::token::Writing;

/// Every token has them, under the handles from 1 up.
pub(super) static PROFILES: LazyLock<Vec<Arc<Object>>> = LazyLock::new(|| {
    object::profiles().expect("the profiles are fixed").into_iter().map(Arc::new).collect()
});

/// An object as the application gets to see it.
pub struct Shown<'a> {
    object: &'a Object,
    raw_point: Option<Value>,
}

impl<'a> Shown<'a> {
    #[inline]
    pub(super) fn new(object: &'a Object, raw_points: bool) -> Self {
        let raw_point = raw_points.then(|| edwards::raw_point(object)).flatten().map(Value::from);
        Self { object, raw_point }
    }

    #[inline]
    pub fn read(&self, attribute: CK_ATTRIBUTE_TYPE) -> Reading<'_> {
        match &self.raw_point {
            Some(point) if attribute == CKA_EC_POINT => Reading::Value(point),
            _ => self.object.read(attribute),
        }
    }
}

impl Session {
    #[inline]
    pub fn object(&mut self, handle: CK_OBJECT_HANDLE) -> Result<&Key> {
        if self.recent_object(handle).is_none() {
            self.make_recent(handle)?;
        }
        Ok(self.recent_object(handle).expect("it has just been kept"))
    }

    #[inline]
    fn recent_object(&self, handle: CK_OBJECT_HANDLE) -> Option<&Key> {
        self.recent.as_ref()?.object(handle)
    }

    #[inline(never)]
    fn make_recent(&mut self, handle: CK_OBJECT_HANDLE) -> Result<()> {
        let key = Key::new(self.load(handle)?);
        self.recent.get_or_insert_default().keep_object(handle, key);
        Ok(())
    }

    #[inline]
    pub fn show(&mut self, handle: CK_OBJECT_HANDLE) -> Result<Shown<'_>> {
        let raw_points = self.slot.config.raw_edwards_points;
        Ok(Shown::new(self.object(handle)?, raw_points))
    }

    #[inline]
    pub(super) fn key(&mut self, handle: CK_OBJECT_HANDLE) -> Result<&Key> {
        let key = self
            .object(handle)
            .map_err(|error| error.recode(CKR_OBJECT_HANDLE_INVALID, CKR_KEY_HANDLE_INVALID))?;
        ensure!(key.key_type().is_some(), CKR_KEY_HANDLE_INVALID, "the object is not a key");
        Ok(key)
    }

    pub fn create(&mut self, template: Attributes) -> Result<CK_OBJECT_HANDLE> {
        let object = self.new_object(template, Attributes::default(), Origin::Created)?;
        let superseded = object.supersedes()?.map(|search| self.find(search)).transpose()?;
        let handle = self.add(object)?;
        for old in superseded.into_iter().flatten() {
            // One that stays does no harm: searches give the newest first.
            let _ = self.destroy(old);
        }
        Ok(handle)
    }

    /// Makes all of the objects or none, in a turn that the caller has taken.
    pub fn create_all(
        &mut self,
        templates: Vec<Attributes>,
        writing: Writing,
    ) -> Result<Vec<CK_OBJECT_HANDLE>> {
        let create = |template| self.new_object(template, Attributes::default(), Origin::Created);
        let objects = templates.into_iter().map(create).collect::<Result<_>>()?;
        self.add_all_in(objects, Some(writing))
    }

    pub fn copy(
        &mut self,
        handle: CK_OBJECT_HANDLE,
        template: Attributes,
    ) -> Result<CK_OBJECT_HANDLE> {
        let policy = self.policy();
        let copy = self.object(handle)?.copied(template, policy)?;
        self.add(copy)
    }

    /// Makes all of the copies or none, in a turn that the caller has taken.
    pub fn copy_all(
        &mut self,
        copies: Vec<(CK_OBJECT_HANDLE, Attributes)>,
        writing: Writing,
    ) -> Result<Vec<CK_OBJECT_HANDLE>> {
        let policy = self.policy();
        let copy = |(handle, template)| self.object(handle)?.copied(template, policy);
        let objects = copies.into_iter().map(copy).collect::<Result<_>>()?;
        self.add_all_in(objects, Some(writing))
    }

    pub fn change(&mut self, handle: CK_OBJECT_HANDLE, template: Attributes) -> Result<()> {
        let policy = self.policy();
        let change = |object: &Object| object.changed(template, policy);
        match self.resolve_for_writing(handle)? {
            (_, Target::Stored(stored)) => {
                self.slot.token.write()?.update(stored, self.user_keys(), change)
            }
            (_, Target::InMemory(profile)) if profile.is_token() => {
                refuse!(CKR_ACTION_PROHIBITED, "a profile object cannot be changed")
            }
            (handles, Target::InMemory(_)) => {
                handles.lock().change(handle, change)?;
                self.slot.announce_change();
                Ok(())
            }
        }
    }

    pub fn destroy(&mut self, handle: CK_OBJECT_HANDLE) -> Result<()> {
        let (table, target) = self.resolve_for_writing(handle)?;
        let Target::InMemory(object) = target else {
            let slot = self.slot.clone();
            return self.destroy_stored(&[handle], slot.token.write()?);
        };
        object.check_destroyable()?;
        let was_there = table.lock().remove(handle);
        self.slot.announce_change();
        self.recent = None;
        ensure!(was_there, CKR_OBJECT_HANDLE_INVALID, "the object has just been destroyed");
        Ok(())
    }

    /// Destroys all of the token objects or none, in a turn that the caller has taken.
    pub fn destroy_stored(&mut self, handles: &[CK_OBJECT_HANDLE], writing: Writing) -> Result<()> {
        let resolve = |handle: &CK_OBJECT_HANDLE| match self.resolve(*handle)? {
            (_, Target::Stored(stored)) => Ok(stored),
            (_, Target::InMemory(_)) => Err(no_object(*handle)),
        };
        let objects: Vec<_> = handles.iter().map(resolve).collect::<Result<_>>()?;
        writing.destroy(&objects, self.user_keys())?;
        for table in self.handle_tables() {
            objects.iter().for_each(|stored| table.lock().forget_stored(*stored));
        }
        self.recent = None;
        Ok(())
    }

    pub(super) fn new_object(
        &self,
        mut template: Attributes,
        material: Attributes,
        origin: Origin,
    ) -> Result<Object> {
        self.check_may_hold(&template)?;
        // NSS makes working keys before it logs in. They are never stored, so need no seal.
        if self.user().is_none()
            && !template.is(CKA_TOKEN)
            && template.ulong(CKA_CLASS).or(material.ulong(CKA_CLASS)) == Some(CKO_SECRET_KEY)
        {
            template.set_default(CKA_PRIVATE, false);
        }
        // A public object outlives a logout, and its padding takes on what the mechanism has left.
        if !template.is(CKA_PRIVATE) && !matches!(origin, Origin::Created) {
            Traces::Deep.wipe();
        }
        Object::new(template, material, origin, self.policy())
    }

    pub(super) fn add(&mut self, object: Object) -> Result<CK_OBJECT_HANDLE> {
        Ok(self.add_all(vec![object])?[0])
    }

    /// Stores all of the objects or none.
    pub(super) fn add_all(&mut self, objects: Vec<Object>) -> Result<Vec<CK_OBJECT_HANDLE>> {
        self.add_all_in(objects, None)
    }

    fn add_all_in(
        &mut self,
        objects: Vec<Object>,
        writing: Option<Writing>,
    ) -> Result<Vec<CK_OBJECT_HANDLE>> {
        objects.iter().try_for_each(|object| self.check_may_hold(object))?;
        let mut stored = objects.iter().filter(|object| object.is_token()).peekable();
        let mut rows = Vec::new().into_iter();
        if stored.peek().is_some() {
            self.sweep_handles();
            let writing = writing.map_or_else(|| self.slot.token.write(), Ok)?;
            rows = writing.insert(stored, self.user_keys())?.into_iter();
        }
        self.owns_objects |= rows.len() < objects.len();
        let handle_of = |object: Object| {
            let mut handles = self.handles(object.is_private()).lock();
            if object.is_token() {
                handles.of_stored(rows.next().expect("each has been given a row"))
            } else {
                handles.add(self.handle, object)
            }
        };
        Ok(objects.into_iter().map(handle_of).collect())
    }

    /// Whether the session's state lets it make such an object.
    pub(super) fn check_may_hold(&self, attributes: &Attributes) -> Result<()> {
        if attributes.is(CKA_TOKEN) {
            self.check_writable()?;
        }
        ensure!(
            !attributes.is(CKA_PRIVATE) || self.user().is_some(),
            CKR_USER_NOT_LOGGED_IN,
            "only the logged-in user can make a private object"
        );
        Ok(())
    }

    pub(super) fn check_writable(&self) -> Result<()> {
        self.slot.token.check_writable()?;
        ensure!(self.is_read_write(), CKR_SESSION_READ_ONLY, "the session is read-only");
        Ok(())
    }

    pub(super) fn destroy_own_objects(&mut self) {
        if self.owns_objects {
            // Its private objects are in the login that it last saw: any later one has none.
            self.handle_tables().for_each(|handles| handles.lock().remove_owned(self.handle));
            self.slot.announce_change();
        }
    }

    pub(super) fn handles(&self, private: bool) -> &Mutex<Handles> {
        match self.user() {
            Some(user) if private => &user.private,
            _ => &self.slot.public,
        }
    }

    pub(super) fn handle_tables(&self) -> impl Iterator<Item = &Mutex<Handles>> {
        self.user().map(|user| &user.private).into_iter().chain([&self.slot.public])
    }

    /// A failure only puts it off.
    pub(super) fn sweep_handles(&self) {
        for table in self.handle_tables().filter(|table| table.lock().is_due_for_sweep()) {
            if let Ok((rows, last_id)) = self.slot.token.rows(true) {
                table.lock().sweep(&rows, last_id);
            }
        }
    }

    fn load(&self, handle: CK_OBJECT_HANDLE) -> Result<Arc<Object>> {
        match self.resolve(handle)? {
            (_, Target::InMemory(object)) => Ok(object),
            (_, Target::Stored(stored)) => self.slot.token.load(stored, self.user_keys()),
        }
    }

    fn resolve_for_writing(&self, handle: CK_OBJECT_HANDLE) -> Result<(&Mutex<Handles>, Target)> {
        let resolved = self.resolve(handle)?;
        let is_token = match &resolved.1 {
            Target::InMemory(object) => object.is_token(),
            Target::Stored(_) => self.load(handle).map(|_| true)?,
        };
        if is_token {
            self.check_writable()?;
        }
        Ok(resolved)
    }

    fn resolve(&self, handle: CK_OBJECT_HANDLE) -> Result<(&Mutex<Handles>, Target)> {
        let profile = || {
            let profile = PROFILES.get((handle as usize).checked_sub(1)?)?;
            Some((&self.slot.public, Target::InMemory(profile.clone())))
        };
        self.handle_tables()
            .find_map(|table| Some((table, table.lock().resolve(handle)?)))
            .or_else(profile)
            .ok_or_else(|| no_object(handle))
    }
}

#[cold]
fn no_object(handle: CK_OBJECT_HANDLE) -> Error {
    refusal!(CKR_OBJECT_HANDLE_INVALID, "the session has no object {handle:#x}")
}
