//! Generation of secret keys.

use cryptoki_sys::*;

use crate::crypto::random;
use crate::error::Result;
use crate::mechanism::Family;
use crate::mechanism::params::Params;
use crate::object::Attributes;
use crate::object::key::secret::{self, Source};

pub(crate) struct Generator(pub(crate) CK_KEY_TYPE);

impl Family for Generator {
    fn generate_key(&self, _: &Params, template: &Attributes) -> Result<Attributes> {
        let mut wanted = Attributes::default().with(CKA_KEY_TYPE, self.0);
        if let Some(len) = template.ulong(CKA_VALUE_LEN) {
            wanted.set(CKA_VALUE_LEN, len);
        }
        let Some(len) = secret::requested_len(&wanted)? else {
            refuse!(CKR_TEMPLATE_INCOMPLETE, "CKA_VALUE_LEN is missing");
        };
        secret::material(&wanted, &random::secret(len)?, Source::Derived)
    }
}
