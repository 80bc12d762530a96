//! Reads the parameters of the signatures that take a context string.

use cryptoki_sys::*;

use super::raw::{Raw, bytes};
use crate::error::Result;
use crate::mechanism::params::context::{CONTEXT, Layout, Params};

#[inline]
pub(crate) fn read(layout: Layout, raw: Raw<'_>) -> Result<Params<'_>> {
    let mut params = Params::default();
    let (context, len) = match layout {
        Layout::EdDsa | Layout::Sign if raw.is_absent() => return Ok(params),
        Layout::EdDsa => {
            // SAFETY: it is one of the standard's structures.
            let given: CK_EDDSA_PARAMS = unsafe { raw.structure() }?;
            params.pre_hash = Some(given.phFlag != CK_FALSE);
            (given.pContextData, given.ulContextDataLen)
        }
        Layout::Sign => {
            // SAFETY: it is one of the standard's structures.
            let given: CK_SIGN_ADDITIONAL_CONTEXT = unsafe { raw.structure() }?;
            params.hedge = given.hedgeVariant;
            (given.pContext, given.ulContextLen)
        }
        Layout::HashSign => {
            // SAFETY: it is one of the standard's structures.
            let given: CK_HASH_SIGN_ADDITIONAL_CONTEXT = unsafe { raw.structure() }?;
            (params.hedge, params.hash) = (given.hedgeVariant, Some(given.hash));
            (given.pContext, given.ulContextLen)
        }
    };
    CONTEXT.check(len as usize, "the context")?;
    // SAFETY: the promise made to `Raw::new`.
    params.context = unsafe { bytes(context, len, "the context") }?;
    Ok(params)
}
