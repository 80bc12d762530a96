//! The numbers of an RSA private key, and how the missing ones follow from the rest.

use crate::crypto::aws_lc::number::Number;
use crate::crypto::{Error, Result};

pub(crate) struct Parts {
    pub(crate) modulus: Number,
    pub(crate) public_exponent: Number,
    pub(crate) private_exponent: Number,
    /// Absent if the key is not the usual product of two primes of like size.
    pub(crate) factors: Option<Factors>,
}

/// What the Chinese remainder theorem needs.
pub(crate) struct Factors {
    pub(crate) primes: [Number; 2],
    pub(crate) exponents: [Number; 2],
    pub(crate) coefficient: Number,
}

impl Factors {
    pub(crate) fn new(primes: [Number; 2], private_exponent: &Number) -> Result<Self> {
        let [p, q] = &primes;
        let reduce = |prime: &Number| private_exponent.modulo(&prime.minus_one()?);
        let exponents = [reduce(p)?, reduce(q)?];
        Ok(Self { coefficient: q.inverse(p)?, exponents, primes })
    }

    /// Factors the modulus by SP 800-56B, appendix C.2.
    pub(crate) fn recover(n: &Number, e: &Number, d: &Number) -> Result<Option<Self>> {
        let attempt = || {
            let (one, two) = (Number::small(1)?, Number::small(2)?);
            let multiple = d.times(e)?.minus_one()?;
            let a = multiple.times(&n.minus_one()?.gcd(&multiple)?)?;
            let sum =
                n.minus(&a.modulo(n)?)?.divided_by(&a.divided_by(n)?.plus(&one)?)?.plus(&one)?;
            let difference =
                sum.times(&sum)?.minus(&n.times(&Number::small(4)?)?)?.square_root()?;
            let p = sum.plus(&difference)?.divided_by(&two)?;
            let q = sum.minus(&difference)?.divided_by(&two)?;
            Self::new([p, q], d)
        };
        match attempt() {
            Err(Error::Invalid(_)) => Ok(None),
            other => other.map(Some),
        }
    }
}

/// The private exponent for a public one, or the other way round.
pub(crate) fn other_exponent(exponent: &Number, [p, q]: &[Number; 2]) -> Result<Number> {
    let (p, q) = (p.minus_one()?, q.minus_one()?);
    exponent.inverse(&p.times(&q)?.divided_by(&p.gcd(&q)?)?)
}

/// The first of `candidates` that undoes the private exponent. The modulus is odd.
pub(crate) fn find_public_exponent(
    modulus: &Number,
    private_exponent: &Number,
    candidates: impl IntoIterator<Item = Result<Number>>,
) -> Result<Option<Number>> {
    let message = Number::random(2, &modulus.minus_one()?)?;
    let signature = message.power(private_exponent, modulus)?;
    for candidate in candidates {
        let candidate = candidate?;
        if signature.power(&candidate, modulus)? == message {
            return Ok(Some(candidate));
        }
    }
    Ok(None)
}
