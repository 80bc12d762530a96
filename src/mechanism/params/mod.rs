//! Mechanism parameters as typed values that borrow the caller's memory for one call.

pub mod cipher;
pub mod context;
pub mod derive;
mod places;
pub mod public_key;
pub mod tls;

use cryptoki_sys::{CK_ULONG, CKR_MECHANISM_PARAM_INVALID};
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

/// For parameters that a row's layout rules out.
pub(super) fn wrong_params<T>() -> Result<T> {
    refuse!(CKR_MECHANISM_PARAM_INVALID, "the parameter is not of this mechanism's type")
}
