//! `CKM_PKCS5_PBKD2`.

use cryptoki_sys::*;

use super::inputs::required_len;
use crate::crypto::{hash, kdf};
use crate::error::Result;
use crate::limits;
use crate::mechanism::Family;
use crate::mechanism::params::{Params, derive, wrong_params};
use crate::object::Attributes;
use crate::object::key::secret::{self, Source};

pub(crate) struct Pbkdf2;

impl Family for Pbkdf2 {
    fn generate_key(&self, params: &Params, template: &Attributes) -> Result<Attributes> {
        let Params::Derive(derive::Params::Pbkdf2(params)) = params else { return wrong_params() };
        let hash = match params.prf {
            CKP_PKCS5_PBKD2_HMAC_SHA1 => &hash::SHA1,
            CKP_PKCS5_PBKD2_HMAC_SHA224 => &hash::SHA224,
            CKP_PKCS5_PBKD2_HMAC_SHA256 => &hash::SHA256,
            CKP_PKCS5_PBKD2_HMAC_SHA384 => &hash::SHA384,
            CKP_PKCS5_PBKD2_HMAC_SHA512 => &hash::SHA512,
            CKP_PKCS5_PBKD2_HMAC_SHA512_224 => &hash::SHA512_224,
            CKP_PKCS5_PBKD2_HMAC_SHA512_256 => &hash::SHA512_256,
            other => refuse!(CKR_MECHANISM_PARAM_INVALID, "{other:#x} is not a supported PRF"),
        };
        let len = required_len(template)?;
        let most = limits::PBKDF2_ITERATIONS / len.div_ceil(hash.output_len) as u32;
        let iterations = u32::try_from(params.iterations).unwrap_or(u32::MAX);
        ensure!(
            (1..=most).contains(&iterations),
            CKR_MECHANISM_PARAM_INVALID,
            "a key of {len} bytes takes 1 to {most} iterations, not {}",
            params.iterations
        );
        let key = kdf::pbkdf2(hash, params.password, params.salt, iterations, len)?;
        secret::material(template, &key, Source::Derived)
    }
}
