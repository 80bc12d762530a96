//! Checks a new EC key, and computes the attributes that follow from it.

use cryptoki_sys::*;

use super::attributes::{curve, load_private, parse_curve, stored_point};
use super::encoding::algorithm;
use crate::crypto::der;
use crate::crypto::key_info::PublicKeyInfo;
use crate::crypto::public_key::ec::{Curve, PrivateKey};
use crate::error::{Blame, Result};
use crate::object::Attributes;

/// The material of a new pair, public half first. It is complete, and needs no check.
pub(crate) fn generate(parameters: &[u8]) -> Result<[Attributes; 2]> {
    let curve = parse_curve(parameters)?;
    let (key, point) = PrivateKey::generate(curve)?;
    // With room for the class and the key type too.
    let [mut public, mut private] = [5, 6].map(Attributes::with_capacity);
    public.set(CKA_EC_PARAMS, parameters);
    set_point(&mut public, curve, &point)?;
    private.set(CKA_VALUE, key.scalar()?);
    public.iter().for_each(|(attribute, value)| private.set(attribute, value.clone()));
    Ok([public, private])
}

/// No template can set `CKA_LOCAL`, so only [`generate`] gives a key both attributes.
fn is_just_generated(key: &Attributes) -> bool {
    key.is(CKA_LOCAL) && key.contains(CKA_PUBLIC_KEY_INFO)
}

fn checked_point(curve: &Curve, key: &Attributes) -> Result<Vec<u8>> {
    curve.normalize(stored_point(curve, key)?).blame(CKR_ATTRIBUTE_VALUE_INVALID, "CKA_EC_POINT")
}

/// Most clients read only a wrapped, uncompressed point.
fn set_point(key: &mut Attributes, curve: &Curve, point: &[u8]) -> Result<()> {
    key.set(CKA_EC_POINT, der::wrap(der::OCTET_STRING, point)?);
    key.agree(
        CKA_PUBLIC_KEY_INFO,
        PublicKeyInfo { algorithm: algorithm(curve), key: point }.encode()?,
    )
}

pub(super) fn complete_public(key: &mut Attributes) -> Result<()> {
    if is_just_generated(key) {
        return Ok(());
    }
    let curve = curve(key)?;
    let point = checked_point(curve, key)?;
    set_point(key, curve, &point)
}

pub(super) fn complete_private(key: &mut Attributes) -> Result<()> {
    // Even for a new pair, since this half's template may have spelled the curve in its own way.
    let curve = curve(key)?;
    if is_just_generated(key) {
        return Ok(());
    }
    let private = load_private(key)?;
    let point = private.point()?;
    ensure!(
        key.bytes(CKA_EC_POINT).is_none_or(<[u8]>::is_empty) || checked_point(curve, key)? == point,
        CKR_ATTRIBUTE_VALUE_INVALID,
        "CKA_EC_POINT does not belong to CKA_VALUE"
    );
    key.set(CKA_VALUE, private.scalar()?);
    set_point(key, curve, &point)
}

pub(crate) fn public_half(key: &Attributes) -> Result<Attributes> {
    Ok(Attributes::default()
        .with(CKA_EC_PARAMS, key.require_bytes(CKA_EC_PARAMS)?)
        .with(CKA_EC_POINT, key.require_bytes(CKA_EC_POINT)?))
}
