//! Who is calling in a session, and what the session's state lets them do.

use std::borrow::Cow;
use std::cell::RefCell;
use std::sync::Arc;

use cryptoki_sys::*;
use parking_lot::Mutex;

use super::access::{Access, sources_of};
use super::record::CallRecord;
use super::slot::{Handles, Login, Role, Slot, session_state};
use super::{Notify, SessionHandle};
use crate::audit::Event;
use crate::error::Result;
use crate::mechanism::Mechanism;
use crate::object::{Attributes, Object, Origin, Policy};
use crate::os::Wipe;
use crate::token::{Token, TokenKeys, TokenObjects, Who};

/// No slot ever has it, so a session that does takes a fresh look at its next call.
pub(crate) const NO_EPOCH: u64 = 0;

pub(crate) struct Caller {
    session: SessionHandle,
    slot: Arc<Slot>,
    flags: CK_FLAGS,
    notify: Option<Notify>,
    /// The slot's epoch when the session last looked at the login and the objects.
    epoch: u64,
    login: Option<Arc<Login>>,
    /// As of that epoch. `None` unless the application is a client of the service.
    access: Option<Box<Access>>,
    /// Present if there is an audit trail. It holds the record of the call that is under way.
    record: Option<Box<RefCell<Option<CallRecord>>>>,
}

impl Caller {
    pub(super) fn new(
        session: SessionHandle,
        slot: Arc<Slot>,
        flags: CK_FLAGS,
        notify: Option<Notify>,
    ) -> Self {
        let access = slot.access(None);
        let record = slot.token().is_audited().then(Box::default);
        Self { session, slot, flags, notify, epoch: NO_EPOCH, login: None, access, record }
    }

    pub(crate) fn session(&self) -> SessionHandle {
        self.session
    }

    pub(crate) fn slot(&self) -> &Arc<Slot> {
        &self.slot
    }

    pub(crate) fn flags(&self) -> CK_FLAGS {
        self.flags
    }

    pub(crate) fn state(&self) -> CK_STATE {
        session_state(self.who().map(Role::of), self.is_read_write())
    }

    #[inline]
    pub(crate) fn is_audited(&self) -> bool {
        self.record.is_some()
    }

    /// Begins an audit record of this caller's.
    pub(super) fn event(&self, function: impl Into<Cow<'static, str>>) -> Event {
        let mut event = self.slot.event(function);
        event.user = self.who().map(Into::into);
        event
    }

    /// Gives the record that was there.
    pub(super) fn replace_record(&self, record: Option<CallRecord>) -> Option<CallRecord> {
        self.record.as_ref()?.replace(record)
    }

    /// In a child of `fork`. It may be half changed, so it is not even dropped.
    pub(super) fn abandon_record(&mut self) {
        std::mem::forget(self.record.as_mut().map(std::mem::take));
    }

    /// Adds to the record of the call that is under way, if it has one.
    pub(super) fn with_record<T>(&self, add: impl FnOnce(&mut CallRecord) -> T) -> Option<T> {
        self.record.as_ref()?.borrow_mut().as_mut().map(add)
    }

    pub(super) fn token(&self) -> &Token {
        self.slot.token()
    }

    pub(super) fn notify(&self) -> Option<Notify> {
        self.notify.clone()
    }

    pub(super) fn is_read_write(&self) -> bool {
        self.flags & CKF_RW_SESSION != 0
    }

    pub(super) fn epoch(&self) -> u64 {
        self.epoch
    }

    /// Takes over the slot's login and rules. Returns whether the login is another than before.
    pub(super) fn follow_slot(&mut self, epoch: u64) -> bool {
        self.epoch = epoch;
        let earlier = std::mem::replace(&mut self.login, self.slot.login());
        self.access = self.slot.access(self.who());
        earlier.as_ref().map(Arc::as_ptr) != self.login.as_ref().map(Arc::as_ptr)
    }

    #[inline]
    pub(super) fn access(&self) -> Option<&Access> {
        self.access.as_deref()
    }

    /// Passes unless there are rules to go by, and they refuse.
    #[inline]
    pub(super) fn check_rights(&self, check: impl FnOnce(&Access) -> Result<()>) -> Result<()> {
        self.access().map_or(Ok(()), check)
    }

    /// Ties the rights on a copy to those on its original.
    pub(super) fn as_copy_of(&self, original: &Object, copy: Object) -> Object {
        match self.access {
            Some(_) => copy.with_sources(sources_of([original], true)),
            None => copy,
        }
    }

    /// Ties the rights on a derived or unwrapped key to those on the keys that have made it.
    pub(super) fn as_made_by<'a>(
        &self,
        makers: impl IntoIterator<Item = &'a Object>,
        key: Object,
    ) -> Object {
        match self.access {
            Some(_) => key.with_sources(sources_of(makers, false)),
            None => key,
        }
    }

    pub(super) fn login(&self) -> Option<&Arc<Login>> {
        self.login.as_ref()
    }

    pub(crate) fn who(&self) -> Option<&Who> {
        self.login.as_ref().map(|login| &login.who)
    }

    /// The SO holds the master key too, but sees no private object.
    pub(super) fn user(&self) -> Option<&Login> {
        self.login.as_deref().filter(|login| login.who != Who::Officer)
    }

    pub(super) fn user_keys(&self) -> Option<&TokenKeys> {
        self.user().map(|user| &user.keys)
    }

    pub(super) fn token_objects(&self) -> TokenObjects<'_> {
        TokenObjects::of(self.token(), self.user_keys())
    }

    /// The table that has the handle of such an object.
    pub(super) fn handles_for(&self, object: &Object) -> &Mutex<Handles> {
        match self.user() {
            Some(user) if object.is_private() => &user.handles,
            _ => self.slot.public_handles(),
        }
    }

    /// All the tables whose handles are valid here.
    pub(super) fn handle_tables(&self) -> impl Iterator<Item = &Mutex<Handles>> {
        self.user().map(|user| &user.handles).into_iter().chain([self.slot.public_handles()])
    }

    /// The mechanism, if it is offered and has all of `flags`.
    pub(super) fn mechanism(
        &self,
        id: CK_MECHANISM_TYPE,
        flags: CK_FLAGS,
    ) -> Result<&'static Mechanism> {
        self.slot.mechanisms().find(id, flags)
    }

    pub(super) fn policy(&self) -> Policy {
        Policy {
            strict: self.slot.config().strict,
            legacy: self.slot.config().legacy_mechanisms,
            security_officer: self.who() == Some(&Who::Officer),
        }
    }

    pub(super) fn check_writable(&self) -> Result<()> {
        self.token().check_writable()?;
        ensure!(self.is_read_write(), CKR_SESSION_READ_ONLY, "the session is read-only");
        Ok(())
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

    /// An object as this caller may have it. It has no handle yet.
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
        // A public object outlives a logout. It is built on the stack, where its padding would
        // take on whatever the mechanism has just left there.
        if !template.is(CKA_PRIVATE) && origin != Origin::Created {
            Wipe::Deep.after(|| ());
        }
        Object::new(template, material, origin, self.policy())
    }
}
