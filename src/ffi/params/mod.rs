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
use crate::mechanism::params::{Layout, Params};
use crate::mechanism::table;

/// Functions with these flags take a mechanism's message parameters.
const BY_MESSAGE: CK_FLAGS = CKF_MESSAGE_ENCRYPT | CKF_MESSAGE_DECRYPT;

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

    /// For the function that needs these flags of its mechanism.
    #[inline]
    pub(crate) fn request(self, function: CK_FLAGS) -> Request<'a> {
        let Self { id, params } = self;
        // No digest has any. Each message brings its own, though some applications show a sample.
        let is_left_out = params.is_absent() && function & !(CKF_DIGEST | BY_MESSAGE) == 0;
        Request {
            id,
            params: if is_left_out { Ok(Params::None) } else { read(params, id, function) },
        }
    }
}

/// A message that is signed or verified need not bring any.
pub(crate) fn of_message(
    raw: Raw<'_>,
    id: CK_MECHANISM_TYPE,
    function: CK_FLAGS,
) -> Result<Params<'_>> {
    if raw.is_absent() && function & BY_MESSAGE == 0 {
        Ok(Params::None)
    } else {
        read(raw, id, function)
    }
}

/// No pointer is followed for a mechanism that is unknown, or that does not have this function.
#[inline]
fn read(raw: Raw<'_>, id: CK_MECHANISM_TYPE, function: CK_FLAGS) -> Result<Params<'_>> {
    let layout = match table::find(id).filter(|row| row.flags & function == function) {
        Some(row) if function & BY_MESSAGE != 0 => row.message_layout,
        Some(row) => row.layout,
        None => Layout::None,
    };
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
