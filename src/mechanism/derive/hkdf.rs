//! `CKM_HKDF_DERIVE` and `CKM_HKDF_DATA`.

use cryptoki_sys::*;

use super::inputs::secret_value;
use crate::crypto::{Secret, kdf};
use crate::error::Result;
use crate::heap;
use crate::mechanism::params::derive::{self, Salt};
use crate::mechanism::params::{Params, wrong_params};
use crate::mechanism::{Derivation, Derived, Family, hashes};
use crate::object::key::secret::{self, Source};

pub(crate) enum Hkdf {
    ToKey,
    ToData,
}

impl Family for Hkdf {
    fn derive<'a>(&self, mut call: Derivation<'a, '_>) -> Result<Derived<'a>> {
        let output = run(&mut call)?;
        let mut material = secret::material(call.template, &output, Source::Derived)?;
        if let Self::ToData = self {
            material.set(CKA_CLASS, CKO_DATA);
            material.remove(CKA_KEY_TYPE);
        }
        Ok(material.into())
    }
}

fn run(call: &mut Derivation) -> Result<Secret> {
    let Params::Derive(derive::Params::Hkdf(params)) = call.params else { return wrong_params() };
    // Java names the HMAC where the standard has the hash.
    let hash = hashes::by_hmac(params.hash).or_else(|_| hashes::by_digest(params.hash))?;
    let input = match call.base.class() {
        CKO_DATA => call.base.value()?,
        _ => secret_value(call.base)?,
    };
    let key = match params.extract {
        None => heap::copy(input)?.into(),
        Some(Salt::Bytes(salt)) => kdf::hkdf_extract(hash, salt, input)?,
        Some(Salt::Key(handle)) => {
            kdf::hkdf_extract(hash, secret_value(&(call.other_key)(handle)?)?, input)?
        }
    };
    let Some(info) = params.expand else { return Ok(key) };
    let len = secret::requested_len(call.template)?.unwrap_or(hash.output_len);
    let most = 255 * hash.output_len;
    ensure!(len <= most, CKR_KEY_SIZE_RANGE, "HKDF-{} gives {most} bytes, not {len}", hash.name);
    Ok(kdf::hkdf_expand(hash, &key, info, len)?)
}
