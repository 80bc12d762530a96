//! Which attributes each class of object has.

mod certificate;
mod key;
mod merged;
mod schema;
mod trust;

use cryptoki_sys::*;
pub(crate) use schema::Schema;

use super::Attributes;
use super::attributes::missing;
use super::key::edwards::acting_type;
use super::nss::*;
use super::rule::*;
use crate::error::Result;

impl Schema {
    /// The schema of an object that applications can make and the token can store.
    pub(crate) fn of(attributes: &Attributes) -> Result<Self> {
        Ok(match attributes.require_ulong(CKA_CLASS)? {
            CKO_DATA => Self::plain(CKO_DATA, DATA),
            CKO_CERTIFICATE => {
                certificate::schema(attributes.require_ulong(CKA_CERTIFICATE_TYPE)?)?
            }
            class @ (CKO_PUBLIC_KEY | CKO_PRIVATE_KEY | CKO_SECRET_KEY | CKO_DOMAIN_PARAMETERS) => {
                key::schema(class, acting_type(attributes).ok_or_else(|| missing(CKA_KEY_TYPE))?)?
            }
            CKO_TRUST => Self { check: trust::check, ..Self::plain(CKO_TRUST, trust::TRUST) },
            CKO_NSS_TRUST => Self::plain(CKO_NSS_TRUST, trust::NSS_TRUST),
            CKO_NSS_CRL => Self::plain(CKO_NSS_CRL, NSS_CRL),
            CKO_NSS_SMIME => Self::plain(CKO_NSS_SMIME, NSS_SMIME),
            class => refuse!(
                CKR_ATTRIBUTE_VALUE_INVALID,
                "CKA_CLASS {class:#x} is not a class of object that can be made"
            ),
        })
    }

    pub(crate) fn profile() -> Self {
        Self::plain(CKO_PROFILE, PROFILE)
    }
}

static DATA: &[Rule] = &[
    empty(CKA_APPLICATION, MODIFIABLE),
    empty(CKA_OBJECT_ID, MODIFIABLE),
    empty(CKA_VALUE, MODIFIABLE),
];

static PROFILE: &[Rule] = &[given(CKA_PROFILE_ID, READ_ONLY)];

static NSS_CRL: &[Rule] = &[
    given(CKA_SUBJECT, REQUIRED),
    given(CKA_VALUE, REQUIRED | MODIFIABLE),
    empty(CKA_NSS_URL, MODIFIABLE),
    flag(CKA_NSS_KRL, false, 0),
];

static NSS_SMIME: &[Rule] = &[
    given(CKA_SUBJECT, REQUIRED),
    given(CKA_NSS_EMAIL, REQUIRED),
    empty(CKA_NSS_SMIME_TIMESTAMP, MODIFIABLE),
    empty(CKA_VALUE, MODIFIABLE),
];
