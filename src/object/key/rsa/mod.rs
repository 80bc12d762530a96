//! RSA keys.

mod complete;
mod encoding;
mod numbers;
mod prepared;
pub(crate) mod pss;

use cryptoki_sys::*;

pub(crate) use self::complete::{USUAL_EXPONENT, check_size};
use self::complete::{complete_private, complete_public};
pub(crate) use self::encoding::ALGORITHM;
use self::encoding::{from_pkcs8, from_public_key_info, to_pkcs8};
pub(crate) use self::numbers::{material, modulus_bits, public_half};
pub(crate) use self::prepared::prepared;
use super::kind::PairKind;
use crate::object::rule::{IDENTIFIES, MATERIAL, NOT_ON_UNWRAP, REQUIRED, SECRET, given};

pub(crate) static KINDS: &[PairKind] = &[PairKind {
    key_type: CKK_RSA,
    name: "RSA",
    public_rules: &[
        given(CKA_MODULUS, REQUIRED | MATERIAL),
        given(CKA_MODULUS_BITS, 0),
        given(CKA_PUBLIC_EXPONENT, REQUIRED | IDENTIFIES),
    ],
    private_rules: &[
        given(CKA_MODULUS, REQUIRED | MATERIAL),
        given(CKA_MODULUS_BITS, 0),
        // The standard requires it, but Java imports keys without.
        given(CKA_PUBLIC_EXPONENT, NOT_ON_UNWRAP | IDENTIFIES),
        given(CKA_PRIVATE_EXPONENT, REQUIRED | MATERIAL | SECRET),
        given(CKA_PRIME_1, MATERIAL | SECRET),
        given(CKA_PRIME_2, MATERIAL | SECRET),
        given(CKA_EXPONENT_1, MATERIAL | SECRET),
        given(CKA_EXPONENT_2, MATERIAL | SECRET),
        given(CKA_COEFFICIENT, MATERIAL | SECRET),
    ],
    // Not recoverable signing or decapsulation: an application that turns off the usages it
    // knows would leave those as ways round its choice.
    usages: &[
        CKA_ENCRYPT,
        CKA_DECRYPT,
        CKA_SIGN,
        CKA_VERIFY,
        CKA_VERIFY_RECOVER,
        CKA_WRAP,
        CKA_UNWRAP,
    ],
    complete_public,
    complete_private,
    public_half,
    to_pkcs8,
    from_pkcs8,
    from_public_key_info,
}];
