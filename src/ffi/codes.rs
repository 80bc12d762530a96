//! Errors as the standard's return values.

use cryptoki_sys::*;

pub use super::code_names::name;
use crate::crypto;
use crate::error::{Error, Fault, StoreError};

pub(crate) fn of(error: &Error) -> CK_RV {
    match error.fault() {
        Fault::Refused { code, .. } => *code,
        Fault::NoRoom(_) => CKR_BUFFER_TOO_SMALL,
        Fault::Exhausted(_)
        | Fault::Store(StoreError::OutOfMemory(_))
        | Fault::Crypto(crypto::Error::OutOfMemory(_)) => CKR_HOST_MEMORY,
        Fault::Store(StoreError::Full(_)) => CKR_DEVICE_MEMORY,
        Fault::Store(StoreError::ReadOnly(_)) => CKR_TOKEN_WRITE_PROTECTED,
        Fault::Store(StoreError::Gone(_)) => CKR_DEVICE_REMOVED,
        Fault::Store(StoreError::Unrecognized(_)) => CKR_TOKEN_NOT_RECOGNIZED,
        Fault::Store(_) | Fault::Malformed(_) => CKR_DEVICE_ERROR,
        Fault::Crypto(crypto::Error::Cancelled) => CKR_FUNCTION_CANCELED,
        Fault::Crypto(_) => CKR_FUNCTION_FAILED,
    }
}
