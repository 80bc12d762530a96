//! DSA keys and domain parameters.

mod complete;
mod encoding;
mod numbers;
mod prepared;

use cryptoki_sys::*;

pub(crate) use self::complete::complete_parameters;
use self::complete::{complete_private, complete_public, public_half};
pub(crate) use self::encoding::OID;
use self::encoding::{from_pkcs8, from_public_key_info, to_pkcs8};
pub(crate) use self::numbers::{
    GROUP, checked_group, material, parameters, prime_bits, subprime_len,
};
pub(crate) use self::prepared::prepared;
use super::kind::PairKind;
use crate::object::rule::{IDENTIFIES, MATERIAL, NOT_ON_UNWRAP, REQUIRED, SECRET, given};

pub(crate) static KINDS: &[PairKind] = &[PairKind {
    key_type: CKK_DSA,
    name: "DSA",
    public_rules: &[
        given(CKA_PRIME, REQUIRED | IDENTIFIES),
        given(CKA_SUBPRIME, REQUIRED | IDENTIFIES),
        given(CKA_BASE, REQUIRED | IDENTIFIES),
        given(CKA_VALUE, REQUIRED | MATERIAL),
    ],
    private_rules: &[
        given(CKA_PRIME, REQUIRED | NOT_ON_UNWRAP | IDENTIFIES),
        given(CKA_SUBPRIME, REQUIRED | NOT_ON_UNWRAP | IDENTIFIES),
        given(CKA_BASE, REQUIRED | NOT_ON_UNWRAP | IDENTIFIES),
        given(CKA_VALUE, REQUIRED | MATERIAL | SECRET),
    ],
    usages: &[CKA_SIGN, CKA_VERIFY],
    complete_public,
    complete_private,
    public_half,
    to_pkcs8,
    from_pkcs8,
    from_public_key_info,
}];
