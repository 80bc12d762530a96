//! `CKM_ML_KEM`.

use cryptoki_sys::*;

use super::shared::wrong_key;
use crate::crypto::public_key::ml_kem::{MlKem, SHARED_BYTES};
use crate::error::Result;
use crate::mechanism::params::Params;
use crate::mechanism::{Family, Output};
use crate::object::key::post_quantum::{Algorithm, ParameterSet};
use crate::object::key::secret::{self, Source};
use crate::object::{Attributes, KeyUse};

pub(crate) struct Kem;

impl Family for Kem {
    fn encapsulate(
        &self,
        key: &KeyUse,
        _: &Params,
        template: &Attributes,
        ciphertext: &mut dyn Output,
    ) -> Result<Attributes> {
        let kem = parameter_set(key)?;
        // A template that cannot work is refused before any ciphertext is written.
        secret::material(template, &[0; SHARED_BYTES], Source::Derived)?;
        let ciphertext = ciphertext.reserve(kem.ciphertext_len)?;
        let shared = kem.encapsulate(key.value()?, ciphertext)?;
        secret::material(template, &shared, Source::Derived)
    }

    fn decapsulate(
        &self,
        key: &KeyUse,
        _: &Params,
        template: &Attributes,
        ciphertext: &[u8],
    ) -> Result<Attributes> {
        let kem = parameter_set(key)?;
        ensure!(
            ciphertext.len() == kem.ciphertext_len,
            CKR_WRAPPED_KEY_LEN_RANGE,
            "the ciphertext has {} bytes where the key takes {}",
            ciphertext.len(),
            kem.ciphertext_len
        );
        let shared = kem.decapsulate(key.value()?, ciphertext)?;
        secret::material(template, &shared, Source::Derived)
    }
}

fn parameter_set(key: &KeyUse) -> Result<&'static MlKem> {
    match ParameterSet::of(key)?.algorithm {
        Algorithm::MlKem(kem) => Ok(kem),
        _ => wrong_key(),
    }
}
