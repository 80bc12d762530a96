//! EC keys in DER.

use cryptoki_sys::*;
use sec1::EcPrivateKey;

use super::attributes::{curve, load_private, parse_curve, stored_point};
use crate::crypto::Secret;
use crate::crypto::der::{self, Reader};
use crate::crypto::key_info::{AlgorithmId, Oid, PrivateKeyInfo, PublicKeyInfo};
use crate::crypto::public_key::ec::Curve;
use crate::error::{Blame, Result};
use crate::object::Attributes;
use crate::object::key::kind::decoded;

/// id-ecPublicKey
pub(crate) const OID: Oid = Oid::new_unwrap("1.2.840.10045.2.1");

pub(super) fn algorithm(curve: &Curve) -> AlgorithmId<'static> {
    AlgorithmId { oid: OID, parameters: der::decode(curve.identifier) }
}

fn curve_of(algorithm: AlgorithmId) -> Result<&'static Curve> {
    parse_curve(&der::encode(&algorithm.parameters)?)
}

pub(super) fn to_pkcs8(key: &Attributes) -> Result<Secret> {
    let curve = curve(key)?;
    let (scalar, point) = (load_private(key)?.scalar()?, stored_point(curve, key)?);
    let key = EcPrivateKey { private_key: &scalar, parameters: None, public_key: Some(point) };
    let key = der::encode(&key)?;
    Ok(PrivateKeyInfo { algorithm: algorithm(curve), key: &key }.encode()?)
}

/// The `sec1` crate would refuse a key that spells out its curve.
pub(super) fn from_pkcs8(der: &[u8]) -> Result<Option<Attributes>> {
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

pub(super) fn from_public_key_info(der: &[u8]) -> Result<Option<Attributes>> {
    let Some(info) = PublicKeyInfo::parse(der).filter(|info| info.algorithm.oid == OID) else {
        return Ok(None);
    };
    let curve = curve_of(info.algorithm)?;
    let point =
        curve.normalize(info.key).blame(CKR_ATTRIBUTE_VALUE_INVALID, "the EC public key")?;
    let point = der::wrap(der::OCTET_STRING, &point)?;
    Ok(Some(Attributes::default().with(CKA_EC_PARAMS, curve.identifier).with(CKA_EC_POINT, point)))
}
