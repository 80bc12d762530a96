//! ML-DSA (FIPS 204) from AWS-LC. Its `EVP` interface can neither sign deterministically nor
//! sign a pre-hashed message, so this calls the functions underneath, which take μ.

use std::ffi::c_int;
use std::ptr::null;

use zeroize::Zeroizing;

use crate::crypto::shake::Shake256;
use crate::crypto::{Error, Result, Secret, random};
use crate::os::stack;

pub const SEED_BYTES: usize = 32;
/// ML-DSA-87 signing keeps 106 KiB of polynomials there.
const STACK: usize = 160 << 10;

/// The hash of the public key (tr), or of that and a message (μ).
pub type Digest = [u8; Shake256::OUTPUT_BYTES];

pub struct MlDsa {
    pub public_len: usize,
    pub private_len: usize,
    pub signature_len: usize,
    expand: Expand,
    public_key: PublicKey,
    sign: Sign,
    verify: Verify,
}

type In = *const u8;
type Out = *mut u8;
type Expand = unsafe extern "C" fn(Out, Out, In) -> c_int;
type PublicKey = unsafe extern "C" fn(Out, In) -> c_int;
type Sign = unsafe extern "C" fn(In, Out, *mut usize, In, usize, In, usize, In) -> c_int;
type Verify = unsafe extern "C" fn(In, In, usize, In, usize) -> c_int;

macro_rules! parameter_set {
    ($set:literal, $public_len:literal, $private_len:literal, $signature_len:literal) => {{
        unsafe extern "C" {
            #[link_name = unlisted_symbol!("ml_dsa_", $set, "_keypair_internal")]
            fn expand(public: Out, private: Out, seed: In) -> c_int;
            #[link_name = unlisted_symbol!("ml_dsa_", $set, "_pack_pk_from_sk")]
            fn public_key(public: Out, private: In) -> c_int;
            #[link_name = unlisted_symbol!("ml_dsa_extmu_", $set, "_sign_internal")]
            fn sign(
                private: In,
                signature: Out,
                signature_len: *mut usize,
                mu: In,
                mu_len: usize,
                prefix: In,
                prefix_len: usize,
                randomness: In,
            ) -> c_int;
            #[link_name = unlisted_symbol!("ml_dsa_extmu_", $set, "_verify")]
            fn verify(public: In, signature: In, len: usize, mu: In, mu_len: usize) -> c_int;
        }
        MlDsa {
            public_len: $public_len,
            private_len: $private_len,
            signature_len: $signature_len,
            expand,
            public_key,
            sign,
            verify,
        }
    }};
}

pub static ML_DSA_44: MlDsa = parameter_set!(44, 1312, 2560, 2420);
pub static ML_DSA_65: MlDsa = parameter_set!(65, 1952, 4032, 3309);
pub static ML_DSA_87: MlDsa = parameter_set!(87, 2592, 4896, 4627);

impl MlDsa {
    /// The public and private key that a seed stands for.
    pub fn expand(&self, seed: &[u8]) -> Result<(Vec<u8>, Secret)> {
        let seed = super::sized::<SEED_BYTES>(seed)?;
        let mut public = vec![0; self.public_len];
        let mut private = Secret::new(vec![0; self.private_len]);
        // SAFETY: each buffer has the size that this parameter set gives it.
        let status = stack::wiped(STACK, || unsafe {
            (self.expand)(public.as_mut_ptr(), private.as_mut_ptr(), seed.as_ptr())
        });
        if status == 1 { Ok((public, private)) } else { Err(Error::Failed("expand a seed")) }
    }

    /// Also checks that the parts of the private key fit together.
    pub fn public_key(&self, private: &[u8]) -> Result<Vec<u8>> {
        super::check_len(private, self.private_len)?;
        let mut public = vec![0; self.public_len];
        // SAFETY: each buffer has the size that this parameter set gives it.
        let status = stack::wiped(STACK, || unsafe {
            (self.public_key)(public.as_mut_ptr(), private.as_ptr())
        });
        if status == 1 { Ok(public) } else { Err(Error::Invalid("the key contradicts itself")) }
    }

    pub fn hash_of_public(&self, public: &[u8]) -> Digest {
        Shake256::default().finish(public)
    }

    /// A private key holds the hash of its public key.
    pub fn hash_in_private(&self, private: &[u8]) -> Result<Digest> {
        super::check_len(private, self.private_len)?;
        super::sized(&private[64..128]).copied()
    }

    pub fn sign(&self, private: &[u8], mu: &Digest, hedged: bool, out: &mut [u8]) -> Result<()> {
        super::check_len(private, self.private_len)?;
        super::check_len(out, self.signature_len)?;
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

    pub fn verifies(&self, public: &[u8], mu: &Digest, signature: &[u8]) -> bool {
        if public.len() != self.public_len || signature.len() != self.signature_len {
            return false;
        }
        // SAFETY: each buffer has the size that this parameter set gives it.
        stack::with(STACK, || unsafe {
            let (public, len) = (public.as_ptr(), signature.len());
            (self.verify)(public, signature.as_ptr(), len, mu.as_ptr(), mu.len()) == 1
        })
    }
}

/// Starts μ, to be continued with the message, or with a hash's identifier and the digest.
pub fn start_mu(key_hash: &Digest, pre_hashed: bool, context: &[u8]) -> Shake256 {
    let context_len = u8::try_from(context.len()).expect("a context has at most 255 bytes");
    let mut mu = Shake256::default();
    mu.update(key_hash);
    mu.update(&[pre_hashed.into(), context_len]);
    mu.update(context);
    mu
}
