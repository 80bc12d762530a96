//! What the derivations read from their keys and templates.

use cryptoki_sys::*;

use crate::error::Result;
use crate::object::key::secret;
use crate::object::{Attributes, KeyUse};

pub(crate) fn secret_value(key: &KeyUse) -> Result<&[u8]> {
    ensure!(
        key.class() == CKO_SECRET_KEY,
        CKR_KEY_TYPE_INCONSISTENT,
        "the mechanism derives from secret keys only"
    );
    key.value()
}

/// For a mechanism whose output has no length of its own.
pub(crate) fn required_len(template: &Attributes) -> Result<usize> {
    secret::requested_len(template)?.ok_or_else(|| {
        refusal!(CKR_TEMPLATE_INCOMPLETE, "CKA_VALUE_LEN is missing, and the key type gives none")
    })
}
