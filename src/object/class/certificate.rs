//! Certificates. The token keeps them as given, and does not parse them.

use cryptoki_sys::*;

use super::merged;
use super::schema::{STORAGE, Schema, check_at_most, filled};
use crate::crypto::hash::SHA1;
use crate::error::Result;
use crate::object::Attributes;
use crate::object::nss::*;
use crate::object::rule::*;

pub(crate) fn schema(certificate_type: CK_CERTIFICATE_TYPE) -> Result<Schema> {
    let (shared, type_rules) = match certificate_type {
        CKC_X_509 => (OF_PUBLIC_KEY, X_509),
        CKC_WTLS => (OF_PUBLIC_KEY, [].as_slice()),
        CKC_X_509_ATTR_CERT => ([].as_slice(), X_509_ATTRIBUTE),
        other => {
            refuse!(CKR_ATTRIBUTE_VALUE_INVALID, "CKA_CERTIFICATE_TYPE {other:#x} is unknown")
        }
    };
    let rules = merged::rules([type_rules, shared, CERTIFICATE, STORAGE]);
    Ok(Schema { class: CKO_CERTIFICATE, rules, type_rules, usages: &[], complete, check })
}

static CERTIFICATE: &[Rule] = &[
    given(CKA_CERTIFICATE_TYPE, REQUIRED),
    given(CKA_VALUE, REQUIRED),
    given(CKA_CHECK_VALUE, 0),
    flag(CKA_TRUSTED, false, MODIFIABLE | SO_ONLY),
    number(CKA_CERTIFICATE_CATEGORY, CK_CERTIFICATE_CATEGORY_UNSPECIFIED, 0),
    empty(CKA_START_DATE, 0),
    empty(CKA_END_DATE, 0),
    empty(CKA_PUBLIC_KEY_INFO, 0),
];

/// X.509 and WTLS certificates.
static OF_PUBLIC_KEY: &[Rule] = &[
    given(CKA_SUBJECT, REQUIRED),
    empty(CKA_ISSUER, MODIFIABLE),
    empty(CKA_URL, 0),
    empty(CKA_HASH_OF_SUBJECT_PUBLIC_KEY, 0),
    empty(CKA_HASH_OF_ISSUER_PUBLIC_KEY, 0),
    number(CKA_NAME_HASH_ALGORITHM, CKM_SHA_1, 0),
];

static X_509: &[Rule] = &[
    empty(CKA_ID, MODIFIABLE),
    empty(CKA_SERIAL_NUMBER, MODIFIABLE),
    number(CKA_JAVA_MIDP_SECURITY_DOMAIN, CK_SECURITY_DOMAIN_UNSPECIFIED, 0),
    given(CKA_NSS_EMAIL, MODIFIABLE),
    given(CKA_NSS_MOZILLA_CA_POLICY, 0),
    given(CKA_NSS_SERVER_DISTRUST_AFTER, MODIFIABLE),
    given(CKA_NSS_EMAIL_DISTRUST_AFTER, MODIFIABLE),
];

static X_509_ATTRIBUTE: &[Rule] = &[
    given(CKA_OWNER, REQUIRED),
    empty(CKA_AC_ISSUER, MODIFIABLE),
    empty(CKA_SERIAL_NUMBER, MODIFIABLE),
    empty(CKA_ATTR_TYPES, MODIFIABLE),
];

fn complete(certificate: &mut Attributes) -> Result<()> {
    let digest = SHA1.digest(certificate.require_bytes(CKA_VALUE)?);
    certificate.set(CKA_CHECK_VALUE, &digest[..3]);
    Ok(())
}

fn check(certificate: &Attributes) -> Result<()> {
    check_at_most(certificate, CKA_CERTIFICATE_CATEGORY, CK_CERTIFICATE_CATEGORY_OTHER_ENTITY)?;
    check_at_most(certificate, CKA_JAVA_MIDP_SECURITY_DOMAIN, CK_SECURITY_DOMAIN_THIRD_PARTY)?;
    let has = |attribute| filled(certificate, attribute);
    ensure!(
        has(CKA_VALUE) || has(CKA_URL),
        CKR_ATTRIBUTE_VALUE_INVALID,
        "a certificate with no CKA_URL has an empty CKA_VALUE"
    );
    ensure!(
        !has(CKA_URL) || has(CKA_HASH_OF_SUBJECT_PUBLIC_KEY) && has(CKA_HASH_OF_ISSUER_PUBLIC_KEY),
        CKR_TEMPLATE_INCOMPLETE,
        "CKA_URL needs CKA_HASH_OF_SUBJECT_PUBLIC_KEY and CKA_HASH_OF_ISSUER_PUBLIC_KEY"
    );
    Ok(())
}
