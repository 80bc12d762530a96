//! Between the attributes of a DSA object and its numbers.

use cryptoki_sys::*;

use crate::crypto::der::trim_zeros;
use crate::crypto::public_key::dsa::{Group, SUBPRIME_BITS};
use crate::crypto::public_key::number::Number;
use crate::error::{Blame, Result};
use crate::limits;
use crate::object::Attributes;

/// In the order that every encoding has.
pub(crate) const GROUP: [CK_ATTRIBUTE_TYPE; 3] = [CKA_PRIME, CKA_SUBPRIME, CKA_BASE];

pub(super) fn number(key: &Attributes, attribute: CK_ATTRIBUTE_TYPE) -> Result<Number> {
    Ok(Number::from_bytes(trim_zeros(key.require_bytes(attribute)?))?)
}

pub(crate) fn prime_bits(key: &Attributes) -> Result<usize> {
    Ok(number(key, CKA_PRIME)?.bits())
}

/// In bytes, which is also the length of each half of a signature.
pub(crate) fn subprime_len(key: &Attributes) -> Result<usize> {
    Ok(trim_zeros(key.require_bytes(CKA_SUBPRIME)?).len())
}

/// The group of a key, whose sizes alone are checked.
pub(super) fn group(key: &Attributes) -> Result<Group> {
    let [prime, subprime, base] = GROUP.map(|attribute| number(key, attribute));
    let group = Group { prime: prime?, subprime: subprime?, base: base? };
    let (bits, (least, most)) = (group.prime.bits(), limits::DSA_BITS.into_inner());
    ensure!(
        limits::DSA_BITS.contains(&bits),
        CKR_DOMAIN_PARAMS_INVALID,
        "CKA_PRIME must have {least} to {most} bits, not {bits}"
    );
    let bits = group.subprime.bits();
    ensure!(
        SUBPRIME_BITS.contains(&bits),
        CKR_DOMAIN_PARAMS_INVALID,
        "CKA_SUBPRIME must have 160, 224 or 256 bits, not {bits}"
    );
    Ok(group)
}

pub(crate) fn checked_group(key: &Attributes) -> Result<Group> {
    let group = group(key)?;
    group.check().blame(CKR_DOMAIN_PARAMS_INVALID, "CKA_PRIME, CKA_SUBPRIME and CKA_BASE")?;
    Ok(group)
}

pub(crate) fn parameters(group: &Group) -> Result<Attributes> {
    Ok(Attributes::default()
        .with(CKA_PRIME, group.prime.to_bytes()?)
        .with(CKA_SUBPRIME, group.subprime.to_bytes()?)
        .with(CKA_BASE, group.base.to_bytes()?))
}

/// The material of either half.
pub(crate) fn material(group: &Group, value: &Number) -> Result<Attributes> {
    Ok(parameters(group)?.with(CKA_VALUE, value.to_bytes()?))
}
