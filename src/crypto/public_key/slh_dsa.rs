//! SLH-DSA (FIPS 205) from the `fips205` crate.

use std::num::NonZeroU32;

use fips205::traits::{SerDes, Signer, Verifier};
use fips205::{CryptoRng, RngCore, RngError};
use zeroize::Zeroizing;

use super::sized;
use crate::crypto::{Error, Result, Secret, random};
use crate::os::{gate, stack};

/// The crate passes signatures of up to 49 KiB by value, several calls deep, and an unoptimised
/// build copies them each time. Pages that go unused cost nothing.
const STACK: usize = 4 << 20;

/// A parameter set. A private key is twice as long as its public key, and ends with it.
pub(crate) struct SlhDsa {
    pub(crate) public_len: usize,
    pub(crate) signature_len: usize,
    generate: fn() -> Result<Secret>,
    private_key: fn(&[u8]) -> Result<PrivateKey>,
    verify: fn(public: &[u8], Message, signature: &[u8]) -> Result<bool>,
}

#[derive(Clone, Copy)]
pub(crate) struct Message<'a> {
    pub(crate) text: &'a [u8],
    pub(crate) context: &'a [u8],
    /// For HashSLH-DSA: `text` is a digest, and this identifies its hash in DER.
    pub(crate) hash_oid: Option<&'a [u8]>,
}

pub(crate) struct PrivateKey(Box<dyn Sign>);

trait Sign: Send + Sync {
    fn sign(&self, message: Message, hedged: bool, signature: &mut [u8]) -> Result<()>;
}

impl<K: Signer<Signature: AsRef<[u8]>> + Send + Sync> Sign for K {
    fn sign(&self, message: Message, hedged: bool, signature: &mut [u8]) -> Result<()> {
        let Message { text, context, hash_oid } = message;
        let signed = match hash_oid {
            None => self.try_sign_with_rng(&mut Kernel, text, context, hedged),
            Some(oid) => self.try_hash_sign_with_rng(&mut Kernel, text, context, oid, hedged),
        };
        signed
            .map(|signed| signature.copy_from_slice(signed.as_ref()))
            .map_err(|_| Error::Failed("sign with SLH-DSA"))
    }
}

macro_rules! parameter_sets {
    ($($name:ident: $set:ident,)+) => {$(
        pub(crate) static $name: SlhDsa = SlhDsa {
            public_len: fips205::$set::PK_LEN,
            signature_len: fips205::$set::SIG_LEN,
            generate: || match fips205::$set::try_keygen_with_rng(&mut Kernel) {
                Ok((_, private)) => Ok(Zeroizing::new(private.into_bytes()).to_vec().into()),
                Err(_) => Err(Error::Failed("generate an SLH-DSA key")),
            },
            private_key: |bytes| match fips205::$set::PrivateKey::try_from_bytes(*sized(bytes)?) {
                Ok(key) => Ok(PrivateKey(Box::new(key))),
                Err(_) => Err(Error::Invalid("the key contradicts itself")),
            },
            verify: |public, message, signature| {
                let key = fips205::$set::PublicKey::try_from_bytes(*sized(public)?);
                let (key, signature) = (key.map_err(Error::Invalid)?, sized(signature)?);
                let Message { text, context, hash_oid } = message;
                Ok(match hash_oid {
                    None => key.verify(text, signature, context),
                    Some(oid) => key.hash_verify(text, signature, context, oid),
                })
            },
        };
    )+};
}

parameter_sets! {
    SHA2_128S: slh_dsa_sha2_128s,
    SHA2_128F: slh_dsa_sha2_128f,
    SHA2_192S: slh_dsa_sha2_192s,
    SHA2_192F: slh_dsa_sha2_192f,
    SHA2_256S: slh_dsa_sha2_256s,
    SHA2_256F: slh_dsa_sha2_256f,
    SHAKE_128S: slh_dsa_shake_128s,
    SHAKE_128F: slh_dsa_shake_128f,
    SHAKE_192S: slh_dsa_shake_192s,
    SHAKE_192F: slh_dsa_shake_192f,
    SHAKE_256S: slh_dsa_shake_256s,
    SHAKE_256F: slh_dsa_shake_256f,
}

impl SlhDsa {
    /// A new private key.
    pub(crate) fn generate(&self) -> Result<Secret> {
        gate::aside(|| stack::disposable(STACK, self.generate))
    }

    /// Checks the key against its root, which costs as much as generating one.
    pub(crate) fn private_key(&self, private: &[u8]) -> Result<PrivateKey> {
        gate::aside(|| stack::disposable(STACK, || (self.private_key)(private)))
    }

    pub(crate) fn public_key<'a>(&self, private: &'a [u8]) -> Result<&'a [u8]> {
        super::check_len(private, 2 * self.public_len)?;
        Ok(&private[self.public_len..])
    }

    pub(crate) fn verifies(&self, public: &[u8], message: Message, signature: &[u8]) -> bool {
        stack::with(STACK, || (self.verify)(public, message, signature)).unwrap_or(false)
    }
}

impl PrivateKey {
    pub(crate) fn sign(&self, message: Message, hedged: bool, signature: &mut [u8]) -> Result<()> {
        stack::disposable(STACK, || self.0.sign(message, hedged, signature))
    }
}

/// [`random`], as the crate takes it. It calls only the method that can report a failure.
struct Kernel;

impl CryptoRng for Kernel {}

impl RngCore for Kernel {
    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), RngError> {
        random::fill(bytes).map_err(|_| NonZeroU32::MAX.into())
    }

    fn fill_bytes(&mut self, bytes: &mut [u8]) {
        random::fill(bytes).expect("the kernel gives random bytes");
    }

    fn next_u32(&mut self) -> u32 {
        self.next_u64() as u32
    }

    fn next_u64(&mut self) -> u64 {
        let mut bytes = [0; 8];
        self.fill_bytes(&mut bytes);
        u64::from_ne_bytes(bytes)
    }
}
