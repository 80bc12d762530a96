//! ML-KEM (FIPS 203), with keys as the standard's bytes.
//!
//! Randomness comes from the kernel and not from AWS-LC's generator, so these calls take no lock
//! that `fork` must wait for, and still work while the process exits.

use std::ffi::c_int;
use std::ptr::null_mut;

use aws_lc_sys as sys;

use super::owned::Owned;
use super::pkey::Pkey;
use super::status::{check, check_input};
use crate::crypto::hash::SHA3_256;
use crate::crypto::length::{check_len, sized};
use crate::crypto::{Error, Result, Secret, random};
use crate::os::stack;

/// d, then z.
pub(crate) const SEED_BYTES: usize = 64;
pub(crate) const SHARED_BYTES: usize = 32;
const STACK: usize = 64 << 10;
const LOAD: &str = "load an ML-KEM key";
const EXPAND: &str = "expand a seed";

pub(crate) struct MlKem {
    nid: c_int,
    pub(crate) public_len: usize,
    pub(crate) private_len: usize,
    pub(crate) ciphertext_len: usize,
}

pub(crate) static ML_KEM_512: MlKem =
    MlKem { nid: sys::NID_MLKEM512, public_len: 800, private_len: 1632, ciphertext_len: 768 };
pub(crate) static ML_KEM_768: MlKem =
    MlKem { nid: sys::NID_MLKEM768, public_len: 1184, private_len: 2400, ciphertext_len: 1088 };
pub(crate) static ML_KEM_1024: MlKem =
    MlKem { nid: sys::NID_MLKEM1024, public_len: 1568, private_len: 3168, ciphertext_len: 1568 };

impl MlKem {
    /// The public and private key that a seed stands for.
    pub(crate) fn expand(&self, seed: &[u8]) -> Result<(Vec<u8>, Secret)> {
        let seed = sized::<SEED_BYTES>(seed)?;
        // SAFETY: the context and the key are new, and the seed holds the length given.
        let key = stack::with(STACK, || unsafe {
            let owner =
                Owned::new(sys::EVP_PKEY_CTX_new_id(sys::EVP_PKEY_KEM, null_mut()), EXPAND)?;
            let (context, mut key, mut len) = (owner.as_ptr(), null_mut(), seed.len());
            check(sys::EVP_PKEY_CTX_kem_set_params(context, self.nid), EXPAND)?;
            check(sys::EVP_PKEY_keygen_init(context), EXPAND)?;
            check(
                sys::EVP_PKEY_keygen_deterministic(context, &mut key, seed.as_ptr(), &mut len),
                EXPAND,
            )?;
            Owned::new(key, EXPAND).map(Pkey)
        })?;
        Ok((key.public_bytes(self.public_len)?, key.private_bytes(self.private_len)?))
    }

    /// The modulus check of section 7.2.
    pub(crate) fn check_public(&self, public: &[u8]) -> Result<()> {
        let context = self.load_public(public)?.context()?;
        // SAFETY: the context is live.
        let status = stack::with(STACK, || unsafe { sys::EVP_PKEY_public_check(context.as_ptr()) });
        check_input(status, "a coefficient of the key is out of range")
    }

    /// The hash check of section 7.3, then a trial of both halves. `EVP_PKEY_check` does the same,
    /// but draws on AWS-LC's generator.
    pub(crate) fn check_private(&self, private: &[u8]) -> Result<()> {
        let public = self.public_key(private)?;
        self.check_public(public)?;
        let mut ciphertext = vec![0; self.ciphertext_len];
        let is_valid = private[self.private_len - 64..].starts_with(&SHA3_256.digest(public))
            && self.encapsulate(public, &mut ciphertext)?
                == self.decapsulate(private, &ciphertext)?;
        if is_valid { Ok(()) } else { Err(Error::Invalid("the key contradicts itself")) }
    }

    /// A private key ends with its public key, the hash of that, and z.
    pub(crate) fn public_key<'a>(&self, private: &'a [u8]) -> Result<&'a [u8]> {
        check_len(private, self.private_len)?;
        Ok(&private[self.private_len - 64 - self.public_len..][..self.public_len])
    }

    pub(crate) fn encapsulate(&self, public: &[u8], ciphertext: &mut [u8]) -> Result<Secret> {
        let context = self.load_public(public)?.context()?;
        let message = random::secret(32)?;
        let mut shared = Secret::new(vec![0; SHARED_BYTES]);
        // SAFETY: the context is live, and each buffer holds the length given for it.
        let status = stack::with(STACK, || unsafe {
            sys::EVP_PKEY_encapsulate_deterministic(
                context.as_ptr(),
                ciphertext.as_mut_ptr(),
                &mut ciphertext.len(),
                shared.as_mut_ptr(),
                &mut shared.len(),
                message.as_ptr(),
                &mut message.len(),
            )
        });
        check(status, "encapsulate").map(|()| shared)
    }

    /// A false ciphertext gives an unrelated secret, not an error.
    pub(crate) fn decapsulate(&self, private: &[u8], ciphertext: &[u8]) -> Result<Secret> {
        check_len(ciphertext, self.ciphertext_len)?;
        let context = self.load_private(private)?.context()?;
        let mut shared = Secret::new(vec![0; SHARED_BYTES]);
        // SAFETY: the context is live, and each buffer holds the length given for it.
        let status = stack::with(STACK, || unsafe {
            sys::EVP_PKEY_decapsulate(
                context.as_ptr(),
                shared.as_mut_ptr(),
                &mut shared.len(),
                ciphertext.as_ptr(),
                ciphertext.len(),
            )
        });
        check(status, "decapsulate").map(|()| shared)
    }

    fn load_public(&self, public: &[u8]) -> Result<Pkey> {
        check_len(public, self.public_len)?;
        // SAFETY: the bytes are copied into a new key.
        unsafe {
            let key = sys::EVP_PKEY_kem_new_raw_public_key(self.nid, public.as_ptr(), public.len());
            Owned::new(key, LOAD).map(Pkey)
        }
    }

    fn load_private(&self, private: &[u8]) -> Result<Pkey> {
        check_len(private, self.private_len)?;
        // SAFETY: the bytes are copied into a new key.
        unsafe {
            let key =
                sys::EVP_PKEY_kem_new_raw_secret_key(self.nid, private.as_ptr(), private.len());
            Owned::new(key, LOAD).map(Pkey)
        }
    }
}
