//! RSA key generation that reports its progress and can be cancelled.

use std::any::Any;
use std::ffi::c_int;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::null;

use aws_lc_sys::*;

use super::parts::{Factors, Parts, other_exponent};
use crate::crypto::aws_lc::arguments::as_int;
use crate::crypto::aws_lc::fork_gate::use_generator;
use crate::crypto::aws_lc::number::Number;
use crate::crypto::aws_lc::owned::Owned;
use crate::crypto::aws_lc::status::check;
use crate::crypto::{Error, Result};
use crate::os::gate;

const GENERATE: &str = "generate an RSA key";
/// The library calls back for every candidate prime, most of which take it a microsecond.
const STEPS_PER_REPORT: u32 = 64;

/// `exponent` is odd, above 1 and far shorter than a prime. `progress` runs with none of the
/// library's locks held, and cancels by returning false.
pub(crate) fn generate(
    bits: usize,
    exponent: Number,
    progress: &mut dyn FnMut() -> bool,
) -> Result<Parts> {
    let _inside = use_generator()?;
    let mut state = Progress { report: progress, steps: 0, cancelled: false, panic: None };
    // SAFETY: it is new.
    let callback = unsafe { Owned::new(BN_GENCB_new(), GENERATE) }?;
    // SAFETY: the state outlives the callback, and is not touched while that is in use.
    unsafe { BN_GENCB_set(callback.as_ptr(), Some(on_step), (&raw mut state).cast()) };
    // The library's own generator takes only such sizes and exponents.
    let parts = if bits.is_multiple_of(128) && exponent.bits() <= 32 {
        generate_whole(bits, exponent, &callback)
    } else {
        generate_from_primes(bits, exponent, &callback)
    };
    if let Some(panic) = state.panic {
        resume_unwind(panic);
    }
    if state.cancelled { Err(Error::Cancelled) } else { parts }
}

fn generate_whole(bits: usize, exponent: Number, callback: &Owned<BN_GENCB>) -> Result<Parts> {
    // SAFETY: it is new.
    let key = unsafe { Owned::new(RSA_new(), GENERATE) }?;
    let (rsa, bits) = (key.as_ptr(), as_int(bits)?);
    // SAFETY: all are live.
    let status = unsafe { RSA_generate_key_ex(rsa, bits, exponent.as_ptr(), callback.as_ptr()) };
    check(status, GENERATE)?;
    // SAFETY: a generated key has every part.
    let part = |get: unsafe extern "C" fn(*const RSA) -> *const BIGNUM| unsafe {
        Number::copy_of(get(rsa))
    };
    Ok(Parts {
        modulus: part(RSA_get0_n)?,
        public_exponent: exponent,
        private_exponent: part(RSA_get0_d)?,
        factors: Some(Factors {
            primes: [part(RSA_get0_p)?, part(RSA_get0_q)?],
            exponents: [part(RSA_get0_dmp1)?, part(RSA_get0_dmq1)?],
            coefficient: part(RSA_get0_iqmp)?,
        }),
    })
}

/// Keeps to the conditions of FIPS 186-5, appendix A.1.1, on the primes and the private exponent.
fn generate_from_primes(bits: usize, e: Number, callback: &Owned<BN_GENCB>) -> Result<Parts> {
    let prime = |bits: usize| loop {
        let bits = as_int(bits)?;
        // SAFETY: all are live, and the two constraints are optional.
        let prime = Number::computed_with_random(|result, _| unsafe {
            BN_generate_prime_ex(result, bits, 0, null(), null(), callback.as_ptr())
        })?;
        if prime.minus_one()?.gcd(&e)?.is_one() {
            return Ok::<_, Error>(prime);
        }
    };
    loop {
        let mut primes = [prime(bits.div_ceil(2))?, prime(bits / 2)?];
        primes.sort_by(|a, b| b.cmp(a));
        let [p, q] = &primes;
        let (modulus, d) = (p.times(q)?, other_exponent(&e, &primes)?);
        if modulus.bits() == bits && p.minus(q)?.bits() > bits / 2 - 99 && d.bits() > bits / 2 + 1 {
            let factors = Some(Factors::new(primes, &d)?);
            return Ok(Parts { modulus, public_exponent: e, private_exponent: d, factors });
        }
    }
}

struct Progress<'a> {
    report: &'a mut dyn FnMut() -> bool,
    steps: u32,
    cancelled: bool,
    /// A panic must not unwind through C.
    panic: Option<Box<dyn Any + Send>>,
}

unsafe extern "C" fn on_step(event: c_int, _: c_int, callback: *mut BN_GENCB) -> c_int {
    // SAFETY: `generate` put its `Progress` there.
    let state = unsafe { &mut *BN_GENCB_get_arg(callback).cast::<Progress>() };
    gate::let_fork_pass();
    if event == BN_GENCB_PRIME_TEST || state.steps.is_multiple_of(STEPS_PER_REPORT) {
        let go_on = catch_unwind(AssertUnwindSafe(&mut *state.report));
        state.cancelled |= !matches!(go_on, Ok(true));
        state.panic = go_on.err();
    }
    state.steps = state.steps.wrapping_add(1);
    (!state.cancelled).into()
}
