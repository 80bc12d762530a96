//! Shows attributes: a few by their values, and the rest by their lengths.

use cryptoki_sys::*;

use super::values::{constant, hexadecimal, length, list, quoted};
use crate::mechanism::name::Name as MechanismName;
use crate::object::attribute::Name;
use crate::object::{Attributes, Value};

pub(super) fn template(template: &Attributes) -> String {
    let attributes = template.iter().map(|(type_, value)| attribute(type_, value));
    format!("{{{}}}", Vec::from_iter(attributes).join(", "))
}

pub(super) fn attribute(type_: CK_ATTRIBUTE_TYPE, value: &Value) -> String {
    let value = match value {
        Value::Bool(flag) => flag.to_string(),
        Value::Ulong(value) => number(type_, *value),
        Value::Bytes(value) => bytes(type_, value),
        Value::Mechanisms(ids) => list(ids.iter().copied().map(MechanismName)),
        Value::Template(inner) => template(inner),
    };
    format!("{}={value}", Name(type_))
}

fn number(type_: CK_ATTRIBUTE_TYPE, value: CK_ULONG) -> String {
    match type_ {
        CKA_CLASS => constant!(value;
            CKO_DATA CKO_CERTIFICATE CKO_PUBLIC_KEY CKO_PRIVATE_KEY CKO_SECRET_KEY
            CKO_DOMAIN_PARAMETERS CKO_PROFILE CKO_TRUST
        ),
        CKA_KEY_TYPE => constant!(value;
            CKK_RSA CKK_DSA CKK_DH CKK_EC CKK_EC_EDWARDS CKK_EC_MONTGOMERY CKK_ML_KEM CKK_ML_DSA
            CKK_SLH_DSA CKK_GENERIC_SECRET CKK_AES CKK_AES_XTS CKK_DES CKK_DES2 CKK_DES3
            CKK_CHACHA20 CKK_POLY1305 CKK_HKDF CKK_SHA_1_HMAC CKK_SHA224_HMAC CKK_SHA256_HMAC
            CKK_SHA384_HMAC CKK_SHA512_HMAC
        ),
        CKA_CERTIFICATE_TYPE => constant!(value; CKC_X_509 CKC_X_509_ATTR_CERT CKC_WTLS),
        CKA_KEY_GEN_MECHANISM | CKA_NAME_HASH_ALGORITHM => MechanismName(value).to_string(),
        CKA_VALUE_LEN
        | CKA_VALUE_BITS
        | CKA_MODULUS_BITS
        | CKA_PRIME_BITS
        | CKA_SUBPRIME_BITS
        | CKA_PARAMETER_SET
        | CKA_PROFILE_ID
        | CKA_CERTIFICATE_CATEGORY => value.to_string(),
        _ => "hidden".into(),
    }
}

fn bytes(type_: CK_ATTRIBUTE_TYPE, value: &[u8]) -> String {
    match type_ {
        CKA_LABEL | CKA_APPLICATION | CKA_UNIQUE_ID | CKA_START_DATE | CKA_END_DATE => {
            quoted(value)
        }
        CKA_ID | CKA_OBJECT_ID | CKA_EC_PARAMS | CKA_PUBLIC_EXPONENT | CKA_SERIAL_NUMBER => {
            hexadecimal(value)
        }
        _ => length(value),
    }
}
