//! Why a command failed, what to do about it, and the exit status that says so.

use std::fmt::Display;
use std::io;
use std::path::Path;

use cryptoki_sys::*;

use crate::error::{Error, Fault};
use crate::{crypto, store, text};

pub(crate) type Result<T, E = Failure> = std::result::Result<T, E>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Status {
    /// A signature, token or set-up was examined and is not good.
    Negative = 1,
    Usage = 2,
    Pin = 3,
    NotFound = 4,
    Refused = 5,
    Input = 6,
    System = 7,
    /// These two are a shell's, for the command of `jeton run`.
    CannotStart = 126,
    NoSuchCommand = 127,
}

pub(crate) const STATUS_HELP: &str = "\
Exit status:
  0  Done
  1  The signature, token or set-up that was examined is not good
  2  The arguments are wrong, or fit more than one token or object
  3  A PIN or password is missing, wrong or locked
  4  There is no such token, object or user
  5  Refused: it exists already, was not confirmed, or breaks a rule of the token
  6  An input file is missing, malformed or unsupported
  7  The configuration, the store or the system failed";

#[derive(Clone, Debug)]
pub struct Failure {
    pub(crate) status: Status,
    pub(crate) cause: String,
    pub(crate) advice: Option<String>,
}

/// Builds a failure: `failure!(NotFound, "there is no {name}")`.
macro_rules! failure {
    ($status:ident, $($cause:tt)+) => {
        $crate::cli::failure::Failure::new($crate::cli::failure::Status::$status, format!($($cause)+))
    };
}

impl Failure {
    pub(crate) fn new(status: Status, cause: impl Display) -> Self {
        Self { status, cause: cause.to_string(), advice: None }
    }

    /// Says what to do next.
    pub(crate) fn advise(self, advice: impl Display) -> Self {
        Self { advice: Some(advice.to_string()), ..self }
    }

    /// Names the file or token that the cause is about.
    pub(crate) fn about(self, subject: impl Display) -> Self {
        Self { cause: format!("{subject}: {}", self.cause), ..self }
    }

    pub(crate) fn reading(path: &Path, error: io::Error) -> Self {
        failure!(Input, "cannot read {}: {error}", shown(path))
    }

    pub(crate) fn writing(path: &Path, error: io::Error) -> Self {
        failure!(System, "cannot write {}: {error}", shown(path))
    }
}

/// A path that is safe to print.
pub(crate) fn shown(path: &Path) -> String {
    text::escape(path.as_os_str().as_encoded_bytes())
}

/// A label that is safe to print, in quotes.
pub(crate) fn quoted(label: &[u8]) -> String {
    format!("'{}'", text::escape(label))
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let error = error.into_fault();
        let code = match error {
            Fault::Refused { code, .. } => code,
            Fault::Store(error) => return error.into(),
            Fault::Crypto(error) => return error.into(),
            Fault::NoRoom(_) | Fault::Malformed(_) | Fault::Exhausted(_) => CKR_DEVICE_ERROR,
        };
        let failure = |status| Self::new(status, &error);
        match code {
            CKR_PIN_INCORRECT | CKR_PIN_INVALID | CKR_PIN_LEN_RANGE => failure(Status::Pin),
            CKR_PIN_LOCKED | CKR_USER_PIN_NOT_INITIALIZED => failure(Status::Pin)
                .advise("The security officer can set a user's PIN with `jeton pin reset`."),
            CKR_USER_NOT_LOGGED_IN => {
                failure(Status::Pin).advise("Give the PIN with --pin-file or JETON_PIN.")
            }
            CKR_TOKEN_NOT_PRESENT | CKR_SLOT_ID_INVALID | CKR_DEVICE_REMOVED => {
                failure(Status::NotFound)
            }
            CKR_DEVICE_ERROR | CKR_TOKEN_NOT_RECOGNIZED => failure(Status::System)
                .advise("`jeton doctor` examines the set-up, and `jeton check` a token."),
            CKR_DEVICE_MEMORY | CKR_HOST_MEMORY | CKR_GENERAL_ERROR | CKR_FUNCTION_FAILED => {
                failure(Status::System)
            }
            _ => failure(Status::Refused),
        }
    }
}

impl From<store::Error> for Failure {
    fn from(error: store::Error) -> Self {
        match error {
            store::Error::Exists(_) => Self::new(Status::Refused, error),
            store::Error::Gone(_) => Self::new(Status::NotFound, error),
            _ => Self::new(Status::System, error).advise("`jeton doctor` examines the set-up."),
        }
    }
}

impl From<crypto::Error> for Failure {
    fn from(error: crypto::Error) -> Self {
        let is_input = matches!(error, crypto::Error::Invalid(_));
        Self::new(if is_input { Status::Input } else { Status::System }, error)
    }
}

impl From<crate::codec::Malformed> for Failure {
    fn from(error: crate::codec::Malformed) -> Self {
        Self::new(Status::Input, error)
    }
}
