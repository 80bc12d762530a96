//! RSA keys in DER.

use ::der::asn1::{AnyRef, UintRef};
use cryptoki_sys::*;
use pkcs1::{RsaPrivateKeyRef, RsaPublicKeyRef};

use super::numbers::NUMBERS;
use super::pss;
use crate::crypto::Secret;
use crate::crypto::der::{self, Reader};
use crate::crypto::key_info::{AlgorithmId, PrivateKeyInfo, PublicKeyInfo};
use crate::error::Result;
use crate::object::Attributes;
use crate::object::key::kind::decoded;

/// rsaEncryption
pub(crate) const ALGORITHM: AlgorithmId =
    AlgorithmId { oid: pkcs1::ALGORITHM_OID, parameters: Some(AnyRef::NULL) };

fn integer(key: &Attributes, attribute: CK_ATTRIBUTE_TYPE) -> Result<UintRef<'_>> {
    Ok(der::unsigned(key.require_bytes(attribute)?)?)
}

fn algorithm_of(key: &Attributes) -> AlgorithmId<'_> {
    pss::algorithm_of(key).unwrap_or(ALGORITHM)
}

pub(super) fn public_key_info(key: &Attributes) -> Result<Secret> {
    public_key_info_as(algorithm_of(key), key)
}

fn public_key_info_as(algorithm: AlgorithmId, key: &Attributes) -> Result<Secret> {
    let key = der::encode(&RsaPublicKeyRef {
        modulus: integer(key, CKA_MODULUS)?,
        public_exponent: integer(key, CKA_PUBLIC_EXPONENT)?,
    })?;
    Ok(PublicKeyInfo { algorithm, key: &key }.encode()?)
}

pub(super) fn to_pkcs8(key: &Attributes) -> Result<Secret> {
    ensure!(key.contains(CKA_PRIME_1), CKR_KEY_NOT_WRAPPABLE, "the RSA key's primes are unknown");
    let algorithm = algorithm_of(key);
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
    Ok(PrivateKeyInfo { algorithm, key: &key }.encode()?)
}

/// `None` if the algorithm is not RSA. `read` gives the first of [`NUMBERS`].
fn material<'a>(
    algorithm: AlgorithmId,
    what: &str,
    read: impl FnOnce() -> Option<Vec<UintRef<'a>>>,
) -> Result<Option<Attributes>> {
    if ![ALGORITHM.oid, pss::OID].contains(&algorithm.oid) {
        return Ok(None);
    }
    let mut key = Attributes::default();
    for (attribute, number) in NUMBERS.iter().zip(decoded(read(), what)?) {
        key.set(*attribute, der::trim_zeros(number.as_bytes()));
    }
    if algorithm.oid == pss::OID {
        key.set(CKA_PUBLIC_KEY_INFO, public_key_info_as(algorithm, &key)?);
    } else {
        ensure!(
            algorithm.parameters.is_none_or(AnyRef::is_null),
            CKR_ATTRIBUTE_VALUE_INVALID,
            "the {what} has parameters, though its algorithm takes none"
        );
    }
    Ok(Some(key))
}

pub(super) fn from_pkcs8(der: &[u8]) -> Result<Option<Attributes>> {
    let Some(info) = PrivateKeyInfo::parse(der) else { return Ok(None) };
    material(info.algorithm, "RSA private key", || {
        let mut fields = Reader::sequence(info.key)?;
        // Version 1 has more than two primes, which no attribute holds.
        if fields.unsigned()? == [1] {
            return Some(vec![fields.decode()?, fields.decode()?, fields.decode()?]);
        }
        let private: RsaPrivateKeyRef = der::decode(info.key)?;
        Some(vec![
            private.modulus,
            private.public_exponent,
            private.private_exponent,
            private.prime1,
            private.prime2,
            private.exponent1,
            private.exponent2,
            private.coefficient,
        ])
    })
}

pub(super) fn from_public_key_info(der: &[u8]) -> Result<Option<Attributes>> {
    let Some(info) = PublicKeyInfo::parse(der) else { return Ok(None) };
    material(info.algorithm, "RSA public key", || {
        let public: RsaPublicKeyRef = der::decode(info.key)?;
        Some(vec![public.modulus, public.public_exponent])
    })
}
