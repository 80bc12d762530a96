//! SLH-DSA and HashSLH-DSA. Signing reads its input twice, so the pure form holds the parts of a
//! message until the end.

use super::pre_hash::{DigestLen, DigestScheme, PreHash};
use super::shared::{is_hedged, wrong_key};
use crate::codec::{Reader, Writer};
use crate::crypto::public_key::slh_dsa::{Message, SlhDsa};
use crate::error::Result;
use crate::limits;
use crate::mechanism::params::Params;
use crate::mechanism::signature::{Buffered, Scheme};
use crate::mechanism::{Family, Operation, Purpose};
use crate::object::KeyUse;
use crate::object::key::post_quantum::{Algorithm, ParameterSet};

/// `CKM_SLH_DSA`.
pub(crate) struct Pure;

impl Family for Pure {
    fn start(&self, purpose: Purpose, key: &KeyUse, params: &Params) -> Result<Box<dyn Operation>> {
        Ok(Buffered::start(Signer::start(purpose, key, params)?, limits::BUFFERED_BYTES))
    }

    fn resume(&self, _: Purpose, key: &KeyUse, state: &mut Reader) -> Result<Box<dyn Operation>> {
        Buffered::resume(Signer::resume(key, state)?, limits::BUFFERED_BYTES, state)
    }
}

struct Signer {
    key: KeyUse,
    dsa: &'static SlhDsa,
    hedged: bool,
    context: Vec<u8>,
}

impl Signer {
    fn start(purpose: Purpose, key: &KeyUse, params: &Params) -> Result<Self> {
        let params = params.context();
        Self::new(key, is_hedged(purpose, &params)?, params.context)
    }

    fn resume(key: &KeyUse, state: &mut Reader) -> Result<Self> {
        Self::new(key, state.bool()?, state.bytes()?)
    }

    fn new(key: &KeyUse, hedged: bool, context: &[u8]) -> Result<Self> {
        let Algorithm::SlhDsa(dsa) = ParameterSet::of(key)?.algorithm else {
            return wrong_key();
        };
        Ok(Self { key: key.clone(), dsa, hedged, context: context.to_vec() })
    }

    fn sign_as(&self, hash_oid: Option<&[u8]>, text: &[u8], signature: &mut [u8]) -> Result<()> {
        let key = self.key.prepared(0, || Ok(self.dsa.private_key(self.key.value()?)?))?;
        Ok(key.sign(Message { text, context: &self.context, hash_oid }, self.hedged, signature)?)
    }

    fn verify_as(&self, hash_oid: Option<&[u8]>, text: &[u8], signature: &[u8]) -> Result<bool> {
        let message = Message { text, context: &self.context, hash_oid };
        Ok(self.dsa.verifies(self.key.value()?, message, signature))
    }
}

impl Scheme for Signer {
    fn signature_len(&self) -> usize {
        self.dsa.signature_len
    }

    fn sign(&self, text: &[u8], signature: &mut [u8]) -> Result<()> {
        self.sign_as(None, text, signature)
    }

    fn verify(&self, text: &[u8], signature: &[u8]) -> Result<bool> {
        self.verify_as(None, text, signature)
    }

    fn save(&self, state: &mut Writer) {
        state.bool(self.hedged);
        state.bytes(&self.context);
    }
}

/// HashSLH-DSA.
pub(crate) struct DigestSigner {
    signer: Signer,
    hash_oid: Vec<u8>,
    digest_len: DigestLen,
}

impl DigestScheme for DigestSigner {
    fn start(purpose: Purpose, key: &KeyUse, params: &Params, hash: PreHash) -> Result<Self> {
        let signer = Signer::start(purpose, key, params)?;
        Ok(Self { signer, hash_oid: hash.oid().to_vec(), digest_len: hash.digest_len() })
    }

    fn resume(key: &KeyUse, state: &mut Reader) -> Result<Self> {
        let (signer, hash_oid) = (Signer::resume(key, state)?, state.bytes()?.to_vec());
        Ok(Self { signer, hash_oid, digest_len: DigestLen::resume(state)? })
    }

    fn digest_len(&self) -> DigestLen {
        self.digest_len
    }
}

impl Scheme for DigestSigner {
    fn signature_len(&self) -> usize {
        self.signer.signature_len()
    }

    fn check_input(&self, digest: &[u8]) -> Result<()> {
        self.digest_len.check(digest)
    }

    fn sign(&self, digest: &[u8], signature: &mut [u8]) -> Result<()> {
        self.signer.sign_as(Some(&self.hash_oid), digest, signature)
    }

    fn verify(&self, digest: &[u8], signature: &[u8]) -> Result<bool> {
        self.signer.verify_as(Some(&self.hash_oid), digest, signature)
    }

    fn save(&self, state: &mut Writer) {
        self.signer.save(state);
        state.bytes(&self.hash_oid);
        self.digest_len.save(state);
    }
}
