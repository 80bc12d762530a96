//! AWS-LC's big numbers, never negative.

use std::cmp::Ordering;
use std::ffi::c_int;
use std::ptr::null_mut;

use aws_lc_sys::*;

use super::arguments::as_int;
use super::fork_gate::use_generator;
use super::owned::Owned;
use super::status::{check, check_input};
use crate::crypto::{Error, Result, Secret};
use crate::heap;
use crate::os::gate;

/// The length of the largest modulus.
const WIDEST_BYTES: usize = 1024;
const COMPUTE: &str = "compute with big numbers";

/// Wiped when dropped.
pub(crate) struct Number(Owned<BIGNUM>);

impl Number {
    pub(crate) fn from_bytes(big_endian: &[u8]) -> Result<Self> {
        // Constant-time arithmetic works through leading zeros too, so absurd ones are dropped.
        let excess = big_endian.len().saturating_sub(WIDEST_BYTES);
        let zeros = big_endian[..excess].iter().take_while(|byte| **byte == 0).count();
        let (start, len) = (big_endian[zeros..].as_ptr(), big_endian.len() - zeros);
        // SAFETY: the bytes are copied into a new number.
        unsafe { Owned::new(BN_bin2bn(start, len, null_mut()), COMPUTE) }.map(Self)
    }

    pub(crate) fn small(value: u32) -> Result<Self> {
        Self::from_bytes(&value.to_be_bytes())
    }

    pub(crate) fn power_of_two(exponent: usize) -> Result<Self> {
        let bit = as_int(exponent)?;
        // SAFETY: the result is a live number.
        Self::computed(|result, _| unsafe { BN_set_bit(result, bit) })
    }

    /// The prime of one of RFC 7919's Diffie-Hellman groups, whose base is 2.
    pub(crate) fn ffdhe_prime(bits: usize) -> Result<Self> {
        let name = match bits {
            2048 => NID_ffdhe2048,
            3072 => NID_ffdhe3072,
            4096 => NID_ffdhe4096,
            8192 => NID_ffdhe8192,
            _ => return Err(Error::Invalid("there is no such group")),
        };
        // SAFETY: the group is new, and outlives the copying of its prime.
        unsafe {
            let group = Owned::new(DH_new_by_nid(name), COMPUTE)?;
            Self::copy_of(DH_get0_p(group.as_ptr()))
        }
    }

    /// Uniform in `least..bound`.
    pub(crate) fn random(least: u8, bound: &Self) -> Result<Self> {
        // SAFETY: both numbers are live.
        Self::computed_with_random(|result, _| unsafe {
            BN_rand_range_ex(result, least.into(), bound.as_ptr())
        })
    }

    /// Has `fill` compute a new number, with the help of a scratch context.
    pub(super) fn computed(fill: impl FnOnce(*mut BIGNUM, *mut BN_CTX) -> c_int) -> Result<Self> {
        // SAFETY: both are new.
        let (result, scratch) =
            unsafe { (Owned::new(BN_new(), COMPUTE)?, Owned::new(BN_CTX_new(), COMPUTE)?) };
        check(gate::aside(|| fill(result.as_ptr(), scratch.as_ptr())), COMPUTE)?;
        Ok(Self(result))
    }

    /// As [`Number::computed`], with the help of the random generator.
    pub(super) fn computed_with_random(
        fill: impl FnOnce(*mut BIGNUM, *mut BN_CTX) -> c_int,
    ) -> Result<Self> {
        Self::computed(|result, scratch| use_generator().map_or(0, |_inside| fill(result, scratch)))
    }

    /// # Safety
    /// `number` must be live.
    pub(super) unsafe fn copy_of(number: *const BIGNUM) -> Result<Self> {
        // SAFETY: the number is live, and the copy is new.
        unsafe { Owned::new(BN_dup(number), COMPUTE) }.map(Self)
    }

    pub(super) fn as_ptr(&self) -> *const BIGNUM {
        self.0.as_ptr()
    }

    pub(super) fn into_raw(self) -> *mut BIGNUM {
        self.0.into_raw()
    }

    pub(crate) fn bits(&self) -> usize {
        // SAFETY: the number is live.
        unsafe { BN_num_bits(self.as_ptr()) as usize }
    }

    pub(crate) fn byte_len(&self) -> usize {
        self.bits().div_ceil(8)
    }

    pub(crate) fn is_odd(&self) -> bool {
        // SAFETY: the number is live.
        unsafe { BN_is_odd(self.as_ptr()) == 1 }
    }

    pub(crate) fn is_one(&self) -> bool {
        self.bits() == 1
    }

    /// Big-endian, without leading zeros.
    pub(crate) fn to_bytes(&self) -> Result<Secret> {
        self.to_padded(self.byte_len())
    }

    /// Big-endian, in exactly `len` bytes.
    pub(crate) fn to_padded(&self, len: usize) -> Result<Secret> {
        let mut bytes = Secret::new(heap::zeros(len)?);
        // SAFETY: the number is live.
        unsafe { write_padded(self.as_ptr(), &mut bytes) }?;
        Ok(bytes)
    }

    pub(crate) fn plus(&self, other: &Self) -> Result<Self> {
        // SAFETY: all are live.
        Self::computed(|result, _| unsafe { BN_add(result, self.as_ptr(), other.as_ptr()) })
    }

    pub(crate) fn minus(&self, other: &Self) -> Result<Self> {
        if self < other {
            return Err(Error::Invalid("a number is too small"));
        }
        // SAFETY: all are live.
        Self::computed(|result, _| unsafe { BN_sub(result, self.as_ptr(), other.as_ptr()) })
    }

    pub(crate) fn minus_one(&self) -> Result<Self> {
        self.minus(&Self::small(1)?)
    }

    pub(crate) fn times(&self, other: &Self) -> Result<Self> {
        // SAFETY: all are live.
        Self::computed(|result, scratch| unsafe {
            BN_mul(result, self.as_ptr(), other.as_ptr(), scratch)
        })
    }

    /// Rounds down.
    pub(crate) fn divided_by(&self, divisor: &Self) -> Result<Self> {
        divisor.check_divisor()?;
        // SAFETY: all are live, and the remainder is optional.
        Self::computed(|result, scratch| unsafe {
            BN_div(result, null_mut(), self.as_ptr(), divisor.as_ptr(), scratch)
        })
    }

    pub(crate) fn modulo(&self, divisor: &Self) -> Result<Self> {
        divisor.check_divisor()?;
        // SAFETY: all are live.
        Self::computed(|result, scratch| unsafe {
            BN_nnmod(result, self.as_ptr(), divisor.as_ptr(), scratch)
        })
    }

    fn check_divisor(&self) -> Result<()> {
        check_input((self.bits() > 0).into(), "a divisor is zero")
    }

    pub(crate) fn gcd(&self, other: &Self) -> Result<Self> {
        // SAFETY: all are live.
        Self::computed(|result, scratch| unsafe {
            BN_gcd(result, self.as_ptr(), other.as_ptr(), scratch)
        })
    }

    /// Fails as invalid input unless this is a perfect square.
    pub(crate) fn square_root(&self) -> Result<Self> {
        // SAFETY: all are live.
        Self::computed(|result, scratch| unsafe { BN_sqrt(result, self.as_ptr(), scratch) })
            .map_err(|error| blame_input(error, "a number is not a square"))
    }

    /// Fails as invalid input if there is none.
    pub(crate) fn inverse(&self, modulus: &Self) -> Result<Self> {
        // SAFETY: all are live; the call returns its first argument or null.
        Self::computed(|result, scratch| unsafe {
            (!BN_mod_inverse(result, self.as_ptr(), modulus.as_ptr(), scratch).is_null()).into()
        })
        .map_err(|error| blame_input(error, "a number has no inverse"))
    }

    /// In constant time. This number is below the modulus, which is odd.
    pub(crate) fn power(&self, exponent: &Self, modulus: &Self) -> Result<Self> {
        let (base, exponent, modulus) = (self.as_ptr(), exponent.as_ptr(), modulus.as_ptr());
        // SAFETY: all are live, and the Montgomery context is optional.
        Self::computed(|result, scratch| unsafe {
            BN_mod_exp_mont_consttime(result, base, exponent, modulus, scratch, std::ptr::null())
        })
    }

    /// Trial division, then Miller-Rabin with random bases.
    pub(crate) fn is_probably_prime(&self, rounds: u8) -> Result<bool> {
        // SAFETY: it is new.
        let (callback, mut prime) = (unsafe { Owned::new(BN_GENCB_new(), COMPUTE) }?, 0);
        // SAFETY: all are live, and the callback takes no argument.
        Self::computed_with_random(|_, scratch| unsafe {
            let callback = callback.as_ptr();
            BN_GENCB_set(callback, Some(between_rounds), null_mut());
            BN_primality_test(&mut prime, self.as_ptr(), rounds.into(), scratch, 1, callback)
        })?;
        Ok(prime == 1)
    }

    /// A random prime of exactly `bits` bits that is one more than twice a prime, and leaves this
    /// remainder.
    pub(crate) fn safe_prime(bits: usize, remainder: &Self, divisor: &Self) -> Result<Self> {
        // SAFETY: it is new.
        let (callback, wanted) = (unsafe { Owned::new(BN_GENCB_new(), COMPUTE) }?, as_int(bits)?);
        loop {
            // SAFETY: all are live, and the callback takes no argument.
            let prime = Self::computed_with_random(|result, _| unsafe {
                let callback = callback.as_ptr();
                BN_GENCB_set(callback, Some(between_rounds), null_mut());
                BN_generate_prime_ex(
                    result,
                    wanted,
                    1,
                    divisor.as_ptr(),
                    remainder.as_ptr(),
                    callback,
                )
            })?;
            if prime.bits() == bits {
                return Ok(prime);
            }
        }
    }

    /// Whether this lies in `2..=modulus - 2`, where its powers are not all 0, 1 or -1.
    pub(crate) fn is_nontrivial(&self, modulus: &Self) -> Result<bool> {
        Ok(self.bits() > 1 && *self < modulus.minus_one()?)
    }
}

impl Ord for Number {
    fn cmp(&self, other: &Self) -> Ordering {
        // SAFETY: both are live.
        unsafe { BN_cmp(self.as_ptr(), other.as_ptr()) }.cmp(&0)
    }
}

impl PartialOrd for Number {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Number {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Number {}

/// Fills `bytes` with the number, big-endian.
///
/// # Safety
/// `number` must be live.
#[inline]
pub(super) unsafe fn write_padded(number: *const BIGNUM, bytes: &mut [u8]) -> Result<()> {
    // SAFETY: the number is live, and the call writes exactly `bytes.len()` bytes.
    check(unsafe { BN_bn2bin_padded(bytes.as_mut_ptr(), bytes.len(), number) }, COMPUTE)
}

extern "C" fn between_rounds(_: c_int, _: c_int, _: *mut BN_GENCB) -> c_int {
    gate::let_fork_pass();
    1
}

fn blame_input(error: Error, fault: &'static str) -> Error {
    if matches!(error, Error::Failed(_)) { Error::Invalid(fault) } else { error }
}
