//! `CKM_SLH_DSA`. Signing reads the message twice, so its parts are held until the end.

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

pub(crate) struct Pure;

impl Family for Pure {
    fn start(&self, purpose: Purpose, key: &KeyUse, params: &Params) -> Result<Box<dyn Operation>> {
        let params = params.context();
        let signer = Signer::new(key, is_hedged(purpose, &params)?, params.context)?;
        Ok(Buffered::start(signer, limits::BUFFERED_BYTES))
    }

    fn resume(&self, _: Purpose, key: &KeyUse, state: &mut Reader) -> Result<Box<dyn Operation>> {
        let signer = Signer::new(key, state.bool()?, state.bytes()?)?;
        Buffered::resume(signer, limits::BUFFERED_BYTES, state)
    }
}

struct Signer {
    key: KeyUse,
    dsa: &'static SlhDsa,
    hedged: bool,
    context: Vec<u8>,
}

impl Signer {
    fn new(key: &KeyUse, hedged: bool, context: &[u8]) -> Result<Self> {
        let Algorithm::SlhDsa(dsa) = ParameterSet::of(key)?.algorithm else {
            return wrong_key();
        };
        Ok(Self { key: key.clone(), dsa, hedged, context: context.to_vec() })
    }
}

impl Scheme for Signer {
    fn signature_len(&self) -> usize {
        self.dsa.signature_len
    }

    fn sign(&self, text: &[u8], signature: &mut [u8]) -> Result<()> {
        let key = self.key.prepared(0, || Ok(self.dsa.private_key(self.key.value()?)?))?;
        Ok(key.sign(Message { text, context: &self.context }, self.hedged, signature)?)
    }

    fn verify(&self, text: &[u8], signature: &[u8]) -> Result<bool> {
        let message = Message { text, context: &self.context };
        Ok(self.dsa.verifies(self.key.value()?, message, signature))
    }

    fn save(&self, state: &mut Writer) {
        state.bool(self.hedged);
        state.bytes(&self.context);
    }
}
