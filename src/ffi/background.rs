//! Asynchronous calls.

use cryptoki_sys::*;

use super::barrier::{read, read_for};
use super::{engine, memory};
use crate::engine::{Call, SessionHandle};
use crate::error::Result;

/// No call has been completed, for good or ill.
const LEAVE_RESULT: [CK_RV; 3] =
    [CKR_PENDING, CKR_OPERATION_NOT_INITIALIZED, CKR_SESSION_HANDLE_INVALID];

entry_points! {
    fn C_AsyncComplete(
        session: SessionHandle,
        function: *mut CK_UTF8CHAR,
        result: *mut CK_ASYNC_DATA,
    ) {
        let function = function_name(session, function)?;
        let result = read_for(session, Call::Completion(function), || memory::cell(result, "pResult"))?;
        let nothing = CK_ASYNC_DATA::default();
        match engine().async_complete(session, function) {
            Ok(pair) => {
                let (object, additional) = (pair.public.0, pair.private.0);
                result.set(CK_ASYNC_DATA { hObject: object, hAdditionalObject: additional, ..nothing });
                Ok(())
            }
            Err(error) if LEAVE_RESULT.into_iter().any(|code| error.is(code)) => Err(error),
            Err(error) => {
                result.set(nothing);
                Err(error)
            }
        }
    }

    fn C_AsyncGetID(session: SessionHandle, function: *mut CK_UTF8CHAR, id: *mut CK_ULONG) {
        let function = function_name(session, function)?;
        let id = read(session, || memory::cell(id, "pulID"))?;
        engine().async_id(session, function).map(|job| id.set(job))
    }

    fn C_AsyncJoin(
        session: SessionHandle,
        function: *mut CK_UTF8CHAR,
        id: CK_ULONG,
        _data: *mut CK_BYTE,
        _data_len: CK_ULONG,
    ) {
        // No call that can be pending has an output buffer.
        engine().async_join(session, function_name(session, function)?, id)
    }
}

/// # Safety
/// The pointer is NULL or leads to a C string.
unsafe fn function_name<'a>(session: SessionHandle, name: *const u8) -> Result<&'a [u8]> {
    // SAFETY: this function requires the same.
    read(session, || unsafe { memory::text(name, 64, "the function's name") })
}
