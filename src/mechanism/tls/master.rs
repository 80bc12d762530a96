//! The pre-master secret of an RSA key exchange, and the master secret.

use cryptoki_sys::*;

use super::confinement::{self, FOR_MASTER, FOR_PRE_MASTER};
use super::prf;
use crate::crypto::random;
use crate::error::Result;
use crate::mechanism::params::tls::{self, MasterSeed};
use crate::mechanism::params::{Params, wrong_params};
use crate::mechanism::{Derivation, Derived, Family, Inheritance};
use crate::object::Attributes;
use crate::object::key::secret::{self, Source};

pub(super) const LEN: usize = 48;

pub(super) struct PreMaster;

impl Family for PreMaster {
    fn generate_key(&self, params: &Params, template: &Attributes) -> Result<Attributes> {
        let Params::Tls(tls::Params::Version(version)) = params else { return wrong_params() };
        let mut value = random::secret(LEN)?;
        value[..version.len()].copy_from_slice(version);
        let allowed = confinement::allowed(template, FOR_PRE_MASTER)?;
        Ok(material(&value)?.with(CKA_ALLOWED_MECHANISMS, allowed))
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
        confinement::check_base(&call)?;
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
        let allowed = confinement::allowed(call.template, FOR_MASTER)?;
        let mut derived = Derived::from(master.with(CKA_ALLOWED_MECHANISMS, allowed));
        if let Some(place) = params.version.as_deref() {
            ensure!(
                *self == Self::Rsa,
                CKR_MECHANISM_PARAM_INVALID,
                "pVersion must be NULL, since a Diffie-Hellman secret holds no version"
            );
            // Only of a secret made here is it known that the first two bytes are public.
            let made_by = call.base.ulong(CKA_KEY_GEN_MECHANISM);
            let is_foreign = made_by != Some(CKM_SSL3_PRE_MASTER_KEY_GEN);
            call.forbid_if(is_foreign, "pVersion, which copies bytes of a protected key")?;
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
