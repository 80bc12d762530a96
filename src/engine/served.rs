//! What a server asks of the local engine, so that a client can get back what it had on another.

use cryptoki_sys::{CK_SLOT_ID, CK_USER_TYPE};

use super::local::Local;
use crate::error::{Error, Result};
use crate::os::Wipe;
use crate::session::{
    ObjectHandle, ObjectName, Occupant, Session, SessionHandle, audited_pins, login,
};
use crate::token::{Pins, Ticket, Who};

impl Local {
    /// Tells the session's token from any that later takes its slot.
    pub(crate) fn incarnation(&self, session: SessionHandle) -> Result<i64> {
        Ok(self.application().session(session)?.caller.slot().token().incarnation().0)
    }

    /// `None` for each that is no token object.
    pub(crate) fn names_of(
        &self,
        session: SessionHandle,
        objects: &[ObjectHandle],
    ) -> Vec<Option<ObjectName>> {
        let session = self.application().session_as_it_is(session);
        let name = |object: &_| ObjectName::of(&session.as_ref().ok()?.caller, *object);
        objects.iter().map(name).collect()
    }

    pub(crate) fn locate(&self, session: SessionHandle, name: ObjectName) -> Result<ObjectHandle> {
        login::retry_automatic(self.application(), session);
        let Session { caller, objects, .. } = &mut *self.application().session(session)?;
        let handle = name.locate(caller)?;
        objects.get(caller, handle).map(|_| handle)
    }

    pub(crate) fn logged_in(&self, session: SessionHandle) -> Option<Who> {
        self.application().session(session).ok()?.caller.who().cloned()
    }

    /// `None` if there is no limit, or no such PIN.
    pub(crate) fn pin_tries_left(&self, slot: CK_SLOT_ID, who: &Who) -> Option<u32> {
        let Ok(Occupant::Token(slot)) = self.application().occupant(slot, false) else {
            return None;
        };
        Pins::of(slot.token()).status(who).ok()??.tries_left
    }

    /// For a PIN that the server has not let the token check.
    pub(crate) fn record_refused_pin(
        &self,
        slot: CK_SLOT_ID,
        function: &'static str,
        who: &Who,
        cause: &Error,
    ) {
        if let Ok(Occupant::Token(slot)) = self.application().occupant(slot, false) {
            let user = Pins::of(slot.token()).name_for_record(who);
            slot.token().event(slot.peer(), function).by(user).report(Some(cause));
        }
    }

    /// Gives `take` the ticket of the present login, if there is one.
    pub(crate) fn ticket(&self, session: SessionHandle, take: impl FnOnce(&Ticket)) {
        Wipe::Shallow.after(|| login::ticket(self.application(), session, take));
    }

    pub(crate) fn resume_login(
        &self,
        session: SessionHandle,
        user_type: CK_USER_TYPE,
        name: &[u8],
        ticket: &Ticket,
    ) -> Result<()> {
        let resume = || login::resume(self.application(), session, user_type, name, ticket);
        Wipe::Full
            .after(|| audited_pins::log_in(self.application(), session, (user_type, name), resume))
    }
}
