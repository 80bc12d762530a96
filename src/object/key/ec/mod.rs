//! Keys on short Weierstrass curves.

mod attributes;
mod complete;
mod encoding;
mod prepared;

use cryptoki_sys::*;

pub(crate) use self::attributes::{curve, plain_point};
use self::complete::{complete_private, complete_public};
pub(crate) use self::complete::{generate, public_half};
pub(crate) use self::encoding::OID;
use self::encoding::{from_pkcs8, from_public_key_info, to_pkcs8};
pub(crate) use self::prepared::{agree, agree_ephemeral, private_key, public_key};
use super::kind::PairKind;
use crate::object::rule::{IDENTIFIES, MATERIAL, NOT_ON_UNWRAP, REQUIRED, SECRET, given};

pub(crate) static KINDS: &[PairKind] = &[PairKind {
    key_type: CKK_EC,
    name: "EC",
    public_rules: &[
        given(CKA_EC_PARAMS, REQUIRED | IDENTIFIES),
        given(CKA_EC_POINT, REQUIRED | MATERIAL),
    ],
    private_rules: &[
        given(CKA_EC_PARAMS, REQUIRED | NOT_ON_UNWRAP | IDENTIFIES),
        given(CKA_VALUE, REQUIRED | MATERIAL | SECRET),
        // Not in the standard, but OpenSSL's provider asks for it.
        given(CKA_EC_POINT, MATERIAL),
    ],
    usages: &[CKA_SIGN, CKA_VERIFY, CKA_DERIVE],
    complete_public,
    complete_private,
    public_half,
    to_pkcs8,
    from_pkcs8,
    from_public_key_info,
}];
