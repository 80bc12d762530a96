//! PKCS #3 Diffie-Hellman keys.

use ::der::Tagged;
use cryptoki_sys::*;

use super::kind::{PairKind, decoded};
use crate::crypto::Secret;
use crate::crypto::der::{self, Reader};
use crate::crypto::key_info::{AlgorithmId, Oid, PrivateKeyInfo, PublicKeyInfo};
use crate::crypto::public_key::dh::Group;
use crate::crypto::public_key::number::Number;
use crate::error::{Blame, Result};
use crate::limits;
use crate::object::Attributes;
use crate::object::rule::{IDENTIFIES, MATERIAL, NOT_ON_UNWRAP, REQUIRED, SECRET, given};

pub(crate) static KINDS: &[PairKind] = &[PairKind {
    key_type: CKK_DH,
    name: "Diffie-Hellman",
    public_rules: &[
        given(CKA_PRIME, REQUIRED | IDENTIFIES),
        given(CKA_BASE, REQUIRED | IDENTIFIES),
        given(CKA_VALUE, REQUIRED | MATERIAL),
    ],
    private_rules: &[
        given(CKA_PRIME, REQUIRED | NOT_ON_UNWRAP | IDENTIFIES),
        given(CKA_BASE, REQUIRED | NOT_ON_UNWRAP | IDENTIFIES),
        given(CKA_VALUE, REQUIRED | MATERIAL | SECRET),
        given(CKA_VALUE_BITS, 0),
    ],
    usages: &[CKA_DERIVE],
    complete_public,
    complete_private,
    public_half,
    to_pkcs8,
    from_pkcs8,
    from_public_key_info,
}];

/// dhKeyAgreement
const OID: Oid = Oid::new_unwrap("1.2.840.113549.1.3.1");

/// The group of a key, whose size alone is checked.
pub(crate) fn group(key: &Attributes) -> Result<Group> {
    let prime = Number::from_bytes(key.require_bytes(CKA_PRIME)?)?;
    let (bits, (least, most)) = (prime.bits(), limits::DH_BITS.into_inner());
    ensure!(
        limits::DH_BITS.contains(&bits),
        CKR_DOMAIN_PARAMS_INVALID,
        "CKA_PRIME must have {least} to {most} bits, not {bits}"
    );
    Ok(Group { prime, base: Number::from_bytes(key.require_bytes(CKA_BASE)?)? })
}

pub(crate) fn checked_group(key: &Attributes) -> Result<Group> {
    let group = group(key)?;
    group.check().blame(CKR_DOMAIN_PARAMS_INVALID, "CKA_PRIME and CKA_BASE")?;
    Ok(group)
}

fn value(key: &Attributes) -> Result<Number> {
    Ok(Number::from_bytes(key.require_bytes(CKA_VALUE)?)?)
}

/// The material of either half.
pub(crate) fn material(group: &Group, value: &Number) -> Result<Attributes> {
    Ok(Attributes::default()
        .with(CKA_PRIME, group.prime.to_bytes()?)
        .with(CKA_BASE, group.base.to_bytes()?)
        .with(CKA_VALUE, value.to_bytes()?))
}

/// Checks the group, and drops leading zeros.
fn normalize(key: &mut Attributes) -> Result<(Group, Number)> {
    let group = if key.is(CKA_LOCAL) { group(key) } else { checked_group(key) }?;
    let value = value(key)?;
    material(&group, &value)?.into_iter().for_each(|(at, number)| key.set(at, number));
    Ok((group, value))
}

fn complete_public(key: &mut Attributes) -> Result<()> {
    let (group, public) = normalize(key)?;
    group.check_public(&public).blame(CKR_ATTRIBUTE_VALUE_INVALID, "CKA_VALUE")?;
    key.agree(CKA_PUBLIC_KEY_INFO, public_key_info(&group, &public)?)
}

fn complete_private(key: &mut Attributes) -> Result<()> {
    let (group, private) = normalize(key)?;
    let public = group.public_value(&private).blame(CKR_ATTRIBUTE_VALUE_INVALID, "CKA_VALUE")?;
    // Other tokens treat the length as an upper bound, so a key that moves here may be shorter.
    let bits = private.bits() as CK_ULONG;
    ensure!(
        key.ulong(CKA_VALUE_BITS).is_none_or(|given| given >= bits),
        CKR_TEMPLATE_INCONSISTENT,
        "CKA_VALUE is longer than CKA_VALUE_BITS says"
    );
    key.set_default(CKA_VALUE_BITS, bits);
    key.agree(CKA_PUBLIC_KEY_INFO, public_key_info(&group, &public)?)
}

fn public_half(key: &Attributes) -> Result<Attributes> {
    let group = group(key)?;
    material(&group, &group.public_value(&value(key)?)?)
}

/// A `DHParameter` and an `INTEGER`.
fn encode(group: &Group, value: &Number) -> Result<(Secret, Secret)> {
    let (prime, base, value) = (group.prime.to_bytes()?, group.base.to_bytes()?, value.to_bytes()?);
    let parameters = [der::unsigned(&prime)?, der::unsigned(&base)?];
    Ok((der::encode(&parameters)?, der::encode(&der::unsigned(&value)?)?))
}

fn algorithm(parameters: &[u8]) -> AlgorithmId<'_> {
    AlgorithmId { oid: OID, parameters: der::decode(parameters) }
}

fn public_key_info(group: &Group, public: &Number) -> Result<Secret> {
    let (parameters, key) = &encode(group, public)?;
    Ok(PublicKeyInfo { algorithm: algorithm(parameters), key }.encode()?)
}

fn to_pkcs8(key: &Attributes) -> Result<Secret> {
    let (parameters, key) = &encode(&group(key)?, &value(key)?)?;
    Ok(PrivateKeyInfo { algorithm: algorithm(parameters), key }.encode()?)
}

fn decode(algorithm: AlgorithmId, key: &[u8]) -> Result<Option<Attributes>> {
    let read = || {
        let parameters = algorithm.parameters.filter(|it| it.tag() == der::SEQUENCE)?;
        let (mut parameters, mut key) = (Reader::new(parameters.value()), Reader::new(key));
        let material = Attributes::default()
            .with(CKA_PRIME, parameters.unsigned()?)
            .with(CKA_BASE, parameters.unsigned()?)
            .with(CKA_VALUE, key.unsigned()?);
        // The length for new private values, which is optional and says nothing of this key.
        parameters.unsigned();
        (parameters.is_empty() && key.is_empty()).then_some(material)
    };
    (algorithm.oid == OID).then(|| decoded(read(), "Diffie-Hellman key")).transpose()
}

fn from_pkcs8(der: &[u8]) -> Result<Option<Attributes>> {
    PrivateKeyInfo::parse(der).map_or(Ok(None), |info| decode(info.algorithm, info.key))
}

fn from_public_key_info(der: &[u8]) -> Result<Option<Attributes>> {
    PublicKeyInfo::parse(der).map_or(Ok(None), |info| decode(info.algorithm, info.key))
}
