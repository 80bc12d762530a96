//! DSA keys in DER (RFC 3279 and RFC 5958).

use ::der::Tagged;
use cryptoki_sys::*;

use super::numbers::GROUP;
use crate::crypto::Secret;
use crate::crypto::der::{self, Reader};
use crate::crypto::key_info::{AlgorithmId, Oid, PrivateKeyInfo, PublicKeyInfo};
use crate::error::Result;
use crate::object::Attributes;
use crate::object::key::kind::decoded;

/// id-dsa
pub(crate) const OID: Oid = Oid::new_unwrap("1.2.840.10040.4.1");

/// The `Dss-Parms` and an `INTEGER`.
fn encode(key: &Attributes) -> Result<(Secret, Secret)> {
    let integer = |attribute| -> Result<_> { Ok(der::unsigned(key.require_bytes(attribute)?)?) };
    let [p, q, g] = GROUP.map(integer);
    Ok((der::encode(&[p?, q?, g?])?, der::encode(&integer(CKA_VALUE)?)?))
}

fn algorithm(parameters: &[u8]) -> AlgorithmId<'_> {
    AlgorithmId { oid: OID, parameters: der::decode(parameters) }
}

pub(super) fn public_key_info(public: &Attributes) -> Result<Secret> {
    let (parameters, key) = &encode(public)?;
    Ok(PublicKeyInfo { algorithm: algorithm(parameters), key }.encode()?)
}

pub(super) fn to_pkcs8(private: &Attributes) -> Result<Secret> {
    let (parameters, key) = &encode(private)?;
    Ok(PrivateKeyInfo { algorithm: algorithm(parameters), key }.encode()?)
}

fn decode(algorithm: AlgorithmId, key: &[u8]) -> Result<Option<Attributes>> {
    let read = || {
        let parameters = algorithm.parameters.filter(|it| it.tag() == der::SEQUENCE)?;
        let (mut parameters, mut key) = (Reader::new(parameters.value()), Reader::new(key));
        let mut material = Attributes::default().with(CKA_VALUE, key.unsigned()?);
        for attribute in GROUP {
            material.set(attribute, parameters.unsigned()?);
        }
        (parameters.is_empty() && key.is_empty()).then_some(material)
    };
    (algorithm.oid == OID).then(|| decoded(read(), "DSA key")).transpose()
}

pub(super) fn from_pkcs8(der: &[u8]) -> Result<Option<Attributes>> {
    PrivateKeyInfo::parse(der).map_or(Ok(None), |info| decode(info.algorithm, info.key))
}

pub(super) fn from_public_key_info(der: &[u8]) -> Result<Option<Attributes>> {
    PublicKeyInfo::parse(der).map_or(Ok(None), |info| decode(info.algorithm, info.key))
}
