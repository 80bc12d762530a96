//! RSA keys in DER.

use ::der::asn1::{AnyRef, UintRef};
use cryptoki_sys::*;
use pkcs1::{RsaPrivateKeyRef, RsaPublicKeyRef};

use super::numbers::NUMBERS;
use crate::crypto::Secret;
use crate::crypto::der::{self, Reader};
use crate::crypto::key_info::{AlgorithmId, Oid, PrivateKeyInfo, PublicKeyInfo};
use crate::error::Result;
use crate::object::key::kind::decoded;
use crate::object::{Attributes, Value};

/// rsaEncryption
pub(crate) const ALGORITHM: AlgorithmId =
    AlgorithmId { oid: pkcs1::ALGORITHM_OID, parameters: Some(AnyRef::NULL) };
/// id-RSASSA-PSS
const PSS_ONLY: Oid = Oid::new_unwrap("1.2.840.113549.1.1.10");
const PSS_MECHANISMS: [CK_MECHANISM_TYPE; 10] = [
    CKM_RSA_PKCS_PSS,
    CKM_SHA1_RSA_PKCS_PSS,
    CKM_SHA224_RSA_PKCS_PSS,
    CKM_SHA256_RSA_PKCS_PSS,
    CKM_SHA384_RSA_PKCS_PSS,
    CKM_SHA512_RSA_PKCS_PSS,
    CKM_SHA3_224_RSA_PKCS_PSS,
    CKM_SHA3_256_RSA_PKCS_PSS,
    CKM_SHA3_384_RSA_PKCS_PSS,
    CKM_SHA3_512_RSA_PKCS_PSS,
];

fn integer(key: &Attributes, attribute: CK_ATTRIBUTE_TYPE) -> Result<UintRef<'_>> {
    Ok(der::unsigned(key.require_bytes(attribute)?)?)
}

pub(super) fn public_key_info(key: &Attributes) -> Result<Secret> {
    let key = der::encode(&RsaPublicKeyRef {
        modulus: integer(key, CKA_MODULUS)?,
        public_exponent: integer(key, CKA_PUBLIC_EXPONENT)?,
    })?;
    Ok(PublicKeyInfo { algorithm: ALGORITHM, key: &key }.encode()?)
}

pub(super) fn to_pkcs8(key: &Attributes) -> Result<Secret> {
    ensure!(key.contains(CKA_PRIME_1), CKR_KEY_NOT_WRAPPABLE, "the RSA key's primes are unknown");
    let key = der::encode(&RsaPrivateKeyRef {
        modulus: integer(key, CKA_MODULUS)?,
        public_exponent: integer(key, CKA_PUBLIC_EXPONENT)?,
        private_exponent: integer(key, CKA_PRIVATE_EXPONENT)?,
        prime1: integer(key, CKA_PRIME_1)?,
        prime2: integer(key, CKA_PRIME_2)?,
        exponent1: integer(key, CKA_EXPONENT_1)?,
        exponent2: integer(key, CKA_EXPONENT_2)?,
        coefficient: integer(key, CKA_COEFFICIENT)?,
        other_prime_infos: None,
    })?;
    Ok(PrivateKeyInfo { algorithm: ALGORITHM, key: &key }.encode()?)
}

/// What the algorithm says of the key; `None` if it is not RSA.
fn restrictions(algorithm: AlgorithmId) -> Result<Option<Attributes>> {
    let key = match algorithm.oid {
        PSS_ONLY => Attributes::default()
            .with(CKA_ALLOWED_MECHANISMS, Value::Mechanisms(PSS_MECHANISMS.to_vec())),
        oid if oid == ALGORITHM.oid => Attributes::default(),
        _ => return Ok(None),
    };
    ensure!(
        algorithm.parameters.is_none_or(AnyRef::is_null),
        CKR_ATTRIBUTE_VALUE_INVALID,
        "the RSA key is bound to parameters, such as a PSS hash and salt, that no attribute holds"
    );
    Ok(Some(key))
}

/// `numbers` are the first of [`NUMBERS`].
fn with_numbers(key: Attributes, numbers: &[UintRef]) -> Attributes {
    let numbers = numbers.iter().map(|number| der::trim_zeros(number.as_bytes()));
    NUMBERS.iter().zip(numbers).fold(key, |key, (attribute, number)| key.with(*attribute, number))
}

pub(super) fn from_pkcs8(der: &[u8]) -> Result<Option<Attributes>> {
    let Some(info) = PrivateKeyInfo::parse(der) else { return Ok(None) };
    let read = |key| {
        let mut fields = Reader::sequence(info.key)?;
        // Version 1 has more than two primes, which no attribute holds.
        if fields.unsigned()? == [1] {
            return Some(with_numbers(
                key,
                &[fields.decode()?, fields.decode()?, fields.decode()?],
            ));
        }
        let private: RsaPrivateKeyRef = der::decode(info.key)?;
        let numbers = [
            private.modulus,
            private.public_exponent,
            private.private_exponent,
            private.prime1,
            private.prime2,
            private.exponent1,
            private.exponent2,
            private.coefficient,
        ];
        Some(with_numbers(key, &numbers))
    };
    restrictions(info.algorithm)?.map(|key| decoded(read(key), "RSA private key")).transpose()
}

pub(super) fn from_public_key_info(der: &[u8]) -> Result<Option<Attributes>> {
    let Some(info) = PublicKeyInfo::parse(der) else { return Ok(None) };
    let read = |key| {
        let public: RsaPublicKeyRef = der::decode(info.key)?;
        Some(with_numbers(key, &[public.modulus, public.public_exponent]))
    };
    restrictions(info.algorithm)?.map(|key| decoded(read(key), "RSA public key")).transpose()
}
