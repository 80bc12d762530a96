//! What a key demands of the keys that are unwrapped, derived or decapsulated with it.

use cryptoki_sys::*;

use super::key::forms;
use super::{Attributes, Object};
use crate::error::Result;

impl Object {
    /// Joins one of the key's own templates, such as `CKA_DERIVE_TEMPLATE`, to the caller's.
    pub(crate) fn impose(&self, own: CK_ATTRIBUTE_TYPE, template: &mut Attributes) -> Result<()> {
        let Some(demanded) = self.template(own) else { return Ok(()) };
        let mut demanded = demanded.try_clone()?;
        drop_zero_length(&mut demanded);
        forms::adopt(template, &demanded)?;
        template.merge(demanded)
    }
}

/// Applications ask for a length of 0 to leave it to the mechanism.
pub(crate) fn drop_zero_length(template: &mut Attributes) {
    if template.ulong(CKA_VALUE_LEN) == Some(0) {
        template.remove(CKA_VALUE_LEN);
    }
}
