//! Parameters of the signatures that take a context string.

use cryptoki_sys::*;
use serde::{Deserialize, Serialize};

use super::rules::{Limit, ensure_fits};
use crate::error::Result;

/// Its length is signed as one byte.
pub(crate) const CONTEXT: Limit = Limit(255);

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
    pub(crate) context: &'a [u8],
    /// EdDSA's `phFlag`, if there is a parameter.
    pub(crate) pre_hash: Option<bool>,
    /// As given, since verification ignores it.
    pub(crate) hedge: CK_HEDGE_TYPE,
    /// The digest mechanism whose result the caller passes in.
    pub(crate) hash: Option<CK_MECHANISM_TYPE>,
}

impl Params<'_> {
    #[inline]
    pub(super) fn check(&self, layout: Layout) -> Result<()> {
        let Self { context, pre_hash, hedge, hash } = *self;
        CONTEXT.check(context.len(), "the context")?;
        ensure_fits(match layout {
            Layout::EdDsa => {
                hash.is_none()
                    && hedge == CKH_HEDGE_PREFERRED
                    && (pre_hash.is_some() || context.is_empty())
            }
            Layout::Sign => pre_hash.is_none() && hash.is_none(),
            Layout::HashSign => pre_hash.is_none() && hash.is_some(),
        })
    }
}
