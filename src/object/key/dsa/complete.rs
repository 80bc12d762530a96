//! Checks a new DSA object, drops its leading zeros and adds what follows from it.

use cryptoki_sys::*;

use super::encoding::public_key_info;
use super::numbers::{checked_group, group, material, number, parameters};
use crate::crypto::public_key::dsa::Group;
use crate::error::{Blame, Result};
use crate::object::Attributes;

fn complete_group(object: &mut Attributes) -> Result<Group> {
    let group = if object.is(CKA_LOCAL) { group(object) } else { checked_group(object) }?;
    parameters(&group)?.into_iter().for_each(|(at, number)| object.set(at, number));
    Ok(group)
}

pub(crate) fn complete_parameters(object: &mut Attributes) -> Result<()> {
    // Of generated objects, only keys have it.
    object.remove(CKA_KEY_GEN_MECHANISM);
    let group = complete_group(object)?;
    object.agree(CKA_PRIME_BITS, group.prime.bits() as CK_ULONG)?;
    object.agree(CKA_SUBPRIME_BITS, group.subprime.bits() as CK_ULONG)
}

pub(super) fn complete_public(key: &mut Attributes) -> Result<()> {
    let (group, public) = (complete_group(key)?, number(key, CKA_VALUE)?);
    group.check_public(&public).blame(CKR_ATTRIBUTE_VALUE_INVALID, "CKA_VALUE")?;
    key.set(CKA_VALUE, public.to_bytes()?);
    key.agree(CKA_PUBLIC_KEY_INFO, public_key_info(key)?)
}

pub(super) fn complete_private(key: &mut Attributes) -> Result<()> {
    complete_group(key)?;
    let public = public_half(key)?;
    key.set(CKA_VALUE, number(key, CKA_VALUE)?.to_bytes()?);
    key.agree(CKA_PUBLIC_KEY_INFO, public_key_info(&public)?)
}

pub(super) fn public_half(key: &Attributes) -> Result<Attributes> {
    let (group, private) = (group(key)?, number(key, CKA_VALUE)?);
    let public = group.public_value(&private).blame(CKR_ATTRIBUTE_VALUE_INVALID, "CKA_VALUE")?;
    material(&group, &public)
}
