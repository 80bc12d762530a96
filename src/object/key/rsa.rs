//! RSA keys.

use std::iter::once;

use ::der::asn1::{AnyRef, UintRef};
use cryptoki_sys::*;
use pkcs1::{RsaPrivateKeyRef, RsaPublicKeyRef};

use super::{PairKind, decoded};
use crate::crypto::Secret;
use crate::crypto::der::{self, Reader};
use crate::crypto::key_info::{AlgorithmId, Oid, PrivateKeyInfo, PublicKeyInfo};
use crate::crypto::public_key::number::Number;
use crate::crypto::public_key::rsa::RsaKey;
use crate::crypto::public_key::rsa::parts::{Factors, Parts, find_public_exponent, other_exponent};
use crate::error::{Blame, Result};
use crate::object::attribute::Name;
use crate::object::rule::{IDENTIFIES, MATERIAL, NOT_ON_UNWRAP, REQUIRED, SECRET, given};
use crate::object::{Attributes, Object, Value};
use crate::{limits, os};

pub static KINDS: &[PairKind] = &[PairKind {
    key_type: CKK_RSA,
    name: "RSA",
    public_rules: &[
        given(CKA_MODULUS, REQUIRED | MATERIAL),
        given(CKA_MODULUS_BITS, 0),
        given(CKA_PUBLIC_EXPONENT, REQUIRED | IDENTIFIES),
    ],
    private_rules: &[
        given(CKA_MODULUS, REQUIRED | MATERIAL),
        given(CKA_MODULUS_BITS, 0),
        // The standard requires it, but Java imports keys without.
        given(CKA_PUBLIC_EXPONENT, NOT_ON_UNWRAP | IDENTIFIES),
        given(CKA_PRIVATE_EXPONENT, REQUIRED | MATERIAL | SECRET),
        given(CKA_PRIME_1, MATERIAL | SECRET),
        given(CKA_PRIME_2, MATERIAL | SECRET),
        given(CKA_EXPONENT_1, MATERIAL | SECRET),
        given(CKA_EXPONENT_2, MATERIAL | SECRET),
        given(CKA_COEFFICIENT, MATERIAL | SECRET),
    ],
    // Not recoverable signing or decapsulation: an application that turns off the usages it
    // knows would leave those as ways round its choice.
    usages: &[
        CKA_ENCRYPT,
        CKA_DECRYPT,
        CKA_SIGN,
        CKA_VERIFY,
        CKA_VERIFY_RECOVER,
        CKA_WRAP,
        CKA_UNWRAP,
    ],
    complete_public,
    complete_private,
    public_half,
    to_pkcs8,
    from_pkcs8,
    from_public_key_info,
}];

/// In the order of PKCS #1's `RSAPrivateKey`.
const NUMBERS: &[CK_ATTRIBUTE_TYPE] = &[
    CKA_MODULUS,
    CKA_PUBLIC_EXPONENT,
    CKA_PRIVATE_EXPONENT,
    CKA_PRIME_1,
    CKA_PRIME_2,
    CKA_EXPONENT_1,
    CKA_EXPONENT_2,
    CKA_COEFFICIENT,
];
const NUMBERS_WITHOUT_FACTORS: &[CK_ATTRIBUTE_TYPE] = NUMBERS.split_at(3).0;

pub const USUAL_EXPONENT: u32 = 65537;
/// A key that comes without its public exponent is tried with the odd ones up to this, too.
const LAST_GUESSED_EXPONENT: u32 = 257;

/// rsaEncryption
pub const ALGORITHM: AlgorithmId =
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

/// Either half of a pair, ready for use. It was checked on its way in, and is not again.
#[inline]
pub fn prepared(key: &Object) -> Result<&RsaKey> {
    // The library's key holds a lock and blinding values, which a child must not inherit.
    key.prepared(os::fork::generation() as u32, |numbers| {
        Ok(if key.class() == CKO_PRIVATE_KEY {
            RsaKey::private(stored_parts(numbers)?)?
        } else {
            RsaKey::public(number(numbers, CKA_MODULUS)?, number(numbers, CKA_PUBLIC_EXPONENT)?)?
        })
    })
}

fn number(key: &Attributes, attribute: CK_ATTRIBUTE_TYPE) -> Result<Number> {
    Ok(Number::from_bytes(key.require_bytes(attribute)?)?)
}

fn stored_parts(key: &Attributes) -> Result<Parts> {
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
pub fn material(parts: &Parts) -> Result<Attributes> {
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

pub fn check_size(bits: usize) -> Result<()> {
    let (least, most) = limits::RSA_BITS.into_inner();
    ensure!(
        limits::RSA_BITS.contains(&bits),
        CKR_ATTRIBUTE_VALUE_INVALID,
        "an RSA modulus has {least} to {most} bits, not {bits}"
    );
    Ok(())
}

/// Drops leading zeros and empty numbers, and bounds the rest before any arithmetic.
fn normalize(key: &mut Attributes) -> Result<()> {
    let modulus = number(key, CKA_MODULUS)?;
    check_size(modulus.bits())?;
    ensure!(modulus.is_odd(), CKR_ATTRIBUTE_VALUE_INVALID, "CKA_MODULUS is even");
    for &attribute in NUMBERS {
        let Some(Value::Bytes(given)) = key.remove(attribute) else { continue };
        let trimmed = der::trim_zeros(&given);
        let optional = attribute != CKA_PRIVATE_EXPONENT && key.contains(CKA_PRIVATE_EXPONENT);
        if given.is_empty() && optional {
            continue;
        }
        ensure!(
            (1..=modulus.byte_len()).contains(&trimmed.len()),
            CKR_ATTRIBUTE_VALUE_INVALID,
            "{} is zero or longer than the modulus",
            Name(attribute)
        );
        key.set(attribute, trimmed);
    }
    key.agree(CKA_MODULUS_BITS, modulus.bits() as CK_ULONG)
}

fn check_public_exponent(modulus: &Number, exponent: &Number) -> Result<()> {
    ensure!(
        exponent.is_odd() && !exponent.is_one() && exponent < modulus,
        CKR_ATTRIBUTE_VALUE_INVALID,
        "CKA_PUBLIC_EXPONENT must be odd, above 1 and below the modulus"
    );
    Ok(())
}

fn complete_public(key: &mut Attributes) -> Result<()> {
    normalize(key)?;
    check_public_exponent(&number(key, CKA_MODULUS)?, &number(key, CKA_PUBLIC_EXPONENT)?)?;
    key.agree(CKA_PUBLIC_KEY_INFO, public_key_info(key)?)
}

fn complete_private(key: &mut Attributes) -> Result<()> {
    normalize(key)?;
    if !(key.is(CKA_LOCAL) && NUMBERS.iter().all(|attribute| key.contains(*attribute))) {
        let parts = recover_parts(key)?;
        for (attribute, value) in material(&parts)? {
            ensure!(
                key.get(attribute).is_none_or(|given| *given == value),
                CKR_ATTRIBUTE_VALUE_INVALID,
                "{} does not agree with the rest of the RSA key",
                Name(attribute)
            );
            key.set(attribute, value);
        }
        RsaKey::private(parts)?.check().blame(CKR_ATTRIBUTE_VALUE_INVALID, "the RSA key")?;
    }
    key.agree(CKA_PUBLIC_KEY_INFO, public_key_info(key)?)
}

/// Computes whatever is missing, and proves that the exponents undo each other.
fn recover_parts(key: &Attributes) -> Result<Parts> {
    let optional = |attribute| key.bytes(attribute).map(Number::from_bytes).transpose();
    let (modulus, d) = (number(key, CKA_MODULUS)?, number(key, CKA_PRIVATE_EXPONENT)?);
    let primes = given_primes(&modulus, optional(CKA_PRIME_1)?, optional(CKA_PRIME_2)?)?;
    let known = match (optional(CKA_PUBLIC_EXPONENT)?, &primes) {
        (None, Some(primes)) => Some(
            other_exponent(&d, primes)
                .blame(CKR_ATTRIBUTE_VALUE_INVALID, "CKA_PRIVATE_EXPONENT")?,
        ),
        (given, _) => given,
    };
    let e = match known {
        Some(e) => {
            check_public_exponent(&modulus, &e)?;
            find_public_exponent(&modulus, &d, [Ok(e)])?.ok_or_else(|| {
                refusal!(CKR_ATTRIBUTE_VALUE_INVALID, "the RSA exponents do not undo each other")
            })
        }
        None => {
            let guesses = once(USUAL_EXPONENT).chain((3..=LAST_GUESSED_EXPONENT).step_by(2));
            find_public_exponent(&modulus, &d, guesses.map(Number::small))?.ok_or_else(|| {
                refusal!(
                    CKR_TEMPLATE_INCOMPLETE,
                    "CKA_PUBLIC_EXPONENT is missing, and no usual one fits"
                )
            })
        }
    }?;
    let factors = match primes {
        Some(primes) => {
            Some(Factors::new(primes, &d).blame(CKR_ATTRIBUTE_VALUE_INVALID, "the RSA primes")?)
        }
        None => recover_factors(key, &modulus, &e, &d)?,
    };
    Ok(Parts { modulus, public_exponent: e, private_exponent: d, factors })
}

/// Either prime gives the other.
fn given_primes(n: &Number, p: Option<Number>, q: Option<Number>) -> Result<Option<[Number; 2]>> {
    let primes = match (p, q) {
        (Some(p), Some(q)) => [p, q],
        (Some(p), None) => n.divided_by(&p).map(|q| [p, q])?,
        (None, Some(q)) => [n.divided_by(&q)?, q],
        (None, None) => return Ok(None),
    };
    ensure!(
        primes[0].times(&primes[1])? == *n && !primes.iter().any(Number::is_one),
        CKR_ATTRIBUTE_VALUE_INVALID,
        "CKA_MODULUS is not the product of CKA_PRIME_1 and CKA_PRIME_2"
    );
    Ok(Some(primes))
}

fn recover_factors(
    key: &Attributes,
    n: &Number,
    e: &Number,
    d: &Number,
) -> Result<Option<Factors>> {
    let factors = Factors::recover(n, e, d)?;
    let mut rest = NUMBERS[NUMBERS_WITHOUT_FACTORS.len()..].iter();
    ensure!(
        factors.is_some() || !rest.any(|attribute| key.contains(*attribute)),
        CKR_TEMPLATE_INCOMPLETE,
        "CKA_PRIME_1 is missing, though numbers that follow from it are given"
    );
    Ok(factors)
}

pub fn public_half(key: &Attributes) -> Result<Attributes> {
    Ok(Attributes::default()
        .with(CKA_MODULUS, key.require_bytes(CKA_MODULUS)?)
        .with(CKA_PUBLIC_EXPONENT, key.require_bytes(CKA_PUBLIC_EXPONENT)?))
}

fn integer(key: &Attributes, attribute: CK_ATTRIBUTE_TYPE) -> Result<UintRef<'_>> {
    Ok(der::unsigned(key.require_bytes(attribute)?)?)
}

fn public_key_info(key: &Attributes) -> Result<Secret> {
    let key = der::encode(&RsaPublicKeyRef {
        modulus: integer(key, CKA_MODULUS)?,
        public_exponent: integer(key, CKA_PUBLIC_EXPONENT)?,
    })?;
    Ok(PublicKeyInfo { algorithm: ALGORITHM, key: &key }.encode()?)
}

fn to_pkcs8(key: &Attributes) -> Result<Secret> {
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

fn from_pkcs8(der: &[u8]) -> Result<Option<Attributes>> {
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

fn from_public_key_info(der: &[u8]) -> Result<Option<Attributes>> {
    let Some(info) = PublicKeyInfo::parse(der) else { return Ok(None) };
    let read = |key| {
        let public: RsaPublicKeyRef = der::decode(info.key)?;
        Some(with_numbers(key, &[public.modulus, public.public_exponent]))
    };
    restrictions(info.algorithm)?.map(|key| decoded(read(key), "RSA public key")).transpose()
}
