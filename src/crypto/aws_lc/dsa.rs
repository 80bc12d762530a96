//! AWS-LC's DSA. The library checks only the sizes of a group; the rest is for the caller.

use std::ffi::c_int;
use std::ptr::{null, null_mut};

use aws_lc_sys::*;

use super::arguments::as_int;
use super::fork_gate::{use_generator, use_locks};
use super::number::{Number, write_padded};
use super::owned::Owned;
use super::status::check;
use crate::crypto::Result;
use crate::os::gate;

/// The only sizes of q that the library takes, which are those of FIPS 186-4.
pub(crate) const SUBPRIME_BITS: [usize; 3] = [160, 224, 256];

const LOAD: &str = "load a DSA key";
const GENERATE: &str = "generate DSA parameters";
const SIGN: &str = "make a DSA signature";
const VERIFY: &str = "check a DSA signature";

/// A public key, with or without its private value. Threads share it: what the library caches in
/// it is under the key's own lock.
pub(crate) struct Key(Owned<DSA>);

impl Key {
    pub(crate) fn new(
        [p, q, g]: [Number; 3],
        public: Number,
        private: Option<Number>,
    ) -> Result<Self> {
        let private = || private.map_or(null_mut(), Number::into_raw);
        // SAFETY: the key is new. It takes over the numbers, since neither call fails unless one
        // that it needs is null.
        unsafe {
            let key = Owned::new(DSA_new(), LOAD)?;
            check(DSA_set0_pqg(key.as_ptr(), p.into_raw(), q.into_raw(), g.into_raw()), LOAD)?;
            check(DSA_set0_key(key.as_ptr(), public.into_raw(), private()), LOAD)?;
            Ok(Self(key))
        }
    }

    /// Fills the halves of `signature` with r and s. A digest is cut to the length of q.
    pub(crate) fn sign(&self, digest: &[u8], signature: &mut [u8]) -> Result<()> {
        let (r_bytes, s_bytes) = signature.split_at_mut(signature.len() / 2);
        let (mut r, mut s) = (null(), null());
        let _inside = use_generator()?;
        // SAFETY: the key and the digest are live, and r and s belong to `made`.
        unsafe {
            let made = DSA_do_sign(digest.as_ptr(), digest.len(), self.0.as_ptr());
            let made = Owned::new(made, SIGN)?;
            DSA_SIG_get0(made.as_ptr(), &mut r, &mut s);
            write_padded(r, r_bytes)?;
            write_padded(s, s_bytes)
        }
    }

    pub(crate) fn verify(&self, digest: &[u8], signature: &[u8]) -> Result<bool> {
        let (r, s) = signature.split_at(signature.len() / 2);
        let (r, s, mut valid) = (Number::from_bytes(r)?, Number::from_bytes(s)?, 0);
        let _inside = use_locks();
        // SAFETY: all are live, and `given` takes over r and s, which are not null.
        unsafe {
            let given = Owned::new(DSA_SIG_new(), VERIFY)?;
            check(DSA_SIG_set0(given.as_ptr(), r.into_raw(), s.into_raw()), VERIFY)?;
            let (start, len, key) = (digest.as_ptr(), digest.len(), self.0.as_ptr());
            check(DSA_do_check_signature(&mut valid, start, len, given.as_ptr(), key), VERIFY)?;
        }
        Ok(valid == 1)
    }
}

/// New p, q and g. The library rounds `prime_bits` up to a multiple of 64.
pub(crate) fn generate_group(prime_bits: usize, subprime_bits: usize) -> Result<[Number; 3]> {
    let (prime_bits, subprime_bits) = (as_int(prime_bits)?, as_int(subprime_bits)?);
    // SAFETY: the context is new, and the numbers are copied while `made` holds them.
    gate::aside(|| unsafe {
        let _inside = use_generator()?;
        let owner = Owned::new(EVP_PKEY_CTX_new_id(EVP_PKEY_DSA, null_mut()), GENERATE)?;
        let (context, mut made) = (owner.as_ptr(), null_mut());
        check(EVP_PKEY_paramgen_init(context), GENERATE)?;
        check(EVP_PKEY_CTX_set_dsa_paramgen_bits(context, prime_bits), GENERATE)?;
        check(EVP_PKEY_CTX_set_dsa_paramgen_q_bits(context, subprime_bits), GENERATE)?;
        EVP_PKEY_CTX_set_cb(context, Some(between_candidates));
        check(EVP_PKEY_paramgen(context, &mut made), GENERATE)?;
        let made = Owned::new(made, GENERATE)?;
        let (mut p, mut q, mut g) = (null(), null(), null());
        DSA_get0_pqg(EVP_PKEY_get0_DSA(made.as_ptr()), &mut p, &mut q, &mut g);
        Ok([Number::copy_of(p)?, Number::copy_of(q)?, Number::copy_of(g)?])
    })
}

extern "C" fn between_candidates(_: *mut EVP_PKEY_CTX) -> c_int {
    gate::let_fork_pass();
    1
}
