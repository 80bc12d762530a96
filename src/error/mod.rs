//! Errors that carry their cause, for the log and for the command's messages.

mod code_names;
mod store;

pub use code_names::code_name;
pub(crate) use code_names::code_named;
use cryptoki_sys::*;
pub use store::StoreError;

use crate::{codec, crypto, heap};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// One pointer, so that a result comes back in a register, and a success has no unused room that
/// could carry stale stack bytes out of a wiped call.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(Box<Fault>);

#[derive(Debug, thiserror::Error)]
pub(crate) enum Fault {
    /// A rule of the standard or of the token was broken; `code` is the standard's name for it.
    #[error("{cause}")]
    Refused { code: CK_RV, cause: String },
    /// The output is a length query or too short. This alone never ends an operation.
    #[error("the output needs {0} bytes")]
    NoRoom(usize),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Crypto(#[from] crypto::Error),
    #[error(transparent)]
    Malformed(#[from] codec::Malformed),
    #[error(transparent)]
    Exhausted(#[from] heap::Exhausted),
}

impl<T: Into<Fault>> From<T> for Error {
    #[cold]
    fn from(fault: T) -> Self {
        Self(Box::new(fault.into()))
    }
}

impl Error {
    #[cold]
    pub(crate) fn refused(code: CK_RV, cause: std::fmt::Arguments) -> Self {
        Fault::Refused { code, cause: cause.to_string() }.into()
    }

    pub(crate) fn fault(&self) -> &Fault {
        &self.0
    }

    pub(crate) fn into_fault(self) -> Fault {
        *self.0
    }

    /// Whether this is a refusal with the given code.
    pub(crate) fn is(&self, wanted: CK_RV) -> bool {
        matches!(*self.0, Fault::Refused { code, .. } if code == wanted)
    }

    pub(crate) fn is_no_room(&self) -> bool {
        matches!(*self.0, Fault::NoRoom(_))
    }

    /// Whether the token has been deleted or replaced.
    pub(crate) fn is_gone(&self) -> bool {
        matches!(*self.0, Fault::Store(StoreError::Gone(_)))
    }

    /// Whether memory has run out, which says nothing about the input.
    pub(crate) fn is_out_of_memory(&self) -> bool {
        matches!(
            *self.0,
            Fault::Exhausted(_)
                | Fault::Store(StoreError::OutOfMemory(_))
                | Fault::Crypto(crypto::Error::OutOfMemory(_))
        )
    }

    /// Renames a refusal, where the standard has another code for the same fault.
    pub(crate) fn recode(mut self, from: CK_RV, to: CK_RV) -> Self {
        if let Fault::Refused { code, .. } = &mut *self.0
            && *code == from
        {
            *code = to;
        }
        self
    }
}

/// The return value that stands for an error.
pub(crate) fn code_of(error: &Error) -> CK_RV {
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

pub(crate) trait Blame<T> {
    /// Turns a library's complaint about its input into a refusal of `subject`.
    fn blame(self, code: CK_RV, subject: &str) -> Result<T>;
}

impl<T> Blame<T> for crypto::Result<T> {
    #[inline]
    fn blame(self, code: CK_RV, subject: &str) -> Result<T> {
        self.map_err(|error| match error {
            crypto::Error::Invalid(fault) => {
                Error::refused(code, format_args!("{subject}: {fault}"))
            }
            failure => failure.into(),
        })
    }
}

/// Builds a refusal: `refusal!(CKR_DATA_LEN_RANGE, "{n} bytes are too many")`.
/// The cause is logged, so it never holds a PIN or key.
macro_rules! refusal {
    ($code:expr, $($cause:tt)+) => {
        $crate::error::Error::refused($code, format_args!($($cause)+))
    };
}

/// Returns a refusal.
macro_rules! refuse {
    ($($refusal:tt)+) => {
        return Err(refusal!($($refusal)+))
    };
}

/// Returns a refusal unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($refusal:tt)+) => {
        if !$condition {
            refuse!($($refusal)+);
        }
    };
}
