//! Recording wrong PINs, context logins and new PINs. The slot records each login and logout.

use cryptoki_sys::*;

use super::Application;
use crate::error::Result;
use crate::session::SessionHandle;
use crate::token::{Pins, Who};

pub(crate) fn log_in(
    application: &Application,
    handle: SessionHandle,
    (user_type, name): (CK_USER_TYPE, &[u8]),
    log_in: impl FnOnce() -> Result<()>,
) -> Result<()> {
    let (slot, logged_in) = {
        let caller = &application.session(handle)?.caller;
        (caller.slot().clone(), caller.who().cloned())
    };
    let mut event = slot.event(if name.is_empty() { "C_Login" } else { "C_LoginUser" });
    // Wrong PINs would be counted with no line, and the count would give them away.
    let result = event.check_trail().and_then(|()| log_in());
    let is_news = match &result {
        Ok(()) => user_type == CKU_CONTEXT_SPECIFIC,
        Err(error) => !error.is(CKR_USER_ALREADY_LOGGED_IN),
    };
    if !is_news {
        return result;
    }
    let who = match user_type {
        CKU_SO => Some(Who::Officer),
        CKU_CONTEXT_SPECIFIC => logged_in,
        _ if name.is_empty() => Some(Who::User),
        _ => Some(Who::Named(String::from_utf8_lossy(name).into())),
    };
    event.user = who.map(|who| Pins::of(slot.token()).name_for_record(&who));
    event.record(result.as_ref().err()).and(result)
}

/// Without `holder`, the PIN is the caller's own.
pub(crate) fn set_pin(
    application: &Application,
    handle: SessionHandle,
    function: &'static str,
    holder: Option<Who>,
    set: impl FnOnce() -> Result<()>,
) -> Result<()> {
    let event = {
        let caller = &application.session(handle)?.caller;
        let holder = holder.as_ref().or(caller.who()).unwrap_or(&Who::User);
        caller.event(function).for_user(holder)
    };
    event.around(set)
}
