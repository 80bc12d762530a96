//! ML-DSA (FIPS 204). Signing and verifying take μ, so that the message can arrive in parts.

use std::ffi::c_int;
use std::ptr::null;

use aws_lc_sys as sys;
use zeroize::Zeroizing;

use super::owned::Owned;
use super::pkey::Pkey;
use super::status::succeeded;
use crate::crypto::length::{check_len, sized};
use crate::crypto::shake::Shake256;
use crate::crypto::{Error, Result, Secret, random};
use crate::os::stack;

pub(crate) const SEED_BYTES: usize = 32;
/// ML-DSA-87 signing keeps 106 KiB of polynomials there.
const STACK: usize = 160 << 10;

/// The hash of the public key (tr), or of that and a message (μ).
pub(crate) type Digest = [u8; Shake256::OUTPUT_BYTES];

pub(crate) struct MlDsa {
    pub(crate) public_len: usize,
    pub(crate) private_len: usize,
    pub(crate) signature_len: usize,
    nid: c_int,
    sign: Sign,
}

type Sign = unsafe extern "C" fn(
    private: *const u8,
    signature: *mut u8,
    signature_len: *mut usize,
    mu: *const u8,
    mu_len: usize,
    prefix: *const u8,
    prefix_len: usize,
    randomness: *const u8,
) -> c_int;

macro_rules! parameter_set {
    ($set:literal, $nid:ident, $public:literal, $private:literal, $signature:literal) => {{
        // `EVP_PKEY_sign` cannot sign deterministically, so this internal function is declared
        // here. Its name holds the version of `aws-lc-sys`: after an update, linking fails until
        // the declaration has been compared with `crypto/fipsmodule/ml_dsa/ml_dsa.h` again.
        unsafe extern "C" {
            #[link_name = concat!("aws_lc_0_48_0_ml_dsa_extmu_", $set, "_sign_internal")]
            fn sign(
                private: *const u8,
                signature: *mut u8,
                signature_len: *mut usize,
                mu: *const u8,
                mu_len: usize,
                prefix: *const u8,
                prefix_len: usize,
                randomness: *const u8,
            ) -> c_int;
        }
        MlDsa {
            public_len: $public,
            private_len: $private,
            signature_len: $signature,
            nid: sys::$nid,
            sign,
        }
    }};
}

pub(crate) static ML_DSA_44: MlDsa = parameter_set!(44, NID_MLDSA44, 1312, 2560, 2420);
pub(crate) static ML_DSA_65: MlDsa = parameter_set!(65, NID_MLDSA65, 1952, 4032, 3309);
pub(crate) static ML_DSA_87: MlDsa = parameter_set!(87, NID_MLDSA87, 2592, 4896, 4627);

impl MlDsa {
    /// The public and private key that a seed stands for.
    pub(crate) fn expand(&self, seed: &[u8]) -> Result<(Vec<u8>, Secret)> {
        let key = self.load_private(sized::<SEED_BYTES>(seed)?)?;
        Ok((key.public_bytes(self.public_len)?, key.private_bytes(self.private_len)?))
    }

    /// Also checks that the parts of the private key fit together.
    pub(crate) fn public_key(&self, private: &[u8]) -> Result<Vec<u8>> {
        check_len(private, self.private_len)?;
        self.load_private(private)?.public_bytes(self.public_len)
    }

    /// AWS-LC tells a seed from an expanded key by its length.
    fn load_private(&self, bytes: &[u8]) -> Result<Pkey> {
        // SAFETY: the call only reads the slice, and returns a new key.
        stack::wiped(STACK, || unsafe {
            let key =
                sys::EVP_PKEY_pqdsa_new_raw_private_key(self.nid, bytes.as_ptr(), bytes.len());
            Owned::from_input(key, "the key contradicts itself").map(Pkey)
        })
    }

    fn load_public(&self, bytes: &[u8]) -> Result<Pkey> {
        // SAFETY: the bytes are copied into a new key.
        unsafe {
            let key = sys::EVP_PKEY_pqdsa_new_raw_public_key(self.nid, bytes.as_ptr(), bytes.len());
            Owned::from_input(key, "the key has the wrong length").map(Pkey)
        }
    }

    pub(crate) fn hash_of_public(&self, public: &[u8]) -> Digest {
        Shake256::default().finish(public)
    }

    /// A private key holds the hash of its public key.
    pub(crate) fn hash_in_private(&self, private: &[u8]) -> Result<Digest> {
        check_len(private, self.private_len)?;
        sized(&private[64..128]).copied()
    }

    pub(crate) fn sign(
        &self,
        private: &[u8],
        mu: &Digest,
        hedged: bool,
        out: &mut [u8],
    ) -> Result<()> {
        check_len(private, self.private_len)?;
        check_len(out, self.signature_len)?;
        let mut randomness = Zeroizing::new([0; 32]);
        if hedged {
            random::fill(&mut *randomness)?;
        }
        // SAFETY: the digest brings its length, and the others have their parameter set's sizes.
        let signed = stack::wiped(STACK, || unsafe {
            let (private, out) = (private.as_ptr(), out.as_mut_ptr());
            (self.sign)(private, out, &mut 0, mu.as_ptr(), mu.len(), null(), 0, randomness.as_ptr())
                == 1
        });
        if signed { Ok(()) } else { Err(Error::Failed("sign with ML-DSA")) }
    }

    pub(crate) fn verifies(&self, public: &[u8], mu: &Digest, signature: &[u8]) -> Result<bool> {
        let owner = self.load_public(public)?.context()?;
        // SAFETY: the context is live, and the slices hold the lengths given.
        Ok(stack::with(STACK, || unsafe {
            let (context, len) = (owner.as_ptr(), signature.len());
            succeeded(sys::EVP_PKEY_verify_init(context))
                && succeeded(sys::EVP_PKEY_verify(
                    context,
                    signature.as_ptr(),
                    len,
                    mu.as_ptr(),
                    mu.len(),
                ))
        }))
    }
}

/// Starts μ, to be continued with the message, or with a hash's identifier and the digest.
pub(crate) fn start_mu(key_hash: &Digest, pre_hashed: bool, context: &[u8]) -> Shake256 {
    let context_len = u8::try_from(context.len()).expect("a context has at most 255 bytes");
    let mut mu = Shake256::default();
    mu.update(key_hash);
    mu.update(&[pre_hashed.into(), context_len]);
    mu.update(context);
    mu
}
