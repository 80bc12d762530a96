//! Which parameters a mechanism takes in each of its functions.

use cryptoki_sys::*;

use super::params::{Layout, Params};
use super::table;
use crate::error::Result;

/// Functions with these flags take a mechanism's message parameters.
const BY_MESSAGE: CK_FLAGS = CKF_MESSAGE_ENCRYPT | CKF_MESSAGE_DECRYPT;

/// A function of the standard, as the flags that it needs of its mechanism.
#[derive(Clone, Copy)]
pub(crate) struct Function(pub(crate) CK_FLAGS);

impl Function {
    /// An authenticated call takes the parameters of a message.
    pub(crate) fn wrapping(direction: CK_FLAGS, is_authenticated: bool) -> Self {
        Self(direction | if is_authenticated { CKF_MESSAGE_ENCRYPT } else { 0 })
    }

    /// A mechanism that is unknown, or that does not have this function, takes none.
    #[inline]
    pub(crate) fn layout(self, id: CK_MECHANISM_TYPE) -> Layout {
        match table::find(id).filter(|row| row.flags & self.0 == self.0) {
            Some(row) if self.0 & BY_MESSAGE != 0 => row.message_layout,
            Some(row) => row.layout,
            None => Layout::None,
        }
    }

    /// No digest has any. Each message brings its own, though some applications show a sample.
    #[inline]
    pub(crate) fn starts_without_params(self) -> bool {
        self.0 & !(CKF_DIGEST | BY_MESSAGE) == 0
    }

    /// A message that is signed or verified need not bring any.
    pub(crate) fn takes_messages_without_params(self) -> bool {
        self.0 & BY_MESSAGE == 0
    }

    /// For the parameters that come with the mechanism.
    pub(crate) fn check(self, id: CK_MECHANISM_TYPE, params: &Params) -> Result<()> {
        match params {
            Params::None if self.starts_without_params() => Ok(()),
            _ => params.check(self.layout(id)),
        }
    }

    pub(crate) fn check_message(self, id: CK_MECHANISM_TYPE, params: &Params) -> Result<()> {
        match params {
            Params::None if self.takes_messages_without_params() => Ok(()),
            _ => params.check(self.layout(id)),
        }
    }
}
