//! Asynchronous calls.

use cryptoki_sys::*;

use super::barrier::read;
use super::{engine, memory};
use crate::engine::SessionHandle;
use crate::error::Result;

entry_points! {
    fn C_AsyncComplete(
        session: SessionHandle,
        function: *mut CK_UTF8CHAR,
        result: *mut CK_ASYNC_DATA,
    ) {
        let function = function_name(session, function)?;
        // Until the call is known to be pending, a failure leaves the result alone.
        engine().async_check(session, function)?;
        let result = memory::cell(result, "pResult")?;
        let nothing = CK_ASYNC_DATA::default();
        match engine().async_complete(session, function) {
            Ok(pair) => {
                let (object, additional) = (pair.public.0, pair.private.0);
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
    // SAFETY: the application keeps what it passes valid during the call.
    read(session, || unsafe { memory::text(name, 64, "the function's name") })
}
