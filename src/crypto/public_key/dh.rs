//! Diffie-Hellman modulo a prime (PKCS #3), over the library's constant-time exponentiation.

use super::number::Number;
use crate::crypto::{Error, Result, Secret};

/// Enough to catch a wrong number. Whoever chooses a group is trusted not to choose a weak one,
/// since PKCS #3 gives no subgroup order to check.
const PRIMALITY_ROUNDS: u8 = 3;

pub(crate) struct Group {
    pub(crate) prime: Number,
    pub(crate) base: Number,
}

impl Group {
    /// Modulo a safe prime that is 23 modulo 24, the base 2 generates the subgroup of prime order.
    pub(crate) fn random(bits: usize) -> Result<Self> {
        let prime = Number::safe_prime(bits, &Number::small(23)?, &Number::small(24)?)?;
        Ok(Self { prime, base: Number::small(2)? })
    }

    pub(crate) fn check(&self) -> Result<()> {
        if !self.prime.is_odd() || !self.prime.is_probably_prime(PRIMALITY_ROUNDS)? {
            return Err(Error::Invalid("the modulus is not prime"));
        }
        self.check_element(&self.base, "the base is not between 1 and the prime less 1")
    }

    pub(crate) fn check_public(&self, value: &Number) -> Result<()> {
        self.check_element(value, "the public value is not between 1 and the prime less 1")
    }

    fn check_element(&self, value: &Number, fault: &'static str) -> Result<()> {
        if value.is_nontrivial(&self.prime)? { Ok(()) } else { Err(Error::Invalid(fault)) }
    }

    /// A private value of exactly `bits` bits, which are at most as many as the prime has.
    pub(crate) fn generate(&self, bits: Option<usize>) -> Result<Number> {
        let bits = bits.unwrap_or(self.prime.bits() - 1);
        let least = Number::power_of_two(bits - 1)?;
        let bound = Number::power_of_two(bits)?.min(self.prime.minus_one()?);
        Number::random(0, &bound.minus(&least)?)?.plus(&least)
    }

    /// Checks the private value, too.
    pub(crate) fn public_value(&self, private: &Number) -> Result<Number> {
        if *private >= self.prime.minus_one()? {
            return Err(Error::Invalid("the private value is not below the prime less 1"));
        }
        let public = self.base.power(private, &self.prime)?;
        self.check_element(&public, "the private value gives a trivial public value")?;
        Ok(public)
    }

    /// The shared secret, as long as the prime.
    pub(crate) fn agree(&self, private: &Number, peer: &Number) -> Result<Secret> {
        self.check_public(peer)?;
        let shared = peer.power(private, &self.prime)?;
        self.check_element(&shared, "the public value gives a trivial secret")?;
        shared.to_padded(self.prime.byte_len())
    }
}
