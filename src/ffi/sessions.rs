//! Session management.

use std::cell::Cell;
use std::sync::Arc;

use cryptoki_sys::*;

use super::barrier::scrubbed;
use super::buffer::{self, Buffer};
use super::{MODULE, memory};
use crate::limits;
use crate::os::Traces;
use crate::session::Notify;

thread_local!(static IN_CALLBACK: Cell<bool> = const { Cell::new(false) });

entry_points! {
    fn C_OpenSession(
        slot: CK_SLOT_ID,
        flags: CK_FLAGS,
        application: CK_VOID_PTR,
        callback: CK_NOTIFY,
        session: *mut CK_SESSION_HANDLE,
    ) {
        let session = memory::cell(session, "phSession")?;
        let notify = callback.map(|callback| notify(callback, application));
        MODULE.open_session(slot, flags, notify).map(|handle| session.set(handle))
    }

    fn C_CloseSession(session: CK_SESSION_HANDLE) {
        MODULE.close_session(session)
    }

    fn C_CloseAllSessions(slot: CK_SLOT_ID) {
        scrubbed(|| MODULE.close_all_sessions(slot))
    }

    fn C_GetSessionInfo(session: CK_SESSION_HANDLE, info: *mut CK_SESSION_INFO) {
        let session = MODULE.session(session)?;
        memory::cell(info, "pInfo")?.set(CK_SESSION_INFO {
            slotID: session.slot().id.into(),
            state: session.state(),
            flags: session.flags(),
            ulDeviceError: 0,
        });
        Ok(())
    }

    fn C_SessionCancel(session: CK_SESSION_HANDLE, flags: CK_FLAGS) {
        ensure!(!IN_CALLBACK.get(), CKR_FUNCTION_FAILED, "a callback cancels by returning CKR_CANCEL");
        MODULE.cancel(session, flags)
    }

    fn C_GetOperationState(session: CK_SESSION_HANDLE, state: *mut CK_BYTE, len: *mut CK_ULONG) {
        let mut session = MODULE.session(session)?;
        let mut output = Buffer::new((state, len))?;
        let traces = state_traces(session.runs_with_a_secret());
        traces.wiped_after(|| buffer::answer(state, session.save_state(&mut output)))
    }

    fn C_SetOperationState(
        session: CK_SESSION_HANDLE,
        state: *mut CK_BYTE,
        len: CK_ULONG,
        encryption_key: CK_OBJECT_HANDLE,
        authentication_key: CK_OBJECT_HANDLE,
    ) {
        let mut session = MODULE.session(session)?;
        memory::check(state, len, "the state")?;
        let state = memory::slice(state, len, "the state")?;
        let keys = [encryption_key, authentication_key];
        state_traces(keys != [CK_INVALID_HANDLE; 2]).wiped_after(|| session.restore_state(state, keys))
    }

    fn C_Login(
        session: CK_SESSION_HANDLE,
        user_type: CK_USER_TYPE,
        pin: *mut CK_UTF8CHAR,
        pin_len: CK_ULONG,
    ) {
        drop(MODULE.session(session)?);
        scrubbed(|| MODULE.log_in(session, user_type, &[], memory::pin(pin, pin_len)?))
    }

    fn C_LoginUser(
        session: CK_SESSION_HANDLE,
        user_type: CK_USER_TYPE,
        pin: *mut CK_UTF8CHAR,
        pin_len: CK_ULONG,
        name: *mut CK_UTF8CHAR,
        name_len: CK_ULONG,
    ) {
        drop(MODULE.session(session)?);
        let name = memory::slice(name, name_len, "the user's name")?;
        let most = limits::USER_NAME_BYTES;
        ensure!(name.len() <= most, CKR_ARGUMENTS_BAD, "a user's name has at most {most} bytes");
        scrubbed(|| MODULE.log_in(session, user_type, name, memory::pin(pin, pin_len)?))
    }

    fn C_Logout(session: CK_SESSION_HANDLE) {
        scrubbed(|| MODULE.log_out(session))
    }

    fn C_GetSessionValidationFlags(
        session: CK_SESSION_HANDLE,
        _kind: CK_SESSION_VALIDATION_FLAGS_TYPE,
        flags: *mut CK_FLAGS,
    ) {
        drop(MODULE.session(session)?);
        // Jeton claims no validation, so it has no flags of any type.
        memory::cell(flags, "pFlags")?.set(0);
        Ok(())
    }
}

/// # Safety
/// The callback must stay callable with `application` while the session is open.
unsafe fn notify(
    callback: unsafe extern "C" fn(CK_SESSION_HANDLE, CK_NOTIFICATION, CK_VOID_PTR) -> CK_RV,
    application: CK_VOID_PTR,
) -> Notify {
    let application = application.expose_provenance();
    Arc::new(move |session| {
        let was_in_callback = IN_CALLBACK.replace(true);
        let application = std::ptr::with_exposed_provenance_mut(application);
        // SAFETY: the promise made to `notify`.
        let answer = unsafe { callback(session, CKN_SURRENDER, application) };
        IN_CALLBACK.set(was_in_callback);
        answer != CKR_CANCEL
    })
}

/// With no key to look at, saving and restoring leave only what sealing does.
#[inline]
fn state_traces(has_key: bool) -> Traces {
    if has_key { Traces::Shallow } else { Traces::Sealing }
}
