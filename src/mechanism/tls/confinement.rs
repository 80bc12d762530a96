//! Keeps the secrets of TLS to the mechanisms of TLS.
//!
//! The PRF is made of HMACs, so a caller who may compute an HMAC with a secret, or derive from it
//! in another way, can compute all that TLS derives from it.

use cryptoki_sys::*;

use crate::error::Result;
use crate::mechanism::Derivation;
use crate::object::{Attributes, Value};

pub(super) const FOR_PRE_MASTER: &[CK_MECHANISM_TYPE] = &[
    CKM_TLS12_MASTER_KEY_DERIVE,
    CKM_TLS12_MASTER_KEY_DERIVE_DH,
    CKM_TLS12_EXTENDED_MASTER_KEY_DERIVE,
    CKM_TLS12_EXTENDED_MASTER_KEY_DERIVE_DH,
];

pub(super) const FOR_MASTER: &[CK_MECHANISM_TYPE] = &[
    CKM_TLS12_KEY_AND_MAC_DERIVE,
    CKM_TLS12_KEY_SAFE_DERIVE,
    CKM_TLS_KDF,
    CKM_TLS12_KDF,
    CKM_TLS_MAC,
    CKM_TLS12_MAC,
];

/// The `CKA_ALLOWED_MECHANISMS` of a new secret. Its template may narrow the list, which is how an
/// application rules out the return of IVs.
pub(super) fn allowed(template: &Attributes, most: &[CK_MECHANISM_TYPE]) -> Result<Value> {
    let asked = template.mechanisms(CKA_ALLOWED_MECHANISMS);
    ensure!(
        asked.iter().all(|id| most.contains(id)),
        CKR_TEMPLATE_INCONSISTENT,
        "CKA_ALLOWED_MECHANISMS names a mechanism that is not for this secret of TLS"
    );
    Ok(Value::Mechanisms(if asked.is_empty() { most } else { asked }.to_vec()))
}

pub(crate) fn is_confined(key: &Attributes) -> bool {
    let allowed = key.mechanisms(CKA_ALLOWED_MECHANISMS);
    !allowed.is_empty()
        && allowed.iter().all(|id| FOR_PRE_MASTER.contains(id) || FOR_MASTER.contains(id))
}

/// A secret that was imported, unwrapped or agreed is confined only if its own template said so.
pub(super) fn check_base(call: &Derivation) -> Result<()> {
    call.forbid_if(
        !is_confined(call.base),
        "a base key whose CKA_ALLOWED_MECHANISMS does not keep it to TLS: an HMAC with it would \
         reveal the result",
    )
}
