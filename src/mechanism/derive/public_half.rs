//! `CKM_PUB_KEY_FROM_PRIV_KEY`.

use cryptoki_sys::*;

use crate::error::Result;
use crate::mechanism::params::Params;
use crate::mechanism::{Derivation, Derived, Family, Inheritance};
use crate::object::key;

/// An attribute of the public key, and that of the private key which gives its default.
const COPIED: &[(CK_ATTRIBUTE_TYPE, CK_ATTRIBUTE_TYPE)] = &[
    (CKA_ENCRYPT, CKA_DECRYPT),
    (CKA_VERIFY, CKA_SIGN),
    (CKA_VERIFY_RECOVER, CKA_SIGN_RECOVER),
    (CKA_WRAP, CKA_UNWRAP),
    (CKA_ENCAPSULATE, CKA_DECAPSULATE),
    (CKA_DERIVE, CKA_DERIVE),
    (CKA_ID, CKA_ID),
    (CKA_START_DATE, CKA_START_DATE),
    (CKA_END_DATE, CKA_END_DATE),
    (CKA_SUBJECT, CKA_SUBJECT),
    (CKA_KEY_GEN_MECHANISM, CKA_KEY_GEN_MECHANISM),
    (CKA_ALLOWED_MECHANISMS, CKA_ALLOWED_MECHANISMS),
];

pub(crate) struct PublicHalf;

impl Family for PublicHalf {
    fn derive<'a>(&self, call: Derivation<'a, '_>) -> Result<Derived<'a>> {
        let private = call.base;
        let kind = private.key_type().and_then(key::pair_kind);
        let Some(kind) = kind.filter(|_| private.class() == CKO_PRIVATE_KEY) else {
            refuse!(CKR_KEY_TYPE_INCONSISTENT, "the base key must be a private key");
        };
        let mut public = (kind.public_half)(&private.material()?)?
            .with(CKA_CLASS, CKO_PUBLIC_KEY)
            .with(CKA_KEY_TYPE, private.require_ulong(CKA_KEY_TYPE)?);
        for &(attribute, source) in COPIED {
            if let Some(value) = private.get(source).filter(|_| !call.template.contains(attribute))
            {
                public.set(attribute, value.try_clone()?);
            }
        }
        Ok(public.into())
    }

    fn inheritance(&self, _: &Params) -> Inheritance {
        Inheritance::Public
    }
}
