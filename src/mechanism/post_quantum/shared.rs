//! What the post-quantum mechanisms have in common.

use cryptoki_sys::*;

use crate::error::Result;
use crate::mechanism::Purpose;
use crate::mechanism::params::context;

/// Whether a signature mixes in fresh randomness.
pub(crate) fn is_hedged(purpose: Purpose, params: &context::Params) -> Result<bool> {
    match params.hedge {
        _ if purpose != Purpose::Sign => Ok(false),
        CKH_HEDGE_PREFERRED | CKH_HEDGE_REQUIRED => Ok(true),
        CKH_DETERMINISTIC_REQUIRED => Ok(false),
        other => refuse!(CKR_MECHANISM_PARAM_INVALID, "hedgeVariant {other:#x} is unknown"),
    }
}

pub(crate) fn wrong_key<T>() -> Result<T> {
    refuse!(CKR_KEY_TYPE_INCONSISTENT, "the key is of another algorithm")
}
