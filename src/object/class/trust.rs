//! Trust objects: the standard's, and the older ones of NSS.

use cryptoki_sys::*;

use super::schema::{check_at_most, filled};
use crate::error::Result;
use crate::object::Attributes;
use crate::object::attribute::Name;
use crate::object::nss::*;
use crate::object::rule::*;

const UNKNOWN: CK_ULONG = CKT_TRUST_UNKNOWN as CK_ULONG;
const NOT_TRUSTED: CK_ULONG = CKT_NOT_TRUSTED as CK_ULONG;
const HIGHEST: CK_ULONG = CKT_TRUST_MUST_VERIFY_TRUST as CK_ULONG;

pub(crate) static TRUST: &[Rule] = &[
    given(CKA_ISSUER, REQUIRED),
    given(CKA_SERIAL_NUMBER, REQUIRED),
    empty(CKA_HASH_OF_CERTIFICATE, MODIFIABLE),
    number(CKA_NAME_HASH_ALGORITHM, CKM_SHA_1, MODIFIABLE),
    number(CKA_TRUST_SERVER_AUTH, UNKNOWN, MODIFIABLE),
    number(CKA_TRUST_CLIENT_AUTH, UNKNOWN, MODIFIABLE),
    number(CKA_TRUST_CODE_SIGNING, UNKNOWN, MODIFIABLE),
    number(CKA_TRUST_EMAIL_PROTECTION, UNKNOWN, MODIFIABLE),
    number(CKA_TRUST_IPSEC_IKE, UNKNOWN, MODIFIABLE),
    number(CKA_TRUST_TIME_STAMPING, UNKNOWN, MODIFIABLE),
    number(CKA_TRUST_OCSP_SIGNING, UNKNOWN, MODIFIABLE),
];

pub(crate) static NSS_TRUST: &[Rule] = &[
    given(CKA_ISSUER, REQUIRED),
    given(CKA_SERIAL_NUMBER, REQUIRED),
    empty(CKA_SUBJECT, 0),
    empty(CKA_NSS_CERT_SHA1_HASH, MODIFIABLE),
    empty(CKA_NSS_CERT_MD5_HASH, MODIFIABLE),
    number(CKA_NSS_TRUST_SERVER_AUTH, CKT_NSS_TRUST_UNKNOWN, MODIFIABLE),
    number(CKA_NSS_TRUST_CLIENT_AUTH, CKT_NSS_TRUST_UNKNOWN, MODIFIABLE),
    number(CKA_NSS_TRUST_CODE_SIGNING, CKT_NSS_TRUST_UNKNOWN, MODIFIABLE),
    number(CKA_NSS_TRUST_EMAIL_PROTECTION, CKT_NSS_TRUST_UNKNOWN, MODIFIABLE),
    flag(CKA_NSS_TRUST_STEP_UP_APPROVED, false, MODIFIABLE),
];

pub(crate) fn check(trust: &Attributes) -> Result<()> {
    for purpose in CKA_TRUST_SERVER_AUTH..=CKA_TRUST_OCSP_SIGNING {
        check_at_most(trust, purpose, HIGHEST)?;
        ensure!(
            matches!(trust.ulong(purpose), None | Some(UNKNOWN | NOT_TRUSTED))
                || filled(trust, CKA_HASH_OF_CERTIFICATE),
            CKR_TEMPLATE_INCOMPLETE,
            "the value of {} needs CKA_HASH_OF_CERTIFICATE",
            Name(purpose)
        );
    }
    Ok(())
}
