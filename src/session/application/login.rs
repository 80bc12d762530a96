//! Logging in and out, and setting PINs. No call holds its session while a PIN is fetched or
//! stretched.

use cryptoki_sys::*;

use super::Application;
use crate::error::Result;
use crate::limits;
use crate::session::{Pin, Session, SessionHandle};
use crate::token::{Officer, Pins, Prompt, Ticket, Who};

/// An empty `name` is the ordinary user, or the SO.
pub(crate) fn log_in(
    application: &Application,
    handle: SessionHandle,
    user_type: CK_USER_TYPE,
    name: &[u8],
    pin: Pin,
) -> Result<()> {
    let slot = application.session(handle)?.caller.slot().clone();
    let Some(who) = who_is(user_type, name)? else {
        return log_in_again(application, handle, name, pin);
    };
    let is_given = pin.is_some();
    slot.check_pin_use(&who, is_given)?;
    slot.check_log_in(&who)?;
    let pin = Prompt::on(slot.token(), &who).ask("login", pin)?;
    let keys = Pins::of(slot.token()).authenticate(&who, &pin)?;
    let _session = application.session_again(handle)?;
    // The rules may have changed meanwhile.
    slot.check_pin_use(&who, is_given)?;
    slot.log_in(who, keys)
}

/// Gives `take` the ticket of the present login, if there is one.
pub(crate) fn ticket(application: &Application, handle: SessionHandle, take: impl FnOnce(&Ticket)) {
    if let Ok(session) = application.session(handle)
        && let Some(ticket) = session.caller.login().and_then(|login| login.keys.ticket())
    {
        take(ticket);
    }
}

/// Logs in with the ticket of an earlier login, which may have been in another process.
pub(crate) fn resume(
    application: &Application,
    handle: SessionHandle,
    user_type: CK_USER_TYPE,
    name: &[u8],
    ticket: &Ticket,
) -> Result<()> {
    let slot = application.session(handle)?.caller.slot().clone();
    let Some(who) = who_is(user_type, name)? else {
        refuse!(CKR_USER_TYPE_INVALID, "each use of such a key takes the PIN itself");
    };
    slot.check_pin_use(&who, true)?;
    slot.check_log_in(&who)?;
    let keys = Pins::of(slot.token()).resume(&who, ticket)?;
    let _session = application.session_again(handle)?;
    slot.log_in(who, keys)
}

/// `None` for `CKU_CONTEXT_SPECIFIC`.
fn who_is(user_type: CK_USER_TYPE, name: &[u8]) -> Result<Option<Who>> {
    let most = limits::USER_NAME_BYTES;
    ensure!(name.len() <= most, CKR_ARGUMENTS_BAD, "a user's name has at most {most} bytes");
    match user_type {
        CKU_USER => user_named(name).map(Some),
        CKU_SO if name.is_empty() => Ok(Some(Who::Officer)),
        CKU_SO => refuse!(CKR_ARGUMENTS_BAD, "the SO has no name"),
        CKU_CONTEXT_SPECIFIC => Ok(None),
        _ => refuse!(CKR_USER_TYPE_INVALID, "there is no user type {user_type}"),
    }
}

/// For one use of a key with `CKA_ALWAYS_AUTHENTICATE`.
fn log_in_again(
    application: &Application,
    handle: SessionHandle,
    name: &[u8],
    pin: Pin,
) -> Result<()> {
    let (slot, who) = {
        let mut session = application.session(handle)?;
        session.operations.awaited_clearance()?;
        match session.caller.user() {
            Some(user) => (session.caller.slot().clone(), user.who.clone()),
            None => refuse!(CKR_USER_NOT_LOGGED_IN, "the user must log in first"),
        }
    };
    ensure!(
        name.is_empty() || user_named(name)? == who,
        CKR_USER_ANOTHER_ALREADY_LOGGED_IN,
        "it is {who} who is logged in"
    );
    slot.check_pin_use(&who, pin.is_some())?;
    let pin = Prompt::on(slot.token(), &who).ask("context", pin)?;
    if let Err(error) = Pins::of(slot.token()).authenticate(&who, &pin) {
        slot.token().refresh()?;
        if !Pins::of(slot.token()).status(&who)?.is_some_and(|status| status.is_locked()) {
            return Err(error);
        }
        if slot.log_out().is_ok() {
            application.wipe_login(&slot);
        }
        refuse!(CKR_PIN_LOCKED, "{who} is locked out, and so logged out");
    }
    application.session_again(handle)?.operations.awaited_clearance()?.grant();
    Ok(())
}

pub(crate) fn log_out(application: &Application, handle: SessionHandle) -> Result<()> {
    let slot = application.session_even_offline(handle)?.caller.slot().clone();
    slot.log_out()?;
    application.wipe_login(&slot);
    Ok(())
}

pub(crate) fn init_pin(application: &Application, handle: SessionHandle, pin: Pin) -> Result<()> {
    let officer = |session: &Session| match session.caller.login() {
        Some(login) if login.who == Who::Officer => {
            Ok((session.caller.slot().clone(), login.clone()))
        }
        _ => refuse!(CKR_USER_NOT_LOGGED_IN, "only the SO sets the user's PIN"),
    };
    let (slot, _) = officer(&*application.session(handle)?)?;
    slot.check_pin_use(&Who::Officer, pin.is_some())?;
    let pin = Prompt::on(slot.token(), &Who::User).ask("new", pin)?;
    let (_, login) = officer(&*application.session_again(handle)?)?;
    Officer::of(slot.token(), &login.keys).set_pin(&Who::User, &pin, None)
}

pub(crate) fn set_pin(
    application: &Application,
    handle: SessionHandle,
    old: Pin,
    new: Pin,
) -> Result<()> {
    let (slot, who) = {
        let session = application.session(handle)?;
        session.caller.check_writable()?;
        (session.caller.slot().clone(), session.caller.who().cloned().unwrap_or(Who::User))
    };
    // Many clients share the ordinary user's PIN, and the server's is not a client's to replace.
    let are_given = old.is_some() && new.is_some();
    if who.name().is_none() || !are_given {
        slot.check_pin_use(&Who::Officer, are_given)?;
    }
    slot.check_pin_use(&who, are_given)?;
    let prompt = Prompt::on(slot.token(), &who);
    let (old, new) = (prompt.ask("old", old)?, prompt.ask("new", new)?);
    Pins::of(slot.token()).change(&who, &old, &new, None)
}

fn user_named(name: &[u8]) -> Result<Who> {
    match str::from_utf8(name) {
        Ok("") => Ok(Who::User),
        Ok(name) => Ok(Who::Named(name.into())),
        Err(_) => refuse!(CKR_ARGUMENTS_BAD, "the user's name is not UTF-8"),
    }
}
