//! The pre-master secret of an RSA key exchange, and the master secret.

use cryptoki_sys::*;

use super::prf;
use crate::crypto::random;
use crate::error::Result;
use crate::mechanism::params::tls::{self, MasterSeed};
use crate::mechanism::params::{Params, wrong_params};
use crate::mechanism::{Derivation, Derived, Family, Inheritance};
use crate::object::key::secret::{self, Source};
use crate::object::{Attributes, Value};

pub(super) const LEN: usize = 48;

/// With any other, such as an HMAC, the caller could compute the key block.
const MASTER_MECHANISMS: [CK_MECHANISM_TYPE; 6] = [
    CKM_TLS12_KEY_AND_MAC_DERIVE,
    CKM_TLS12_KEY_SAFE_DERIVE,
    CKM_TLS_KDF,
    CKM_TLS12_KDF,
    CKM_TLS_MAC,
    CKM_TLS12_MAC,
];

pub(super) struct PreMaster;

impl Family for PreMaster {
    fn generate_key(&self, params: &Params, _: &Attributes) -> Result<Attributes> {
        let Params::Tls(tls::Params::Version(version)) = params else { return wrong_params() };
        let mut value = random::secret(LEN)?;
        value[..version.len()].copy_from_slice(version);
        material(&value)
    }
}

/// By the key exchange. Only RSA's pre-master secret has a fixed length and holds a version.
#[derive(PartialEq)]
pub(super) enum Master {
    Rsa,
    Dh,
}

impl Family for Master {
    fn derive<'a>(&self, call: Derivation<'a, '_>) -> Result<Derived<'a>> {
        let Params::Tls(tls::Params::Master(params)) = call.params else { return wrong_params() };
        let pre_master = call.base.value()?;
        ensure!(
            *self == Self::Dh || pre_master.len() == LEN,
            CKR_KEY_SIZE_RANGE,
            "the pre-master secret has {} bytes, not {LEN}",
            pre_master.len()
        );
        let input = match params.seed {
            MasterSeed::Randoms(randoms) => [prf::MASTER_SECRET, randoms.client, randoms.server],
            MasterSeed::SessionHash(hash) => [prf::EXTENDED_MASTER_SECRET, hash, &[]],
        };
        let master = material(&prf::run(params.hash, call.base, input, LEN)?)?;
        let mut derived =
            Derived::from(master.with(CKA_ALLOWED_MECHANISMS, allowed_mechanisms(call.template)?));
        if let Some(place) = params.version {
            ensure!(
                *self == Self::Rsa,
                CKR_MECHANISM_PARAM_INVALID,
                "pVersion must be NULL, since a Diffie-Hellman secret holds no version"
            );
            // Only of a secret made here is it known that the first two bytes are public.
            ensure!(
                !call.is_restricted
                    || call.base.ulong(CKA_KEY_GEN_MECHANISM) == Some(CKM_SSL3_PRE_MASTER_KEY_GEN),
                CKR_KEY_FUNCTION_NOT_PERMITTED,
                "pVersion copies bytes of a protected key; the strict setting or the key's \
                 CKA_DERIVE_TEMPLATE forbids that"
            );
            derived.outputs.push((place, pre_master[..place.len()].to_vec().into()));
        }
        Ok(derived)
    }

    fn inheritance(&self, _: &Params) -> Inheritance {
        Inheritance::Hashed
    }
}

fn material(value: &[u8]) -> Result<Attributes> {
    secret::material(&Attributes::default(), value, Source::Derived)
}

/// A template may narrow the list, which is how an application rules out the return of IVs.
fn allowed_mechanisms(template: &Attributes) -> Result<Value> {
    let asked = template.mechanisms(CKA_ALLOWED_MECHANISMS);
    ensure!(
        asked.iter().all(|id| MASTER_MECHANISMS.contains(id)),
        CKR_TEMPLATE_INCONSISTENT,
        "CKA_ALLOWED_MECHANISMS names a mechanism that is not for a master secret"
    );
    Ok(Value::Mechanisms(if asked.is_empty() { &MASTER_MECHANISMS } else { asked }.to_vec()))
}
