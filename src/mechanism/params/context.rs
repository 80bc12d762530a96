//! Parameters of the signatures that take a context string.

use cryptoki_sys::*;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Layout {
    /// `CK_EDDSA_PARAMS`, or nothing.
    EdDsa,
    /// `CK_SIGN_ADDITIONAL_CONTEXT`, or nothing.
    Sign,
    /// `CK_HASH_SIGN_ADDITIONAL_CONTEXT`.
    HashSign,
}

/// The default is what an absent parameter means.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) struct Params<'a> {
    /// At most 255 bytes.
    pub(crate) context: &'a [u8],
    /// EdDSA's `phFlag`, if there is a parameter.
    pub(crate) pre_hash: Option<bool>,
    /// As given, since verification ignores it.
    pub(crate) hedge: CK_HEDGE_TYPE,
    /// The digest mechanism whose result the caller passes in.
    pub(crate) hash: Option<CK_MECHANISM_TYPE>,
}
