//! `CKM_RSA_PKCS` under the setting `implicit_rejection`.

use super::encryption::Cipher;
use super::variant::Rsa;
use crate::codec::Reader;
use crate::crypto::public_key::rsa::Block;
use crate::error::Result;
use crate::mechanism::params::Params;
use crate::mechanism::{Family, Operation, Output, Purpose};
use crate::object::{Attributes, KeyUse};

/// Does all but decrypt.
const USUAL: Rsa = Rsa { block: Some(Block::Pkcs1), hash: None };

pub(crate) struct ImplicitRejection;

fn decrypts(purpose: Purpose) -> bool {
    matches!(purpose, Purpose::Decrypt | Purpose::Unwrap)
}

impl Family for ImplicitRejection {
    fn start(&self, purpose: Purpose, key: &KeyUse, params: &Params) -> Result<Box<dyn Operation>> {
        if decrypts(purpose) {
            return Ok(Cipher::rejecting_implicitly(key)?.start(purpose));
        }
        USUAL.start(purpose, key, params)
    }

    /// Saved state does not record the setting, so the restoring process's own applies.
    fn resume(
        &self,
        purpose: Purpose,
        key: &KeyUse,
        state: &mut Reader,
    ) -> Result<Box<dyn Operation>> {
        if decrypts(purpose) {
            return Cipher::rejecting_implicitly(key)?.resume_input(purpose, state);
        }
        USUAL.resume(purpose, key, state)
    }

    fn encapsulate(
        &self,
        key: &KeyUse,
        params: &Params,
        template: &Attributes,
        ciphertext: &mut dyn Output,
    ) -> Result<Attributes> {
        USUAL.encapsulate(key, params, template, ciphertext)
    }

    fn decapsulate(
        &self,
        key: &KeyUse,
        _: &Params,
        template: &Attributes,
        ciphertext: &[u8],
    ) -> Result<Attributes> {
        Cipher::rejecting_implicitly(key)?.decapsulate(template, ciphertext)
    }
}
