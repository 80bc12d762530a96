//! Checks a new RSA key, and computes the numbers that it lacks.

use std::iter::once;

use cryptoki_sys::*;

use super::encoding::public_key_info;
use super::numbers::{NUMBERS, NUMBERS_WITHOUT_FACTORS, material, number};
use super::pss;
use crate::crypto::der;
use crate::crypto::public_key::number::Number;
use crate::crypto::public_key::rsa::RsaKey;
use crate::crypto::public_key::rsa::parts::{Factors, Parts, find_public_exponent, other_exponent};
use crate::error::{Blame, Result};
use crate::limits;
use crate::object::attribute::Name;
use crate::object::{Attributes, Value};

pub(crate) const USUAL_EXPONENT: u32 = 65537;
/// A key that comes without its public exponent is tried with the odd ones up to this, too.
const LAST_GUESSED_EXPONENT: u32 = 257;

/// The widest range. `Policy` narrows it by the configuration.
pub(crate) fn check_size(bits: usize) -> Result<()> {
    let (least, most) = limits::RSA_BITS.into_inner();
    let legacy = limits::LEGACY_RSA_BITS;
    ensure!(
        (legacy..=most).contains(&bits),
        CKR_ATTRIBUTE_VALUE_INVALID,
        "an RSA modulus has {least} to {most} bits ({legacy} or more with legacy_mechanisms), not {bits}"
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
        ensure!(!trimmed.is_empty(), CKR_ATTRIBUTE_VALUE_INVALID, "{} is zero", Name(attribute));
        ensure!(
            trimmed.len() <= modulus.byte_len(),
            CKR_ATTRIBUTE_VALUE_INVALID,
            "{} is longer than the modulus",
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

pub(super) fn complete_public(key: &mut Attributes) -> Result<()> {
    normalize(key)?;
    check_public_exponent(&number(key, CKA_MODULUS)?, &number(key, CKA_PUBLIC_EXPONENT)?)?;
    add_public_key_info(key)
}

pub(super) fn complete_private(key: &mut Attributes) -> Result<()> {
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
    add_public_key_info(key)
}

/// Of one that is there already, only the algorithm is taken.
fn add_public_key_info(key: &mut Attributes) -> Result<()> {
    key.set(CKA_PUBLIC_KEY_INFO, public_key_info(key)?);
    pss::confine(key)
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
