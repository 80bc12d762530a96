//! What RSA, the curves, Diffie-Hellman and DSA have in common.

use std::ops::RangeInclusive;

use cryptoki_sys::*;

use crate::crypto::der::trim_zeros;
use crate::error::{Error, Result};
use crate::limits;
use crate::mechanism::PairMaterial;
use crate::object::attribute::Name;
use crate::object::{Attributes, KeyUse};

pub(crate) const KEM: CK_FLAGS = CKF_ENCAPSULATE | CKF_DECAPSULATE;
pub(crate) const WRAPS: CK_FLAGS = CKF_WRAP | CKF_UNWRAP;
pub(crate) const CURVES: CK_FLAGS =
    CKF_EC_F_P | CKF_EC_OID | CKF_EC_CURVENAME | CKF_EC_UNCOMPRESS | CKF_EC_COMPRESS;
pub(crate) const CURVE_BITS: (CK_ULONG, CK_ULONG) = sizes(limits::CURVE_BITS);

pub(crate) const fn sizes(bits: RangeInclusive<usize>) -> (CK_ULONG, CK_ULONG) {
    (*bits.start() as CK_ULONG, *bits.end() as CK_ULONG)
}

pub(crate) fn require_private(key: &KeyUse) -> Result<()> {
    ensure!(key.class() == CKO_PRIVATE_KEY, CKR_KEY_TYPE_INCONSISTENT, "the key is not private");
    Ok(())
}

pub(crate) fn require_parameters_class(template: &Attributes) -> Result<()> {
    ensure!(
        template.ulong(CKA_CLASS).is_none_or(|class| class == CKO_DOMAIN_PARAMETERS),
        CKR_TEMPLATE_INCONSISTENT,
        "the mechanism makes domain parameters, not an object of the template's class"
    );
    Ok(())
}

/// Gives each half the `choices` as its template spells them, which may be with leading zeros.
/// Some clients repeat them in the private template, where they must agree.
pub(crate) fn pair(
    mut halves: [Attributes; 2],
    templates: [&Attributes; 2],
    choices: &[CK_ATTRIBUTE_TYPE],
) -> Result<PairMaterial> {
    for (half, template) in halves.iter_mut().zip(templates) {
        for &choice in choices {
            let made = half.bytes(choice);
            let Some(given) = template.bytes(choice).filter(|given| Some(*given) != made) else {
                continue;
            };
            ensure!(
                made == Some(trim_zeros(given)),
                CKR_TEMPLATE_INCONSISTENT,
                "the two templates differ in {}",
                Name(choice)
            );
            half.set(choice, given);
        }
    }
    let [public, private] = halves;
    Ok(PairMaterial { public, private })
}

/// The refusal of a peer's key that came as a ciphertext, of the usual length or not.
pub(crate) fn as_bad_ciphertext(error: Error, usual_len: bool) -> Error {
    let code = if usual_len { CKR_WRAPPED_KEY_INVALID } else { CKR_WRAPPED_KEY_LEN_RANGE };
    error.recode(CKR_MECHANISM_PARAM_INVALID, code)
}
