//! Keys on short Weierstrass curves.

use cryptoki_sys::*;
use sec1::EcPrivateKey;

use super::{PairKind, decoded};
use crate::crypto::Secret;
use crate::crypto::der::{self, Reader};
use crate::crypto::key_info::{AlgorithmId, Oid, PrivateKeyInfo, PublicKeyInfo};
use crate::crypto::public_key::ec::{Curve, PrivateKey, PublicKey};
use crate::error::{Blame, Result};
use crate::object::rule::{IDENTIFIES, MATERIAL, NOT_ON_UNWRAP, REQUIRED, SECRET, given};
use crate::object::{Attributes, Object};

pub static KINDS: &[PairKind] = &[PairKind {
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

/// id-ecPublicKey
pub const OID: Oid = Oid::new_unwrap("1.2.840.10045.2.1");

/// The curve that `CKA_EC_PARAMS` gives by identifier, by name or in full.
#[inline]
pub fn curve(key: &Attributes) -> Result<&'static Curve> {
    parse_curve(key.require_bytes(CKA_EC_PARAMS)?)
}

fn parse_curve(parameters: &[u8]) -> Result<&'static Curve> {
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
        refusal!(CKR_DOMAIN_PARAMS_INVALID, "CKA_EC_PARAMS is malformed or of an unknown curve")
    })
}

/// Takes off the DER wrapping, if there is any: no wrapped point is as long as a bare one.
fn bare_point<'a>(curve: &Curve, point: &'a [u8]) -> &'a [u8] {
    if curve.is_point_shaped(point) {
        return point;
    }
    der::unwrap(der::OCTET_STRING, point).unwrap_or(point)
}

fn stored_point<'a>(curve: &Curve, key: &'a Attributes) -> Result<&'a [u8]> {
    Ok(bare_point(curve, key.require_bytes(CKA_EC_POINT)?))
}

#[inline]
pub fn private_key(key: &Object) -> Result<&PrivateKey> {
    key.prepared(0, load_private)
}

fn load_private(key: &Attributes) -> Result<PrivateKey> {
    PrivateKey::new(curve(key)?, key.require_bytes(CKA_VALUE)?)
        .blame(CKR_ATTRIBUTE_VALUE_INVALID, "CKA_VALUE")
}

#[inline]
pub fn public_key(key: &Object) -> Result<&PublicKey> {
    key.prepared(0, |key| {
        let curve = curve(key)?;
        Ok(PublicKey::new(curve, stored_point(curve, key)?)?)
    })
}

/// The secret shared with a peer, whose point is bare or wrapped, compressed or not.
pub fn agree(key: &Object, peer: &[u8]) -> Result<Secret> {
    let key = private_key(key)?;
    key.agree(bare_point(key.curve, peer)).blame(CKR_MECHANISM_PARAM_INVALID, "the peer's key")
}

/// The bare point of a throwaway key, and the secret that it shares with this public key.
pub fn agree_ephemeral(key: &Attributes) -> Result<(Vec<u8>, Secret)> {
    let curve = curve(key)?;
    let (ephemeral, point) = PrivateKey::generate(curve)?;
    Ok((point, ephemeral.agree(stored_point(curve, key)?)?))
}

/// The material of a new pair, public half first. It is complete, and needs no check.
pub fn generate(parameters: &[u8]) -> Result<[Attributes; 2]> {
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

/// A template can bring neither attribute this far.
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

fn complete_public(key: &mut Attributes) -> Result<()> {
    if is_just_generated(key) {
        return Ok(());
    }
    let curve = curve(key)?;
    let point = checked_point(curve, key)?;
    set_point(key, curve, &point)
}

fn complete_private(key: &mut Attributes) -> Result<()> {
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

pub fn public_half(key: &Attributes) -> Result<Attributes> {
    Ok(Attributes::default()
        .with(CKA_EC_PARAMS, key.require_bytes(CKA_EC_PARAMS)?)
        .with(CKA_EC_POINT, key.require_bytes(CKA_EC_POINT)?))
}

fn algorithm(curve: &Curve) -> AlgorithmId<'static> {
    AlgorithmId { oid: OID, parameters: der::decode(curve.identifier) }
}

fn curve_of(algorithm: AlgorithmId) -> Result<&'static Curve> {
    parse_curve(&der::encode(&algorithm.parameters)?)
}

fn to_pkcs8(key: &Attributes) -> Result<Secret> {
    let curve = curve(key)?;
    let (scalar, point) = (load_private(key)?.scalar()?, stored_point(curve, key)?);
    let key = EcPrivateKey { private_key: &scalar, parameters: None, public_key: Some(point) };
    let key = der::encode(&key)?;
    Ok(PrivateKeyInfo { algorithm: algorithm(curve), key: &key }.encode()?)
}

/// The `sec1` crate would refuse a key that spells out its curve.
fn from_pkcs8(der: &[u8]) -> Result<Option<Attributes>> {
    let Some(info) = PrivateKeyInfo::parse(der).filter(|info| info.algorithm.oid == OID) else {
        return Ok(None);
    };
    let curve = curve_of(info.algorithm)?;
    let read = || {
        let mut fields = Reader::sequence(info.key)?;
        fields.unsigned().filter(|version| *version == [1])?;
        let mut key = Attributes::default()
            .with(CKA_EC_PARAMS, curve.identifier)
            .with(CKA_VALUE, fields.element(der::OCTET_STRING)?);
        if let Some(repeated) = fields.element(der::explicit(0)) {
            parse_curve(repeated).ok().filter(|inner| inner.identifier == curve.identifier)?;
        }
        if let Some(public) = fields.element(der::explicit(1)) {
            key.set(CKA_EC_POINT, Reader::new(public).bits(der::BIT_STRING)?);
        }
        fields.is_empty().then_some(key)
    };
    decoded(read(), "EC private key").map(Some)
}

fn from_public_key_info(der: &[u8]) -> Result<Option<Attributes>> {
    let Some(info) = PublicKeyInfo::parse(der).filter(|info| info.algorithm.oid == OID) else {
        return Ok(None);
    };
    let curve = curve_of(info.algorithm)?;
    let point =
        curve.normalize(info.key).blame(CKR_ATTRIBUTE_VALUE_INVALID, "the EC public key")?;
    let point = der::wrap(der::OCTET_STRING, &point)?;
    Ok(Some(Attributes::default().with(CKA_EC_PARAMS, curve.identifier).with(CKA_EC_POINT, point)))
}
