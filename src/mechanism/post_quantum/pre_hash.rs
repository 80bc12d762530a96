//! What HashML-DSA and HashSLH-DSA share: both sign a digest together with its hash's identifier.

use std::marker::PhantomData;

use cryptoki_sys::*;

use crate::codec::{Reader, Writer};
use crate::crypto::hash::{Hash, MAX_OUTPUT_LEN, SHA1};
use crate::crypto::shake::{SHAKE128_OID, SHAKE256_OID, Shake128, Shake256};
use crate::error::Result;
use crate::mechanism::params::Params;
use crate::mechanism::shake_hashed::ShakeHashed;
use crate::mechanism::signature::{Buffered, Hashed, Scheme};
use crate::mechanism::{Family, Operation, Purpose, hashes};
use crate::object::KeyUse;

/// The hash that a message passes through before it is signed.
#[derive(Clone, Copy)]
pub(crate) enum PreHash {
    Hash(&'static Hash),
    Shake128,
    Shake256,
}

impl PreHash {
    /// In DER, with its tag and length.
    pub(crate) fn oid(self) -> &'static [u8] {
        match self {
            Self::Hash(hash) => hash.oid,
            Self::Shake128 => SHAKE128_OID,
            Self::Shake256 => SHAKE256_OID,
        }
    }

    pub(crate) fn digest_len(self) -> DigestLen {
        DigestLen(match self {
            Self::Hash(hash) => hash.output_len,
            Self::Shake128 => Shake128::OUTPUT_BYTES,
            Self::Shake256 => Shake256::OUTPUT_BYTES,
        })
    }
}

/// The one length of input that a [`DigestScheme`] takes.
#[derive(Clone, Copy)]
pub(crate) struct DigestLen(usize);

impl DigestLen {
    pub(crate) fn check(self, digest: &[u8]) -> Result<()> {
        let (given, len) = (digest.len(), self.0);
        ensure!(given == len, CKR_DATA_LEN_RANGE, "the digest has {given} bytes, not {len}");
        Ok(())
    }

    pub(crate) fn save(self, state: &mut Writer) {
        state.size(self.0);
    }

    pub(crate) fn resume(state: &mut Reader) -> Result<Self> {
        let len = state.size()?;
        ensure!(len <= MAX_OUTPUT_LEN, CKR_SAVED_STATE_INVALID, "no digest has {len} bytes");
        Ok(Self(len))
    }
}

/// A scheme whose input is the digest of a [`PreHash`].
pub(crate) trait DigestScheme: Scheme + Sized + 'static {
    fn start(purpose: Purpose, key: &KeyUse, params: &Params, hash: PreHash) -> Result<Self>;

    fn resume(key: &KeyUse, state: &mut Reader) -> Result<Self>;

    fn digest_len(&self) -> DigestLen;
}

/// `CKM_HASH_ML_DSA_SHA256`, `CKM_HASH_SLH_DSA_SHAKE128` and their like.
pub(crate) struct Hashing<S>(PreHash, PhantomData<fn() -> S>);

impl<S> Hashing<S> {
    pub(crate) const fn new(hash: PreHash) -> Self {
        Self(hash, PhantomData)
    }
}

impl<S: DigestScheme> Family for Hashing<S> {
    fn start(&self, purpose: Purpose, key: &KeyUse, params: &Params) -> Result<Box<dyn Operation>> {
        let scheme = S::start(purpose, key, params, self.0)?;
        Ok(match self.0 {
            PreHash::Hash(hash) => Hashed::start(scheme, hash),
            PreHash::Shake128 => ShakeHashed::start(scheme, Shake128::default()),
            PreHash::Shake256 => ShakeHashed::start(scheme, Shake256::default()),
        })
    }

    fn resume(&self, _: Purpose, key: &KeyUse, state: &mut Reader) -> Result<Box<dyn Operation>> {
        let scheme = S::resume(key, state)?;
        Ok(match self.0 {
            PreHash::Hash(hash) => Hashed::resume(scheme, hash, state)?,
            PreHash::Shake128 => ShakeHashed::start(scheme, Shake128::resume(state)?),
            PreHash::Shake256 => ShakeHashed::start(scheme, Shake256::resume(state)?),
        })
    }
}

/// `CKM_HASH_ML_DSA` and `CKM_HASH_SLH_DSA`, whose caller has hashed the message. SHAKE has no
/// digest mechanism by which the parameter could name it.
pub(crate) struct OverDigest<S>(PhantomData<fn() -> S>);

impl<S> OverDigest<S> {
    pub(crate) const fn new() -> Self {
        Self(PhantomData)
    }
}

impl<S: DigestScheme> Family for OverDigest<S> {
    fn start(&self, purpose: Purpose, key: &KeyUse, params: &Params) -> Result<Box<dyn Operation>> {
        let Some(hash) = params.context().hash else {
            refuse!(CKR_MECHANISM_PARAM_INVALID, "the parameter must name the hash");
        };
        let hash = hashes::by_digest(hash)?;
        ensure!(*hash != SHA1, CKR_MECHANISM_PARAM_INVALID, "SHA-1 is too weak for a pre-hash");
        Ok(Buffered::start(S::start(purpose, key, params, PreHash::Hash(hash))?, hash.output_len))
    }

    fn resume(&self, _: Purpose, key: &KeyUse, state: &mut Reader) -> Result<Box<dyn Operation>> {
        let scheme = S::resume(key, state)?;
        let DigestLen(limit) = scheme.digest_len();
        Buffered::resume(scheme, limit, state)
    }
}
