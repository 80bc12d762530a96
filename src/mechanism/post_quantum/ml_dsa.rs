//! ML-DSA and HashML-DSA. Both sign μ, a hash of the key, the context and the message, so a
//! message of any length passes through a small state.

use cryptoki_sys::*;

use super::pre_hash::{DigestLen, DigestScheme, PreHash};
use super::shared::{is_hedged, wrong_key};
use crate::codec::{Reader, Writer};
use crate::crypto::public_key::ml_dsa::{self, MlDsa};
use crate::crypto::public_key::sized;
use crate::crypto::shake::Shake256;
use crate::error::Result;
use crate::mechanism::params::Params;
use crate::mechanism::shake_hashed::ShakeHashed;
use crate::mechanism::signature::Scheme;
use crate::mechanism::{Family, Operation, Purpose};
use crate::object::KeyUse;
use crate::object::key::post_quantum::{Algorithm, ParameterSet};

/// `CKM_ML_DSA`.
pub(crate) struct Pure;

impl Family for Pure {
    fn start(&self, purpose: Purpose, key: &KeyUse, params: &Params) -> Result<Box<dyn Operation>> {
        let params = params.context();
        let signer = MuSigner::new(key, is_hedged(purpose, &params)?)?;
        let mu = signer.start_mu(false, params.context)?;
        Ok(ShakeHashed::start(signer, mu))
    }

    fn resume(&self, _: Purpose, key: &KeyUse, state: &mut Reader) -> Result<Box<dyn Operation>> {
        ShakeHashed::resume(MuSigner::new(key, state.bool()?)?, state)
    }
}

struct MuSigner {
    key: KeyUse,
    dsa: &'static MlDsa,
    hedged: bool,
}

impl MuSigner {
    fn new(key: &KeyUse, hedged: bool) -> Result<Self> {
        let Algorithm::MlDsa(dsa) = ParameterSet::of(key)?.algorithm else {
            return wrong_key();
        };
        Ok(Self { key: key.clone(), dsa, hedged })
    }

    fn start_mu(&self, pre_hashed: bool, context: &[u8]) -> Result<Shake256> {
        let key_hash = self.key.prepared(0, || {
            let value = self.key.value()?;
            Ok(match self.key.class() {
                CKO_PRIVATE_KEY => self.dsa.hash_in_private(value)?,
                _ => self.dsa.hash_of_public(value),
            })
        })?;
        Ok(ml_dsa::start_mu(key_hash, pre_hashed, context))
    }
}

impl Scheme for MuSigner {
    fn signature_len(&self) -> usize {
        self.dsa.signature_len
    }

    fn sign(&self, mu: &[u8], signature: &mut [u8]) -> Result<()> {
        Ok(self.dsa.sign(self.key.value()?, sized(mu)?, self.hedged, signature)?)
    }

    fn verify(&self, mu: &[u8], signature: &[u8]) -> Result<bool> {
        Ok(self.dsa.verifies(self.key.value()?, sized(mu)?, signature)?)
    }

    fn save(&self, state: &mut Writer) {
        state.bool(self.hedged);
    }
}

/// HashML-DSA.
pub(crate) struct DigestSigner {
    signer: MuSigner,
    /// Lacks only the digest.
    mu: Shake256,
    digest_len: DigestLen,
}

impl DigestScheme for DigestSigner {
    fn start(purpose: Purpose, key: &KeyUse, params: &Params, hash: PreHash) -> Result<Self> {
        let params = params.context();
        let signer = MuSigner::new(key, is_hedged(purpose, &params)?)?;
        let mut mu = signer.start_mu(true, params.context)?;
        mu.update(hash.oid());
        Ok(Self { signer, mu, digest_len: hash.digest_len() })
    }

    fn resume(key: &KeyUse, state: &mut Reader) -> Result<Self> {
        let signer = MuSigner::new(key, state.bool()?)?;
        Ok(Self { signer, mu: Shake256::resume(state)?, digest_len: DigestLen::resume(state)? })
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
        self.signer.sign(&self.mu.finish(digest), signature)
    }

    fn verify(&self, digest: &[u8], signature: &[u8]) -> Result<bool> {
        self.signer.verify(&self.mu.finish(digest), signature)
    }

    fn save(&self, state: &mut Writer) {
        self.signer.save(state);
        self.mu.save(state);
        self.digest_len.save(state);
    }
}
