//! Reads mechanism parameters into typed values, in the layout that the mechanism table gives.

mod cipher;
mod context;
mod derive;
mod public_key;
mod raw;
mod tls;

use cryptoki_sys::*;
pub(crate) use raw::Raw;

use super::memory;
use crate::engine::Request;
use crate::error::Result;
use crate::mechanism::Function;
use crate::mechanism::params::{Layout, Params};

/// A `CK_MECHANISM`, with its parameters still unread.
pub(crate) struct Mechanism<'a> {
    pub(super) id: CK_MECHANISM_TYPE,
    params: Raw<'a>,
}

/// # Safety
/// As for [`Raw::new`], and for the structure itself.
#[inline]
pub(crate) unsafe fn mechanism<'a>(pointer: *mut CK_MECHANISM) -> Result<Mechanism<'a>> {
    // SAFETY: the application keeps what it passes valid during the call.
    unsafe {
        let given = memory::cell(pointer, "the mechanism")?.get();
        Ok(Mechanism {
            id: given.mechanism,
            params: Raw::new(given.pParameter, given.ulParameterLen),
        })
    }
}

impl<'a> Mechanism<'a> {
    /// Whether a derivation returns all its handles in its parameters, and none in `phKey`.
    pub(crate) fn returns_keys_itself(&self) -> bool {
        matches!(self.id, CKM_TLS12_KEY_AND_MAC_DERIVE | CKM_TLS12_KEY_SAFE_DERIVE)
    }

    #[inline]
    pub(crate) fn request(self, function: Function) -> Request<'a> {
        let Self { id, params } = self;
        if params.is_absent() && function.starts_without_params() {
            return Request::new(id, Params::None);
        }
        let layout = function.layout(id);
        let mut request = Request { id, params: read(params, layout) };
        // In place, since they are large.
        if let Ok(params) = &request.params
            && let Err(error) = params.check(layout)
        {
            request.params = Err(error);
        }
        request
    }
}

/// The session checks these, as only it knows for certain which mechanism gets them.
pub(crate) fn of_message(
    raw: Raw<'_>,
    id: CK_MECHANISM_TYPE,
    function: Function,
) -> Result<Params<'_>> {
    if raw.is_absent() && function.takes_messages_without_params() {
        Ok(Params::None)
    } else {
        read(raw, function.layout(id))
    }
}

#[inline]
fn read(raw: Raw<'_>, layout: Layout) -> Result<Params<'_>> {
    match layout {
        Layout::None => {
            ensure!(raw.is_absent(), CKR_MECHANISM_PARAM_INVALID, "it takes no parameter");
            Ok(Params::None)
        }
        Layout::Bytes => raw.bytes().map(Params::Bytes),
        // SAFETY: any bits are a `CK_ULONG`.
        Layout::Ulong => unsafe { raw.structure() }.map(Params::Ulong),
        Layout::Cipher(layout) => cipher::read(layout, raw).map(Params::Cipher),
        Layout::Context(layout) => context::read(layout, raw).map(Params::Context),
        Layout::Derive(layout) => derive::read(layout, raw).map(Params::Derive),
        Layout::PublicKey(layout) => public_key::read(layout, raw).map(Params::PublicKey),
        Layout::Tls(layout) => tls::read(layout, raw).map(Params::Tls),
    }
}
