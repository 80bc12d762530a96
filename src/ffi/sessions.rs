//! Session management.

use std::cell::Cell;
use std::sync::Arc;

use cryptoki_sys::*;

use super::barrier::read;
use super::buffer::{self, Buffer};
use super::{engine, memory, mutex};
use crate::engine::{Notify, ObjectHandle, SessionHandle};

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
        engine().open_session(slot, flags, notify).map(|handle| session.set(handle.0))
    }

    fn C_CloseSession(session: SessionHandle) {
        engine().close_session(session)
    }

    fn C_CloseAllSessions(slot: CK_SLOT_ID) {
        engine().close_all_sessions(slot)
    }

    fn C_GetSessionInfo(session: SessionHandle, info: *mut CK_SESSION_INFO) {
        let filled = engine().session_info(session)?;
        memory::cell(info, "pInfo").map(|info| info.set(filled))
    }

    fn C_SessionCancel(session: SessionHandle, flags: CK_FLAGS) {
        ensure!(!IN_CALLBACK.get(), CKR_FUNCTION_FAILED, "a callback cancels by returning CKR_CANCEL");
        engine().cancel(session, flags)
    }

    fn C_GetOperationState(session: SessionHandle, state: *mut CK_BYTE, len: *mut CK_ULONG) {
        let mut output = read(session, || Buffer::new((state, len)))?;
        buffer::answer(state, engine().save_state(session, &mut output))
    }

    fn C_SetOperationState(
        session: SessionHandle,
        state: *mut CK_BYTE,
        len: CK_ULONG,
        encryption_key: ObjectHandle,
        authentication_key: ObjectHandle,
    ) {
        // Even with no length, NULL is a bad argument and not a bad state.
        read(session, || memory::check(state, len, "the state"))?;
        let state = memory::slice(state, len, "the state")?;
        engine().restore_state(session, state, [encryption_key, authentication_key])
    }

    fn C_Login(
        session: SessionHandle,
        user_type: CK_USER_TYPE,
        pin: *mut CK_UTF8CHAR,
        pin_len: CK_ULONG,
    ) {
        engine().log_in(session, user_type, &[], read(session, || memory::pin(pin, pin_len))?)
    }

    fn C_LoginUser(
        session: SessionHandle,
        user_type: CK_USER_TYPE,
        pin: *mut CK_UTF8CHAR,
        pin_len: CK_ULONG,
        name: *mut CK_UTF8CHAR,
        name_len: CK_ULONG,
    ) {
        let name = read(session, || memory::slice(name, name_len, "the user's name"))?;
        engine().log_in(session, user_type, name, read(session, || memory::pin(pin, pin_len))?)
    }

    fn C_Logout(session: SessionHandle) {
        engine().log_out(session)
    }

    fn C_GetSessionValidationFlags(
        session: SessionHandle,
        _kind: CK_SESSION_VALIDATION_FLAGS_TYPE,
        flags: *mut CK_FLAGS,
    ) {
        engine().session_info(session)?;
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
        // SAFETY: `notify` requires the callback to be callable while the session is open.
        let answer = mutex::released(|| unsafe { callback(session.0, CKN_SURRENDER, application) });
        IN_CALLBACK.set(was_in_callback);
        answer.is_some_and(|answer| answer != CKR_CANCEL)
    })
}
