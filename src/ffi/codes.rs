//! Errors as the standard's return values.

use cryptoki_sys::*;

pub use super::code_names::name;
use crate::error::Error;
use crate::{crypto, store};

pub fn of(error: &Error) -> CK_RV {
    match error {
        Error::Refused { code, .. } => *code,
        Error::NoRoom(_) => CKR_BUFFER_TOO_SMALL,
        Error::Exhausted(_)
        | Error::Store(store::Error::OutOfMemory(_))
        | Error::Crypto(crypto::Error::OutOfMemory(_)) => CKR_HOST_MEMORY,
        Error::Store(store::Error::Full(_)) => CKR_DEVICE_MEMORY,
        Error::Store(store::Error::ReadOnly(_)) => CKR_TOKEN_WRITE_PROTECTED,
        Error::Store(store::Error::Gone(_)) => CKR_DEVICE_REMOVED,
        Error::Store(store::Error::Unrecognized(_)) => CKR_TOKEN_NOT_RECOGNIZED,
        Error::Store(_) | Error::Malformed(_) => CKR_DEVICE_ERROR,
        Error::Crypto(crypto::Error::Cancelled) => CKR_FUNCTION_CANCELED,
        Error::Crypto(_) => CKR_FUNCTION_FAILED,
    }
}
