//! Logging in and out, and setting PINs. No call holds its session while a PIN is fetched or
//! stretched.

use cryptoki_sys::*;

use super::Application;
use crate::config::Peer;
use crate::error::Result;
use crate::limits;
use crate::session::{Pin, Session, SessionHandle, Slot};
use crate::token::{Officer, Pins, Prompt, SuppliedPin, Ticket, TokenKeys, Who};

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
    slot.check_pin_use(&who)?;
    slot.check_log_in(&who)?;
    // Programs that have no PIN send NULL or an empty one.
    if who == Who::User && pin.is_none_or(<[u8]>::is_empty) && slot.logs_in_automatically() {
        let keys = application.slots()?.tokens().unlock(slot.id(), slot.token())?;
        let _session = application.session_again(handle)?;
        slot.log_in_automatically(keys)?;
        return slot.check_log_in(&who);
    }
    let pin = ask(&slot, &who, "login", pin)?;
    let keys = Pins::of(slot.token()).authenticate(&who, &pin)?;
    // The rules may have changed meanwhile.
    slot.check_pin_use(&who)?;
    finish(application, handle, &slot, who, keys)
}

fn finish(
    application: &Application,
    handle: SessionHandle,
    slot: &Slot,
    who: Who,
    keys: TokenKeys,
) -> Result<()> {
    let session = application.session_again(handle)?;
    if slot.log_in(who, keys)? {
        drop(session);
        application.wipe_login(slot);
    }
    Ok(())
}

/// For an application that keeps a session which opened while the PIN could not be had.
pub(crate) fn retry_automatic(application: &Application, handle: SessionHandle) {
    let Ok(session) = application.session_as_it_is(handle) else { return };
    if session.caller.login().is_none() && session.caller.slot().logs_in_automatically() {
        let slot = session.caller.slot().clone();
        drop(session);
        application.log_in_automatically(&slot);
    }
}

/// The caller's PIN, or else the one that the token's settings supply.
pub(super) fn ask<'p>(
    slot: &Slot,
    who: &Who,
    purpose: &str,
    pin: Pin<'p>,
) -> Result<SuppliedPin<'p>> {
    check_not_servers_pin(slot.peer(), pin)?;
    Prompt::on(slot.token(), who).ask(purpose, pin)
}

/// With a server's own PINs, any client could act as the SO or set a PIN of its choice.
pub(super) fn check_not_servers_pin(peer: Option<&Peer>, pin: Pin) -> Result<()> {
    ensure!(
        pin.is_some() || peer.is_none(),
        CKR_ARGUMENTS_BAD,
        "the PIN is NULL, and a server supplies one only for an automatic login"
    );
    Ok(())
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
    slot.check_pin_use(&who)?;
    slot.check_log_in(&who)?;
    let keys = Pins::of(slot.token()).resume(&who, ticket)?;
    finish(application, handle, &slot, who, keys)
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
    slot.check_pin_use(&who)?;
    let pin = ask(&slot, &who, "context", pin)?;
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
    // A program that sees no CKF_LOGIN_REQUIRED would never log in again.
    if slot.login().is_some_and(|login| login.is_automatic) {
        return Ok(());
    }
    slot.log_out()?;
    application.wipe_login(&slot);
    application.log_in_automatically(&slot);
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
    slot.check_pin_use(&Who::Officer)?;
    let pin = ask(&slot, &Who::User, "new", pin)?;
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
    // Many clients share the ordinary user's PIN.
    slot.check_pin_use(if who.name().is_some() { &who } else { &Who::Officer })?;
    let (old, new) = (ask(&slot, &who, "old", old)?, ask(&slot, &who, "new", new)?);
    Pins::of(slot.token()).change(&who, &old, &new, None)
}

fn user_named(name: &[u8]) -> Result<Who> {
    match str::from_utf8(name) {
        Ok("") => Ok(Who::User),
        Ok(name) => Ok(Who::Named(name.into())),
        Err(_) => refuse!(CKR_ARGUMENTS_BAD, "the user's name is not UTF-8"),
    }
}
