//! ML-KEM (FIPS 203) from AWS-LC, through the functions that take keys as the standard's bytes.
//! Unlike the rest of AWS-LC, these return 0 for success.

use std::ffi::c_int;

use crate::crypto::{Error, Result, Secret, random};
use crate::os::stack;

/// d, then z.
pub const SEED_BYTES: usize = 64;
pub const SHARED_BYTES: usize = 32;
const STACK: usize = 64 << 10;

pub struct MlKem {
    pub public_len: usize,
    pub private_len: usize,
    pub ciphertext_len: usize,
    expand: unsafe extern "C" fn(Out, Len, Out, Len, In) -> c_int,
    encapsulate: unsafe extern "C" fn(Out, Len, Out, Len, In, In) -> c_int,
    decapsulate: unsafe extern "C" fn(Out, Len, In, In) -> c_int,
    check_public: unsafe extern "C" fn(In, usize) -> c_int,
    check_private: unsafe extern "C" fn(In, usize) -> c_int,
}

type In = *const u8;
type Out = *mut u8;
/// The room in the buffer before it, and afterwards what was written.
type Len = *mut usize;

macro_rules! parameter_set {
    ($set:literal, $public_len:literal, $private_len:literal, $ciphertext_len:literal) => {{
        unsafe extern "C" {
            #[link_name = unlisted_symbol!("ml_kem_", $set, "_keypair_deterministic")]
            fn expand(public: Out, _: Len, private: Out, _: Len, seed: In) -> c_int;
            #[link_name = unlisted_symbol!("ml_kem_", $set, "_encapsulate_deterministic")]
            fn encapsulate(text: Out, _: Len, shared: Out, _: Len, public: In, seed: In) -> c_int;
            #[link_name = unlisted_symbol!("ml_kem_", $set, "_decapsulate")]
            fn decapsulate(shared: Out, _: Len, text: In, private: In) -> c_int;
            #[link_name = unlisted_symbol!("ml_kem_", $set, "_check_pk")]
            fn check_public(public: In, len: usize) -> c_int;
            #[link_name = unlisted_symbol!("ml_kem_", $set, "_check_sk")]
            fn check_private(private: In, len: usize) -> c_int;
        }
        MlKem {
            public_len: $public_len,
            private_len: $private_len,
            ciphertext_len: $ciphertext_len,
            expand,
            encapsulate,
            decapsulate,
            check_public,
            check_private,
        }
    }};
}

pub static ML_KEM_512: MlKem = parameter_set!(512, 800, 1632, 768);
pub static ML_KEM_768: MlKem = parameter_set!(768, 1184, 2400, 1088);
pub static ML_KEM_1024: MlKem = parameter_set!(1024, 1568, 3168, 1568);

impl MlKem {
    /// The public and private key that a seed stands for.
    pub fn expand(&self, seed: &[u8]) -> Result<(Vec<u8>, Secret)> {
        let seed = super::sized::<SEED_BYTES>(seed)?;
        let mut public = vec![0; self.public_len];
        let mut private = Secret::new(vec![0; self.private_len]);
        // SAFETY: the outputs bring their lengths, and the seed has its fixed one.
        let status = stack::with(STACK, || unsafe {
            (self.expand)(
                public.as_mut_ptr(),
                &mut public.len(),
                private.as_mut_ptr(),
                &mut private.len(),
                seed.as_ptr(),
            )
        });
        if status == 0 { Ok((public, private)) } else { Err(Error::Failed("expand a seed")) }
    }

    /// The modulus check of section 7.2.
    pub fn check_public(&self, public: &[u8]) -> Result<()> {
        super::check_len(public, self.public_len)?;
        // SAFETY: the buffer brings its length.
        match stack::with(STACK, || unsafe { (self.check_public)(public.as_ptr(), public.len()) }) {
            0 => Ok(()),
            _ => Err(Error::Invalid("a coefficient of the key is out of range")),
        }
    }

    /// The hash check of section 7.3, then a trial of both halves.
    pub fn check_private(&self, private: &[u8]) -> Result<()> {
        let public = self.public_key(private)?;
        self.check_public(public)?;
        let mut ciphertext = vec![0; self.ciphertext_len];
        // SAFETY: the buffer brings its length.
        let status =
            stack::with(STACK, || unsafe { (self.check_private)(private.as_ptr(), private.len()) });
        let sound = status == 0
            && self.encapsulate(public, &mut ciphertext)?
                == self.decapsulate(private, &ciphertext)?;
        if sound { Ok(()) } else { Err(Error::Invalid("the key contradicts itself")) }
    }

    /// A private key ends with its public key, the hash of that, and z.
    pub fn public_key<'a>(&self, private: &'a [u8]) -> Result<&'a [u8]> {
        super::check_len(private, self.private_len)?;
        Ok(&private[self.private_len - 64 - self.public_len..][..self.public_len])
    }

    pub fn encapsulate(&self, public: &[u8], ciphertext: &mut [u8]) -> Result<Secret> {
        super::check_len(public, self.public_len)?;
        let message = random::secret(32)?;
        let mut shared = Secret::new(vec![0; SHARED_BYTES]);
        // SAFETY: the outputs bring their lengths, and the inputs have their fixed ones.
        let status = stack::with(STACK, || unsafe {
            (self.encapsulate)(
                ciphertext.as_mut_ptr(),
                &mut ciphertext.len(),
                shared.as_mut_ptr(),
                &mut shared.len(),
                public.as_ptr(),
                message.as_ptr(),
            )
        });
        if status == 0 { Ok(shared) } else { Err(Error::Failed("encapsulate")) }
    }

    /// A false ciphertext gives an unrelated secret, not an error.
    pub fn decapsulate(&self, private: &[u8], ciphertext: &[u8]) -> Result<Secret> {
        super::check_len(private, self.private_len)?;
        super::check_len(ciphertext, self.ciphertext_len)?;
        let mut shared = Secret::new(vec![0; SHARED_BYTES]);
        // SAFETY: the output brings its length, and the inputs have their fixed ones.
        let status = stack::with(STACK, || unsafe {
            let (ciphertext, private) = (ciphertext.as_ptr(), private.as_ptr());
            (self.decapsulate)(shared.as_mut_ptr(), &mut shared.len(), ciphertext, private)
        });
        if status == 0 { Ok(shared) } else { Err(Error::Failed("decapsulate")) }
    }
}
