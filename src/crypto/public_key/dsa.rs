//! The groups of DSA (FIPS 186-4), and which numbers are keys in them.

use super::number::Number;
use crate::crypto::aws_lc::dsa::generate_group;
pub(crate) use crate::crypto::aws_lc::dsa::{Key, SUBPRIME_BITS};
use crate::crypto::{Error, Result};

/// A composite q gives the key away, and is cheap to rule out even if it was made to deceive.
const SUBPRIME_ROUNDS: u8 = 64;
/// Enough to catch a wrong number. No test shows that a prime was not chosen to be weak.
const PRIME_ROUNDS: u8 = 3;

pub(crate) struct Group {
    pub(crate) prime: Number,
    pub(crate) subprime: Number,
    pub(crate) base: Number,
}

impl Group {
    pub(crate) fn random(prime_bits: usize, subprime_bits: usize) -> Result<Self> {
        let [prime, subprime, base] = generate_group(prime_bits, subprime_bits)?;
        Ok(Self { prime, subprime, base })
    }

    /// The sizes of both primes must be within bounds already. The slowest test comes last.
    pub(crate) fn check(&self) -> Result<()> {
        let Self { prime, subprime, base } = self;
        require(subprime.is_probably_prime(SUBPRIME_ROUNDS)?, "the subprime is not prime")?;
        require(prime.is_odd(), "the modulus is not prime")?;
        require(prime.modulo(subprime)?.is_one(), "the subprime does not divide the prime less 1")?;
        require(self.is_generator(base)?, "the order of the base is not the subprime")?;
        require(prime.is_probably_prime(PRIME_ROUNDS)?, "the modulus is not prime")
    }

    pub(crate) fn check_public(&self, value: &Number) -> Result<()> {
        require(self.is_generator(value)?, "the public value does not generate the subgroup")
    }

    fn is_generator(&self, value: &Number) -> Result<bool> {
        Ok(value.is_nontrivial(&self.prime)? && value.power(&self.subprime, &self.prime)?.is_one())
    }

    pub(crate) fn generate(&self) -> Result<Number> {
        Number::random(1, &self.subprime)
    }

    /// Checks the private value, too.
    pub(crate) fn public_value(&self, private: &Number) -> Result<Number> {
        let is_in_range = private.bits() > 0 && *private < self.subprime;
        require(is_in_range, "the private value is not between 0 and the subprime")?;
        self.base.power(&self.widened(private)?, &self.prime)
    }

    pub(crate) fn private_key(self, private: &Number) -> Result<Key> {
        let (public, private) = (self.public_value(private)?, self.widened(private)?);
        Key::new([self.prime, self.subprime, self.base], public, Some(private))
    }

    pub(crate) fn public_key(self, public: Number) -> Result<Key> {
        Key::new([self.prime, self.subprime, self.base], public, None)
    }

    /// The library's time depends on how many words a number has, so all get as many as q.
    fn widened(&self, private: &Number) -> Result<Number> {
        Number::from_bytes(&private.to_padded(self.subprime.byte_len())?)
    }
}

fn require(holds: bool, fault: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Invalid(fault)) }
}
