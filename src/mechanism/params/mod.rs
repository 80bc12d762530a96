//! Mechanism parameters as typed values that borrow the caller's memory for one call.

pub mod cipher;
pub mod context;
pub mod derive;
mod places;
pub mod public_key;
mod rules;
#[cfg(test)]
mod tests;
pub mod tls;

use cryptoki_sys::*;
pub(crate) use rules::Limit;
pub(super) use rules::wrong_params;
use serde::{Deserialize, Serialize};

use crate::error::Result;

/// Which C structure a mechanism takes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Layout {
    None,
    /// Any number of bytes, such as an IV; none at all reads as empty.
    Bytes,
    /// One `CK_ULONG`: a length, an offset or a handle.
    Ulong,
    Cipher(cipher::Layout),
    Context(context::Layout),
    Derive(derive::Layout),
    PublicKey(public_key::Layout),
    Tls(tls::Layout),
}

/// Places that the token writes to, such as a generated IV, are cells. Those of the C API are
/// the caller's own; those of a request to the service are copies.
#[derive(Clone, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) enum Params<'a> {
    None,
    Bytes(&'a [u8]),
    Ulong(CK_ULONG),
    Cipher(cipher::Params<'a>),
    Context(context::Params<'a>),
    Derive(derive::Params<'a>),
    PublicKey(public_key::Params<'a>),
    Tls(tls::Params<'a>),
}

impl<'a> Params<'a> {
    /// Refuses whatever the layout's C structure could not have given. Mechanisms rely on this.
    #[inline]
    pub(crate) fn check(&self, layout: Layout) -> Result<()> {
        use context::Layout::{EdDsa, Sign};
        match (self, layout) {
            (Self::None, Layout::None | Layout::Bytes | Layout::Context(EdDsa | Sign))
            | (Self::Bytes(_), Layout::Bytes)
            | (Self::Ulong(_), Layout::Ulong) => Ok(()),
            (Self::Cipher(params), Layout::Cipher(layout)) => params.check(layout),
            (Self::Context(params), Layout::Context(layout)) => params.check(layout),
            (Self::Derive(params), Layout::Derive(layout)) => params.check(layout),
            (Self::PublicKey(params), Layout::PublicKey(layout)) => params.check(layout),
            (Self::Tls(params), Layout::Tls(layout)) => params.check(layout),
            _ => wrong_params(),
        }
    }

    /// Those of a signature with a context string, which may all be left out.
    pub(crate) fn context(&self) -> context::Params<'a> {
        if let Self::Context(params) = self { *params } else { Default::default() }
    }

    pub(crate) fn public_key(&self) -> Option<&public_key::Params<'a>> {
        if let Self::PublicKey(params) = self { Some(params) } else { None }
    }

    pub(crate) fn aead(&self) -> Result<&cipher::Aead<'a>> {
        match self {
            Self::Cipher(cipher::Params::Aead(params)) => Ok(params),
            Self::None => refuse!(CKR_MECHANISM_PARAM_INVALID, "the parameter is missing"),
            _ => wrong_params(),
        }
    }
}
