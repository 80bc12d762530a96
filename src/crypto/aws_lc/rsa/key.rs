//! RSA signatures and encryption (RFC 8017).

use std::ffi::c_int;
use std::ptr::null_mut;

use aws_lc_sys::*;

use super::parts::Parts;
use super::rejection;
use crate::crypto::aws_lc::arguments::{as_int, digest_algorithm};
use crate::crypto::aws_lc::fork_gate::{use_generator, use_locks};
use crate::crypto::aws_lc::number::{Number, write_padded};
use crate::crypto::aws_lc::owned::Owned;
use crate::crypto::aws_lc::status::{check, check_input, succeeded};
use crate::crypto::hash::Hash;
use crate::crypto::{Error, Result, Secret};

const LOAD: &str = "load an RSA key";
const SIGN: &str = "sign with RSA";
const ENCRYPT: &str = "encrypt with RSA";
const SET_UP: &str = "set up RSA-OAEP";
const TOO_LARGE: &str = "the input is not below the modulus";

/// The least that PKCS #1 v1.5 padding adds.
const PKCS1_OVERHEAD: usize = 11;

/// The padding of a message that is not hashed first.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Block {
    /// Zeros before it.
    Raw,
    Pkcs1,
}

#[derive(Clone, Copy)]
pub(crate) struct Pss {
    pub(crate) hash: &'static Hash,
    pub(crate) mask_hash: &'static Hash,
    pub(crate) salt_len: usize,
}

#[derive(Clone)]
pub(crate) struct Oaep {
    pub(crate) hash: &'static Hash,
    pub(crate) mask_hash: &'static Hash,
    pub(crate) label: Vec<u8>,
}

#[derive(Clone)]
pub(crate) enum Encryption {
    Block(Block),
    Oaep(Oaep),
}

/// A public key, or a private one with its public half. The library blinds private operations,
/// and checks each result before releasing it.
pub(crate) struct RsaKey {
    rsa: Owned<RSA>,
    bits: usize,
}

impl RsaKey {
    /// Checks nothing; see [`RsaKey::check`].
    pub(crate) fn public(modulus: Number, exponent: Number) -> Result<Self> {
        Self::new(modulus, exponent, None)
    }

    /// Checks nothing; see [`RsaKey::check`].
    pub(crate) fn private(parts: Parts) -> Result<Self> {
        let key = Self::new(parts.modulus, parts.public_exponent, Some(parts.private_exponent))?;
        if let Some(factors) = parts.factors {
            let [p, q] = factors.primes.map(Number::into_raw);
            let [dp, dq] = factors.exponents.map(Number::into_raw);
            let (rsa, coefficient) = (key.rsa.as_ptr(), factors.coefficient.into_raw());
            // SAFETY: the key takes the numbers; these calls refuse only null ones.
            let status = unsafe {
                RSA_set0_factors(rsa, p, q) & RSA_set0_crt_params(rsa, dp, dq, coefficient)
            };
            check(status, LOAD)?;
        }
        Ok(key)
    }

    fn new(n: Number, e: Number, d: Option<Number>) -> Result<Self> {
        // SAFETY: it is new.
        let key = Self { rsa: unsafe { Owned::new(RSA_new(), LOAD) }?, bits: n.bits() };
        let d = d.map_or(null_mut(), Number::into_raw);
        // SAFETY: the key takes the numbers; the call refuses only a null `n` or `e`.
        let status = unsafe {
            RSA_set_flags(key.rsa.as_ptr(), RSA_FLAG_LARGE_PUBLIC_EXPONENT);
            RSA_set0_key(key.rsa.as_ptr(), n.into_raw(), e.into_raw(), d)
        };
        check(status, LOAD).map(|()| key)
    }

    /// Checks that the numbers agree with each other. Without the factors it cannot check the
    /// private exponent.
    pub(crate) fn check(&self) -> Result<()> {
        // SAFETY: the key is live.
        check_input(unsafe { RSA_check_key(self.rsa.as_ptr()) }, "its numbers do not agree")
    }

    /// The length of the modulus, and so of each signature and ciphertext.
    #[inline]
    pub(crate) fn byte_len(&self) -> usize {
        self.bits.div_ceil(8)
    }

    /// The longest message that fits.
    pub(crate) fn capacity(&self, block: Block) -> usize {
        self.byte_len().saturating_sub(if block == Block::Raw { 0 } else { PKCS1_OVERHEAD })
    }

    /// The longest message that fits; `None` if not even an empty one does.
    pub(crate) fn encryption_capacity(&self, encryption: &Encryption) -> Option<usize> {
        match encryption {
            Encryption::Block(block) => Some(self.capacity(*block)),
            Encryption::Oaep(oaep) => self.byte_len().checked_sub(2 * oaep.hash.output_len + 2),
        }
    }

    /// The longest PSS salt that fits; `None` if not even the digest does.
    pub(crate) fn salt_capacity(&self, hash: &Hash) -> Option<usize> {
        self.bits.saturating_sub(1).div_ceil(8).checked_sub(hash.output_len + 2)
    }

    /// RSASSA-PKCS1-v1_5.
    pub(crate) fn sign_digest(
        &self,
        hash: &Hash,
        digest: &[u8],
        signature: &mut [u8],
    ) -> Result<()> {
        assert_eq!(signature.len(), self.byte_len());
        let _inside = use_generator()?;
        let (rsa, out) = (self.rsa.as_ptr(), signature.as_mut_ptr());
        // SAFETY: the call writes as many bytes as the modulus has.
        check(unsafe { RSA_sign(nid(hash), digest.as_ptr(), digest.len(), out, &mut 0, rsa) }, SIGN)
    }

    pub(crate) fn verify_digest(&self, hash: &Hash, digest: &[u8], signature: &[u8]) -> bool {
        let _inside = use_locks();
        let (rsa, start, len) = (self.rsa.as_ptr(), signature.as_ptr(), signature.len());
        // SAFETY: the call only reads the two slices.
        succeeded(unsafe { RSA_verify(nid(hash), digest.as_ptr(), digest.len(), start, len, rsa) })
    }

    pub(crate) fn sign_pss(&self, pss: Pss, digest: &[u8], signature: &mut [u8]) -> Result<()> {
        let _inside = use_generator()?;
        // SAFETY: the call keeps within the lengths given.
        let status = unsafe {
            RSA_sign_pss_mgf1(
                self.rsa.as_ptr(),
                &mut 0,
                signature.as_mut_ptr(),
                signature.len(),
                digest.as_ptr(),
                digest.len(),
                digest_algorithm(pss.hash),
                digest_algorithm(pss.mask_hash),
                as_int(pss.salt_len)?,
            )
        };
        check(status, SIGN)
    }

    pub(crate) fn verify_pss(&self, pss: Pss, digest: &[u8], signature: &[u8]) -> Result<bool> {
        let _inside = use_locks();
        // SAFETY: the call only reads the two slices.
        Ok(succeeded(unsafe {
            RSA_verify_pss_mgf1(
                self.rsa.as_ptr(),
                digest.as_ptr(),
                digest.len(),
                digest_algorithm(pss.hash),
                digest_algorithm(pss.mask_hash),
                as_int(pss.salt_len)?,
                signature.as_ptr(),
                signature.len(),
            )
        }))
    }

    /// Signs a message that fits, as it is.
    pub(crate) fn sign_block(&self, block: Block, message: &[u8]) -> Result<Secret> {
        let _inside = use_generator()?;
        match block {
            Block::Raw => self.raw_private(message),
            Block::Pkcs1 => self.apply(RSA_sign_raw, block, message, |status| check(status, SIGN)),
        }
    }

    /// The message in a signature. A raw one keeps its leading zeros.
    pub(crate) fn recover(&self, block: Block, signature: &[u8]) -> Result<Secret> {
        let _inside = use_locks();
        let check_status = |status| check_input(status, "the signature is wrong");
        self.apply(RSA_verify_raw, block, signature, check_status)
    }

    /// Encrypts a message that fits.
    pub(crate) fn encrypt(&self, encryption: &Encryption, message: &[u8]) -> Result<Secret> {
        let _inside = use_generator()?;
        let check_status = |status| check(status, ENCRYPT);
        match encryption {
            Encryption::Block(Block::Raw) => {
                let padded = self.below_modulus(message)?.to_padded(self.byte_len())?;
                self.apply(RSA_encrypt, Block::Raw, &padded, check_status)
            }
            Encryption::Block(block) => self.apply(RSA_encrypt, *block, message, check_status),
            Encryption::Oaep(oaep) => self.apply_oaep(
                (EVP_PKEY_encrypt_init, EVP_PKEY_encrypt),
                oaep,
                message,
                check_status,
            ),
        }
    }

    /// The library checks padding in constant time, and every fault gives the same error.
    pub(crate) fn decrypt(&self, encryption: &Encryption, ciphertext: &[u8]) -> Result<Secret> {
        let _inside = use_generator()?;
        let check_status = |status| check_input(status, "the ciphertext does not decrypt");
        match encryption {
            Encryption::Block(Block::Raw) => self.raw_private(ciphertext),
            Encryption::Block(block) => self.apply(RSA_decrypt, *block, ciphertext, check_status),
            Encryption::Oaep(oaep) => self.apply_oaep(
                (EVP_PKEY_decrypt_init, EVP_PKEY_decrypt),
                oaep,
                ciphertext,
                check_status,
            ),
        }
    }

    /// PKCS #1 v1.5, where bad padding gives a substitute message and no error.
    pub(crate) fn decrypt_or_substitute(&self, ciphertext: &[u8]) -> Result<Secret> {
        assert_eq!(ciphertext.len(), self.byte_len());
        let _inside = use_generator()?;
        let block = self.raw_private(ciphertext)?;
        let mut exponent = Secret::new(vec![0; self.byte_len()]);
        // SAFETY: the key is live.
        let d = unsafe { RSA_get0_d(self.rsa.as_ptr()) };
        check((!d.is_null()).into(), "decrypt with a public key")?;
        // SAFETY: the number lives as long as the key.
        unsafe { write_padded(d, &mut exponent) }?;
        Ok(rejection::unpad(&block, &exponent, ciphertext))
    }

    /// The secret value of RSASVE (SP 800-56B), as long as the modulus.
    pub(crate) fn random_element(&self) -> Result<Secret> {
        Number::random(2, &self.modulus()?.minus_one()?)?.to_padded(self.byte_len())
    }

    fn raw_private(&self, input: &[u8]) -> Result<Secret> {
        let number = self.below_modulus(input)?;
        let padded = number.to_padded(self.byte_len())?;
        // The library refuses 0, 1 and -1, which every key maps to themselves.
        if !number.is_nontrivial(&self.modulus()?)? {
            return Ok(padded);
        }
        self.apply(RSA_sign_raw, Block::Raw, &padded, |status| check(status, SIGN))
    }

    fn modulus(&self) -> Result<Number> {
        // SAFETY: every key has a modulus.
        unsafe { Number::copy_of(RSA_get0_n(self.rsa.as_ptr())) }
    }

    fn below_modulus(&self, input: &[u8]) -> Result<Number> {
        let number = Number::from_bytes(input)?;
        if number < self.modulus()? { Ok(number) } else { Err(Error::Invalid(TOO_LARGE)) }
    }

    fn apply(
        &self,
        function: BlockFunction,
        block: Block,
        input: &[u8],
        check_status: impl FnOnce(c_int) -> Result<()>,
    ) -> Result<Secret> {
        let padding = if block == Block::Raw { RSA_NO_PADDING } else { RSA_PKCS1_PADDING };
        let (rsa, room) = (self.rsa.as_ptr(), self.byte_len());
        let (mut output, mut len) = (Secret::new(vec![0; room]), 0);
        // SAFETY: each such function keeps within the lengths given, and lets threads share a key.
        check_status(unsafe {
            function(rsa, &mut len, output.as_mut_ptr(), room, input.as_ptr(), input.len(), padding)
        })?;
        output.truncate(len);
        Ok(output)
    }

    fn apply_oaep(
        &self,
        (start, run): OaepFunctions,
        oaep: &Oaep,
        input: &[u8],
        check_status: impl FnOnce(c_int) -> Result<()>,
    ) -> Result<Secret> {
        let context = self.context()?;
        let ctx = context.as_ptr();
        // SAFETY: the context is live and ours alone, and the algorithms are static.
        unsafe {
            check(start(ctx), SET_UP)?;
            check(EVP_PKEY_CTX_set_rsa_padding(ctx, RSA_PKCS1_OAEP_PADDING), SET_UP)?;
            check(EVP_PKEY_CTX_set_rsa_oaep_md(ctx, digest_algorithm(oaep.hash)), SET_UP)?;
            check(EVP_PKEY_CTX_set_rsa_mgf1_md(ctx, digest_algorithm(oaep.mask_hash)), SET_UP)?;
        }
        if !oaep.label.is_empty() {
            // SAFETY: the context takes the copy, which it refuses only with other padding.
            unsafe {
                let label = OPENSSL_memdup(oaep.label.as_ptr().cast(), oaep.label.len());
                check((!label.is_null()).into(), SET_UP)?;
                check(EVP_PKEY_CTX_set0_rsa_oaep_label(ctx, label.cast(), oaep.label.len()), SET_UP)
            }?;
        }
        let mut len = self.byte_len();
        let mut output = Secret::new(vec![0; len]);
        // SAFETY: the call keeps within the lengths given.
        check_status(unsafe {
            run(ctx, output.as_mut_ptr(), &mut len, input.as_ptr(), input.len())
        })?;
        output.truncate(len);
        Ok(output)
    }

    fn context(&self) -> Result<Owned<EVP_PKEY_CTX>> {
        // SAFETY: each new object counts its own reference to the one before.
        unsafe {
            let key = Owned::new(EVP_PKEY_new(), SET_UP)?;
            check(EVP_PKEY_set1_RSA(key.as_ptr(), self.rsa.as_ptr()), SET_UP)?;
            Owned::new(EVP_PKEY_CTX_new(key.as_ptr(), null_mut()), SET_UP)
        }
    }
}

type BlockFunction =
    unsafe extern "C" fn(*mut RSA, *mut usize, *mut u8, usize, *const u8, usize, c_int) -> c_int;

type OaepFunctions = (
    unsafe extern "C" fn(*mut EVP_PKEY_CTX) -> c_int,
    unsafe extern "C" fn(*mut EVP_PKEY_CTX, *mut u8, *mut usize, *const u8, usize) -> c_int,
);

fn nid(hash: &Hash) -> c_int {
    // SAFETY: the algorithm is static.
    unsafe { EVP_MD_type(digest_algorithm(hash)) }
}
