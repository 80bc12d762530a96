//! What all keys of a class have in common, and domain parameters.

use cryptoki_sys::*;

use super::merged;
use super::schema::{STORAGE, Schema};
use crate::error::Result;
use crate::object::rule::*;
use crate::object::{Attributes, key};

pub(crate) fn schema(class: CK_OBJECT_CLASS, key_type: CK_KEY_TYPE) -> Result<Schema> {
    let of_key = |rules, type_rules, usages, complete| Schema {
        class,
        rules: merged::rules([type_rules, rules, KEY, STORAGE]),
        type_rules,
        usages,
        complete,
        check,
    };
    Ok(match (class, key::secret_kind(key_type), key::pair_kind(key_type)) {
        (CKO_SECRET_KEY, Some(kind), _) => {
            of_key(SECRET_KEY, kind.rules, kind.usages, kind.complete)
        }
        (CKO_PUBLIC_KEY, _, Some(kind)) => {
            of_key(PUBLIC_KEY, kind.public_rules, kind.usages, kind.complete_public)
        }
        (CKO_PRIVATE_KEY, _, Some(kind)) => {
            of_key(PRIVATE_KEY, kind.private_rules, kind.usages, kind.complete_private)
        }
        (CKO_DOMAIN_PARAMETERS, ..) if key_type == CKK_DH => {
            Schema { complete: complete_parameters, ..Schema::plain(class, DH_PARAMETERS) }
        }
        (CKO_DOMAIN_PARAMETERS, ..) if key_type == CKK_DSA => Schema {
            complete: key::dsa::complete_parameters,
            ..Schema::plain(class, DSA_PARAMETERS)
        },
        (CKO_DOMAIN_PARAMETERS, ..) | (_, None, None) => {
            refuse!(CKR_ATTRIBUTE_VALUE_INVALID, "CKA_KEY_TYPE {key_type:#x} is not supported")
        }
        _ => refuse!(
            CKR_TEMPLATE_INCONSISTENT,
            "CKA_KEY_TYPE {key_type:#x} does not go with CKA_CLASS {class:#x}"
        ),
    })
}

/// False unless the key type says otherwise.
const fn usage(attribute: CK_ATTRIBUTE_TYPE) -> Rule {
    flag(attribute, false, MODIFIABLE)
}

static KEY: &[Rule] = &[
    given(CKA_KEY_TYPE, REQUIRED),
    empty(CKA_ID, MODIFIABLE),
    empty(CKA_START_DATE, MODIFIABLE),
    empty(CKA_END_DATE, MODIFIABLE),
    usage(CKA_DERIVE),
    flag(CKA_LOCAL, false, READ_ONLY),
    number(CKA_KEY_GEN_MECHANISM, CK_UNAVAILABLE_INFORMATION, READ_ONLY),
    given(CKA_ALLOWED_MECHANISMS, 0),
    number(CKA_OBJECT_VALIDATION_FLAGS, 0, READ_ONLY),
];

static PUBLIC_KEY: &[Rule] = &[
    empty(CKA_SUBJECT, MODIFIABLE),
    usage(CKA_ENCRYPT),
    usage(CKA_VERIFY),
    usage(CKA_VERIFY_RECOVER),
    usage(CKA_WRAP),
    usage(CKA_ENCAPSULATE),
    flag(CKA_TRUSTED, false, MODIFIABLE | SO_ONLY),
    empty(CKA_WRAP_TEMPLATE, 0),
    empty(CKA_ENCAPSULATE_TEMPLATE, 0),
    given(CKA_PUBLIC_KEY_INFO, 0),
    given(CKA_PUBLIC_CRC64_VALUE, NOT_ON_GENERATE),
];

static PRIVATE_KEY: &[Rule] = &[
    flag(CKA_PRIVATE, true, MODIFIABLE_ON_COPY),
    empty(CKA_SUBJECT, MODIFIABLE),
    usage(CKA_DECRYPT),
    usage(CKA_SIGN),
    usage(CKA_SIGN_RECOVER),
    usage(CKA_UNWRAP),
    usage(CKA_DECAPSULATE),
    flag(CKA_SENSITIVE, true, MODIFIABLE | STAYS_TRUE),
    flag(CKA_EXTRACTABLE, false, MODIFIABLE | STAYS_FALSE),
    flag(CKA_ALWAYS_SENSITIVE, false, READ_ONLY),
    flag(CKA_NEVER_EXTRACTABLE, false, READ_ONLY),
    flag(CKA_WRAP_WITH_TRUSTED, false, MODIFIABLE | STAYS_TRUE),
    flag(CKA_ALWAYS_AUTHENTICATE, false, 0),
    empty(CKA_UNWRAP_TEMPLATE, 0),
    empty(CKA_DECAPSULATE_TEMPLATE, 0),
    empty(CKA_DERIVE_TEMPLATE, 0),
    given(CKA_PUBLIC_KEY_INFO, MODIFIABLE),
    given(CKA_PUBLIC_CRC64_VALUE, NOT_ON_GENERATE),
];

static SECRET_KEY: &[Rule] = &[
    flag(CKA_PRIVATE, true, MODIFIABLE_ON_COPY),
    usage(CKA_ENCRYPT),
    usage(CKA_DECRYPT),
    usage(CKA_SIGN),
    usage(CKA_VERIFY),
    usage(CKA_WRAP),
    usage(CKA_UNWRAP),
    flag(CKA_SENSITIVE, false, MODIFIABLE | STAYS_TRUE),
    flag(CKA_EXTRACTABLE, false, MODIFIABLE | STAYS_FALSE),
    flag(CKA_ALWAYS_SENSITIVE, false, READ_ONLY),
    flag(CKA_NEVER_EXTRACTABLE, false, READ_ONLY),
    flag(CKA_WRAP_WITH_TRUSTED, false, MODIFIABLE | STAYS_TRUE),
    flag(CKA_TRUSTED, false, MODIFIABLE | SO_ONLY),
    empty(CKA_WRAP_TEMPLATE, 0),
    empty(CKA_UNWRAP_TEMPLATE, 0),
    empty(CKA_DERIVE_TEMPLATE, 0),
    given(CKA_CHECK_VALUE, MODIFIABLE),
];

/// Only kept for the application: the values are checked when a key is generated from them.
static DH_PARAMETERS: &[Rule] = &[
    given(CKA_KEY_TYPE, REQUIRED),
    flag(CKA_LOCAL, false, READ_ONLY),
    given(CKA_PRIME, REQUIRED),
    given(CKA_BASE, REQUIRED),
    given(CKA_PRIME_BITS, 0),
];

static DSA_PARAMETERS: &[Rule] = &[
    given(CKA_KEY_TYPE, REQUIRED),
    flag(CKA_LOCAL, false, READ_ONLY),
    given(CKA_PRIME, REQUIRED | NOT_ON_GENERATE),
    given(CKA_SUBPRIME, REQUIRED | NOT_ON_GENERATE),
    given(CKA_BASE, REQUIRED | NOT_ON_GENERATE),
    given(CKA_PRIME_BITS, 0),
    given(CKA_SUBPRIME_BITS, 0),
];

fn check(key: &Attributes) -> Result<()> {
    ensure!(
        !key.is(CKA_ALWAYS_AUTHENTICATE) || key.is(CKA_PRIVATE),
        CKR_TEMPLATE_INCONSISTENT,
        "CKA_ALWAYS_AUTHENTICATE needs CKA_PRIVATE"
    );
    Ok(())
}

fn complete_parameters(parameters: &mut Attributes) -> Result<()> {
    // Of generated objects, only keys have it.
    parameters.remove(CKA_KEY_GEN_MECHANISM);
    let mut digits = parameters.require_bytes(CKA_PRIME)?.iter().skip_while(|byte| **byte == 0);
    let Some(first) = digits.next() else {
        refuse!(CKR_ATTRIBUTE_VALUE_INVALID, "CKA_PRIME is zero");
    };
    let bits = CK_ULONG::from(first.ilog2() + 1) + 8 * digits.count() as CK_ULONG;
    parameters.agree(CKA_PRIME_BITS, bits)
}
