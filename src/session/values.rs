//! The plain values in which an application asks for things.

use std::fmt;
use std::sync::Arc;

use cryptoki_sys::*;
use serde::{Deserialize, Serialize};

use crate::bounded::at_most;
use crate::error::Result;
use crate::limits::SERVED_HANDLES;
use crate::mechanism::params::Params;
use crate::mechanism::{Output, Purpose};
use crate::object::Attributes;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct SessionHandle(pub(crate) CK_SESSION_HANDLE);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct ObjectHandle(pub(crate) CK_OBJECT_HANDLE);

impl ObjectHandle {
    pub(crate) const INVALID: Self = Self(CK_INVALID_HANDLE);
}

impl fmt::Display for SessionHandle {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:#x}", self.0)
    }
}

impl fmt::Display for ObjectHandle {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:#x}", self.0)
    }
}

/// The application's surrender callback; `false` cancels the call.
pub(crate) type Notify = Arc<dyn Fn(SessionHandle) -> bool + Send + Sync>;

/// `None` asks the token's PIN command.
pub(crate) type Pin<'a> = Option<&'a [u8]>;

/// A mechanism as a caller names it.
pub(crate) struct Request<'a> {
    pub(crate) id: CK_MECHANISM_TYPE,
    /// Or why they could not be read. A fault of the mechanism or the key is reported first.
    pub(crate) params: Result<Params<'a>>,
}

impl<'a> Request<'a> {
    pub(crate) fn new(id: CK_MECHANISM_TYPE, params: Params<'a>) -> Self {
        Self { id, params: Ok(params) }
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Pair<T> {
    pub(crate) public: T,
    pub(crate) private: T,
}

/// How a key is to be wrapped or unwrapped.
pub(crate) struct Wrapping<'a> {
    pub(crate) request: Request<'a>,
    pub(crate) key: ObjectHandle,
    /// Present, if only empty, in the authenticated calls.
    pub(crate) associated_data: Option<&'a [u8]>,
}

/// Changes to a token that are made together or not at all.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Changes {
    /// Searches that must still give these objects, in this order.
    #[serde(deserialize_with = "at_most::<SERVED_HANDLES, _, _>")]
    pub(crate) expect: Vec<(Attributes, Vec<ObjectHandle>)>,
    #[serde(deserialize_with = "at_most::<SERVED_HANDLES, _, _>")]
    pub(crate) create: Vec<Attributes>,
    #[serde(deserialize_with = "at_most::<SERVED_HANDLES, _, _>")]
    pub(crate) copy: Vec<(ObjectHandle, Attributes)>,
    /// Token objects only.
    #[serde(deserialize_with = "at_most::<SERVED_HANDLES, _, _>")]
    pub(crate) destroy: Vec<ObjectHandle>,
}

/// One call of a message-based operation.
#[derive(Clone, Copy)]
pub(crate) struct MessagePart<'a> {
    pub(crate) kind: Kind,
    pub(crate) position: Position,
    /// With none, a signature keeps those of its operation.
    pub(crate) params: &'a Params<'a>,
    pub(crate) associated_data: &'a [u8],
    pub(crate) data: &'a [u8],
}

/// What comes of such a call.
pub(crate) enum MessageResult<'a> {
    /// It only takes input.
    Nothing,
    /// Ciphertext, plaintext or a signature goes here.
    Output(&'a mut dyn Output),
    /// This signature is checked.
    Signature(&'a [u8]),
}

/// Which part of its message a call brings.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Position {
    Whole,
    /// It brings parameters, and no data yet.
    Begin,
    Next,
    Last,
}

/// A session runs at most one operation of each kind.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Kind {
    Encrypt,
    Decrypt,
    Digest,
    Sign,
    Verify,
    /// A verification that got its signature first. It excludes [`Kind::Verify`].
    VerifySignature,
    SignRecover,
    VerifyRecover,
    MessageEncrypt,
    MessageDecrypt,
    MessageSign,
    MessageVerify,
}

impl Kind {
    /// Its flag, in a mechanism's information and for `C_SessionCancel`.
    pub(crate) fn flag(self) -> CK_FLAGS {
        match self {
            Self::Encrypt => CKF_ENCRYPT,
            Self::Decrypt => CKF_DECRYPT,
            Self::Digest => CKF_DIGEST,
            Self::Sign => CKF_SIGN,
            Self::Verify | Self::VerifySignature => CKF_VERIFY,
            Self::SignRecover => CKF_SIGN_RECOVER,
            Self::VerifyRecover => CKF_VERIFY_RECOVER,
            Self::MessageEncrypt => CKF_MESSAGE_ENCRYPT,
            Self::MessageDecrypt => CKF_MESSAGE_DECRYPT,
            Self::MessageSign => CKF_MESSAGE_SIGN,
            Self::MessageVerify => CKF_MESSAGE_VERIFY,
        }
    }

    /// `None` for a digest, which takes no key.
    pub(super) fn purpose(self) -> Option<Purpose> {
        Some(match self {
            Self::Encrypt | Self::MessageEncrypt => Purpose::Encrypt,
            Self::Decrypt | Self::MessageDecrypt => Purpose::Decrypt,
            Self::Sign | Self::MessageSign => Purpose::Sign,
            Self::Verify | Self::VerifySignature | Self::MessageVerify => Purpose::Verify,
            Self::SignRecover => Purpose::SignRecover,
            Self::VerifyRecover => Purpose::VerifyRecover,
            Self::Digest => return None,
        })
    }

    pub(crate) fn is_by_message(self) -> bool {
        use Kind::*;
        matches!(self, MessageEncrypt | MessageDecrypt | MessageSign | MessageVerify)
    }
}

/// A call whose arguments could not be read, as far as that bears on the session.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Call {
    /// Any call of a multi-part operation, the last included.
    Part(Kind),
    /// A single-part call.
    Whole(Kind),
    Dual([Kind; 2]),
    Message(Kind, Position),
    Other,
}
