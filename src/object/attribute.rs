//! The attribute types that Jeton knows: their names and the shape of their values.

use std::fmt;

use cryptoki_sys::*;

use super::nss::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Bool,
    Ulong,
    Bytes,
    /// A `CK_DATE`, or nothing.
    Date,
    Mechanisms,
    Template,
}

macro_rules! attribute_types {
    ($($kind:ident: $($name:ident)+;)+) => {
        fn describe(attribute: CK_ATTRIBUTE_TYPE) -> Option<(&'static str, Kind)> {
            match attribute {
                $($($name => Some((stringify!($name), Kind::$kind)),)+)+
                _ => None,
            }
        }
    };
}

attribute_types! {
    Bool: CKA_TOKEN CKA_PRIVATE CKA_MODIFIABLE CKA_COPYABLE CKA_DESTROYABLE CKA_TRUSTED
        CKA_SENSITIVE CKA_ENCRYPT CKA_DECRYPT CKA_WRAP CKA_UNWRAP CKA_SIGN CKA_SIGN_RECOVER
        CKA_VERIFY CKA_VERIFY_RECOVER CKA_DERIVE CKA_ENCAPSULATE CKA_DECAPSULATE CKA_EXTRACTABLE
        CKA_LOCAL CKA_NEVER_EXTRACTABLE CKA_ALWAYS_SENSITIVE CKA_ALWAYS_AUTHENTICATE
        CKA_WRAP_WITH_TRUSTED
        CKA_NSS_KRL CKA_NSS_TRUST_STEP_UP_APPROVED CKA_NSS_MOZILLA_CA_POLICY;
    Ulong: CKA_CLASS CKA_CERTIFICATE_TYPE CKA_CERTIFICATE_CATEGORY CKA_JAVA_MIDP_SECURITY_DOMAIN
        CKA_NAME_HASH_ALGORITHM CKA_KEY_TYPE CKA_MODULUS_BITS CKA_PRIME_BITS CKA_SUBPRIME_BITS
        CKA_VALUE_BITS CKA_VALUE_LEN CKA_KEY_GEN_MECHANISM CKA_PROFILE_ID CKA_PARAMETER_SET
        CKA_OBJECT_VALIDATION_FLAGS CKA_TRUST_SERVER_AUTH CKA_TRUST_CLIENT_AUTH
        CKA_TRUST_CODE_SIGNING CKA_TRUST_EMAIL_PROTECTION CKA_TRUST_IPSEC_IKE
        CKA_TRUST_TIME_STAMPING CKA_TRUST_OCSP_SIGNING
        CKA_NSS_TRUST_SERVER_AUTH CKA_NSS_TRUST_CLIENT_AUTH CKA_NSS_TRUST_CODE_SIGNING
        CKA_NSS_TRUST_EMAIL_PROTECTION;
    Bytes: CKA_LABEL CKA_UNIQUE_ID CKA_APPLICATION CKA_VALUE CKA_OBJECT_ID CKA_ISSUER
        CKA_SERIAL_NUMBER CKA_AC_ISSUER CKA_OWNER CKA_ATTR_TYPES CKA_URL
        CKA_HASH_OF_SUBJECT_PUBLIC_KEY CKA_HASH_OF_ISSUER_PUBLIC_KEY CKA_HASH_OF_CERTIFICATE
        CKA_CHECK_VALUE CKA_SUBJECT CKA_ID CKA_MODULUS CKA_PUBLIC_EXPONENT CKA_PRIVATE_EXPONENT
        CKA_PRIME_1 CKA_PRIME_2 CKA_EXPONENT_1 CKA_EXPONENT_2 CKA_COEFFICIENT CKA_PUBLIC_KEY_INFO
        CKA_PRIME CKA_SUBPRIME CKA_BASE CKA_EC_PARAMS CKA_EC_POINT CKA_SEED CKA_PUBLIC_CRC64_VALUE
        CKA_NSS_URL CKA_NSS_EMAIL CKA_NSS_SMIME_TIMESTAMP CKA_NSS_CERT_SHA1_HASH
        CKA_NSS_CERT_MD5_HASH CKA_NSS_SERVER_DISTRUST_AFTER CKA_NSS_EMAIL_DISTRUST_AFTER;
    Date: CKA_START_DATE CKA_END_DATE;
    Mechanisms: CKA_ALLOWED_MECHANISMS;
    Template: CKA_WRAP_TEMPLATE CKA_UNWRAP_TEMPLATE CKA_DERIVE_TEMPLATE CKA_ENCAPSULATE_TEMPLATE
        CKA_DECAPSULATE_TEMPLATE;
}

/// `None` for a type that no object of Jeton's has.
pub fn kind(attribute: CK_ATTRIBUTE_TYPE) -> Option<Kind> {
    describe(attribute).map(|(_, kind)| kind)
}

/// Shows an attribute type by its name.
pub struct Name(pub CK_ATTRIBUTE_TYPE);

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match describe(self.0) {
            Some((name, _)) => f.write_str(name),
            None => write!(f, "attribute {:#x}", self.0),
        }
    }
}
