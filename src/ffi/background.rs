//! Asynchronous calls.

use cryptoki_sys::*;

use super::{MODULE, memory};
use crate::error::Result;

entry_points! {
    fn C_AsyncComplete(
        session: CK_SESSION_HANDLE,
        function: *mut CK_UTF8CHAR,
        result: *mut CK_ASYNC_DATA,
    ) {
        let function = function_name(session, function)?;
        MODULE.session(session)?.check_pending(function)?;
        let result = memory::cell(result, "pResult")?;
        let nothing = CK_ASYNC_DATA::default();
        match MODULE.complete(session, function) {
            Ok(pair) => {
                let (object, additional) = (pair.public, pair.private);
                result.set(CK_ASYNC_DATA { hObject: object, hAdditionalObject: additional, ..nothing });
                Ok(())
            }
            Err(error) if error.is(CKR_PENDING) => Err(error),
            Err(error) => {
                result.set(nothing);
                Err(error)
            }
        }
    }

    fn C_AsyncGetID(session: CK_SESSION_HANDLE, function: *mut CK_UTF8CHAR, id: *mut CK_ULONG) {
        let (function, id) = (function_name(session, function)?, memory::cell(id, "pulID")?);
        MODULE.keep_job(session, function).map(|job| id.set(job))
    }

    fn C_AsyncJoin(
        session: CK_SESSION_HANDLE,
        function: *mut CK_UTF8CHAR,
        id: CK_ULONG,
        _data: *mut CK_BYTE,
        _data_len: CK_ULONG,
    ) {
        // No call that can be pending has an output buffer.
        MODULE.join_job(session, function_name(session, function)?, id)
    }
}

/// A bad session outranks a bad name.
///
/// # Safety
/// The pointer is NULL or leads to a C string.
unsafe fn function_name<'a>(session: CK_SESSION_HANDLE, name: *const u8) -> Result<&'a [u8]> {
    drop(MODULE.session(session)?);
    // SAFETY: the caller's promise.
    unsafe { memory::text(name, 64, "the function's name") }
}
