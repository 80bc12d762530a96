//! Reads the curve, point and scalar of an EC key from its attributes.

use cryptoki_sys::*;

use crate::crypto::der;
use crate::crypto::public_key::ec::{Curve, PrivateKey};
use crate::error::{Blame, Result};
use crate::object::Attributes;

/// The curve that `CKA_EC_PARAMS` gives by identifier, by name or in full.
#[inline]
pub(crate) fn curve(key: &Attributes) -> Result<&'static Curve> {
    parse_curve(key.require_bytes(CKA_EC_PARAMS)?)
}

pub(super) fn parse_curve(parameters: &[u8]) -> Result<&'static Curve> {
    if let Some(curve) = Curve::by_identifier(parameters) {
        return Ok(curve);
    }
    if let Some(name) = der::unwrap(der::PRINTABLE_STRING, parameters) {
        return Curve::by_name(name).ok_or_else(|| {
            let name = name[..name.len().min(64)].escape_ascii();
            refusal!(CKR_CURVE_NOT_SUPPORTED, "\"{name}\" is no supported Weierstrass curve")
        });
    }
    ensure!(
        der::unwrap(der::OID, parameters).is_none(),
        CKR_CURVE_NOT_SUPPORTED,
        "CKA_EC_PARAMS identifies no supported Weierstrass curve"
    );
    Curve::by_parameters(parameters).ok_or_else(|| {
        let fault = match der::unwrap(der::SEQUENCE, parameters) {
            Some(_) => "spells out no supported curve",
            None => "is not the DER of a curve",
        };
        refusal!(CKR_DOMAIN_PARAMS_INVALID, "CKA_EC_PARAMS {fault}")
    })
}

/// Takes off the DER wrapping, if there is any: no wrapped point is as long as a bare one.
pub(super) fn bare_point<'a>(curve: &Curve, point: &'a [u8]) -> &'a [u8] {
    if curve.is_point_shaped(point) {
        return point;
    }
    der::unwrap(der::OCTET_STRING, point).unwrap_or(point)
}

pub(super) fn stored_point<'a>(curve: &Curve, key: &'a Attributes) -> Result<&'a [u8]> {
    Ok(bare_point(curve, key.require_bytes(CKA_EC_POINT)?))
}

/// A point on the key's curve, in whatever form, as a bare and uncompressed one.
pub(crate) fn plain_point(key: &Attributes, point: &[u8]) -> Option<Vec<u8>> {
    let curve = curve(key).ok()?;
    curve.normalize(bare_point(curve, point)).ok()
}

pub(super) fn load_private(key: &Attributes) -> Result<PrivateKey> {
    PrivateKey::new(curve(key)?, key.require_bytes(CKA_VALUE)?)
        .blame(CKR_ATTRIBUTE_VALUE_INVALID, "CKA_VALUE")
}
