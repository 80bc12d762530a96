//! The numbers of an RSA key, as attributes.

use cryptoki_sys::*;

use super::pss;
use crate::crypto::der::trim_zeros;
use crate::crypto::public_key::number::Number;
use crate::crypto::public_key::rsa::parts::{Factors, Parts};
use crate::error::Result;
use crate::object::Attributes;

/// In the order of PKCS #1's `RSAPrivateKey`.
pub(super) const NUMBERS: &[CK_ATTRIBUTE_TYPE] = &[
    CKA_MODULUS,
    CKA_PUBLIC_EXPONENT,
    CKA_PRIVATE_EXPONENT,
    CKA_PRIME_1,
    CKA_PRIME_2,
    CKA_EXPONENT_1,
    CKA_EXPONENT_2,
    CKA_COEFFICIENT,
];
pub(super) const NUMBERS_WITHOUT_FACTORS: &[CK_ATTRIBUTE_TYPE] = NUMBERS.split_at(3).0;

pub(super) fn number(key: &Attributes, attribute: CK_ATTRIBUTE_TYPE) -> Result<Number> {
    Ok(Number::from_bytes(key.require_bytes(attribute)?)?)
}

pub(crate) fn modulus_bits(key: &Attributes) -> Option<usize> {
    let modulus = trim_zeros(key.bytes(CKA_MODULUS)?);
    Some(8 * modulus.len() - modulus.first()?.leading_zeros() as usize)
}

pub(super) fn stored_parts(key: &Attributes) -> Result<Parts> {
    let factors = || -> Result<Factors> {
        Ok(Factors {
            primes: [number(key, CKA_PRIME_1)?, number(key, CKA_PRIME_2)?],
            exponents: [number(key, CKA_EXPONENT_1)?, number(key, CKA_EXPONENT_2)?],
            coefficient: number(key, CKA_COEFFICIENT)?,
        })
    };
    Ok(Parts {
        modulus: number(key, CKA_MODULUS)?,
        public_exponent: number(key, CKA_PUBLIC_EXPONENT)?,
        private_exponent: number(key, CKA_PRIVATE_EXPONENT)?,
        factors: key.contains(CKA_PRIME_1).then(factors).transpose()?,
    })
}

/// The material of a private key.
pub(crate) fn material(parts: &Parts) -> Result<Attributes> {
    let factors = parts.factors.iter().flat_map(|factors| {
        factors.primes.iter().chain(&factors.exponents).chain([&factors.coefficient])
    });
    let numbers = [&parts.modulus, &parts.public_exponent, &parts.private_exponent];
    let mut key = Attributes::with_capacity(NUMBERS.len());
    for (attribute, number) in NUMBERS.iter().zip(numbers.into_iter().chain(factors)) {
        key.set(*attribute, number.to_bytes()?);
    }
    Ok(key)
}

pub(crate) fn public_half(key: &Attributes) -> Result<Attributes> {
    let mut half = Attributes::default()
        .with(CKA_MODULUS, key.require_bytes(CKA_MODULUS)?)
        .with(CKA_PUBLIC_EXPONENT, key.require_bytes(CKA_PUBLIC_EXPONENT)?);
    if pss::algorithm_of(key).is_some() {
        half.set(CKA_PUBLIC_KEY_INFO, key.require_bytes(CKA_PUBLIC_KEY_INFO)?);
    }
    Ok(half)
}
