//! PKCS #3 Diffie-Hellman: groups, key generation, derivation and the KEM.

use cryptoki_sys::*;

use super::shared::{
    KEM, as_bad_ciphertext, pair, require_parameters_class, require_private, sizes,
};
use crate::crypto::Secret;
use crate::crypto::public_key::dh::Group;
use crate::crypto::public_key::number::Number;
use crate::error::{Blame, Result};
use crate::limits;
use crate::mechanism::params::{Layout, Params, wrong_params};
use crate::mechanism::{Derivation, Derived, Family, Mechanism, Output, PairMaterial, Progress};
use crate::object::key::dh;
use crate::object::key::secret::{self, Source};
use crate::object::{Attributes, KeyUse};

const SIZES: (CK_ULONG, CK_ULONG) = sizes(limits::DH_BITS);
/// The search for a safe prime cannot be cancelled, and above this it may take an hour.
const GENERATED_SIZES: (CK_ULONG, CK_ULONG) = (SIZES.0, 3072);

pub(crate) static ROWS: &[Mechanism] = &[
    mechanism!(CKM_DH_PKCS_PARAMETER_GEN, CKF_GENERATE, &Dh).keys(&[CKK_DH], GENERATED_SIZES),
    mechanism!(CKM_DH_PKCS_KEY_PAIR_GEN, CKF_GENERATE_KEY_PAIR, &Dh).keys(&[CKK_DH], SIZES),
    mechanism!(CKM_DH_PKCS_DERIVE, CKF_DERIVE | KEM, &Dh)
        .keys(&[CKK_DH], SIZES)
        .params(Layout::Bytes),
];

struct Dh;

impl Family for Dh {
    fn generate_key(&self, _: &Params, template: &Attributes) -> Result<Attributes> {
        require_parameters_class(template)?;
        let (bits, (least, most)) = (template.require_ulong(CKA_PRIME_BITS)?, GENERATED_SIZES);
        ensure!(
            (least..=most).contains(&bits),
            CKR_KEY_SIZE_RANGE,
            "CKA_PRIME_BITS must be from {least} to {most}, not {bits}"
        );
        let group = Group::random(bits as usize)?;
        Ok(Attributes::default()
            .with(CKA_CLASS, CKO_DOMAIN_PARAMETERS)
            .with(CKA_PRIME, group.prime.to_bytes()?)
            .with(CKA_BASE, group.base.to_bytes()?))
    }

    fn generate_pair(
        &self,
        public_template: &Attributes,
        private_template: &Attributes,
        _: Progress,
    ) -> Result<PairMaterial> {
        let group = dh::checked_group(public_template)?;
        let bits = private_template.ulong(CKA_VALUE_BITS).map(|bits| bits as usize);
        let (least, most) = (limits::DH_LEAST_PRIVATE_BITS, group.prime.bits());
        ensure!(
            bits.is_none_or(|bits| (least..=most).contains(&bits)),
            CKR_ATTRIBUTE_VALUE_INVALID,
            "CKA_VALUE_BITS must be from {least} to the prime's {most}"
        );
        let private = group.generate(bits)?;
        let public = group.public_value(&private).blame(CKR_DOMAIN_PARAMS_INVALID, "the group")?;
        let halves = [dh::material(&group, &public)?, dh::material(&group, &private)?];
        pair(halves, [public_template, private_template], &[CKA_PRIME, CKA_BASE])
    }

    fn derive<'a>(&self, input: Derivation<'a, '_>) -> Result<Derived<'a>> {
        let Params::Bytes(peer) = input.params else { return wrong_params() };
        secret::material(input.template, &agree(input.base, peer)?, Source::Agreed)
            .map(Derived::from)
    }

    fn encapsulate(
        &self,
        key: &KeyUse,
        params: &Params,
        template: &Attributes,
        ciphertext: &mut dyn Output,
    ) -> Result<Attributes> {
        check_kem_params(params)?;
        let group = dh::group(key)?;
        let ciphertext = ciphertext.reserve(group.prime.byte_len())?;
        let ephemeral = group.generate(None)?;
        ciphertext.copy_from_slice(&group.public_value(&ephemeral)?.to_padded(ciphertext.len())?);
        secret::material(
            template,
            &group.agree(&ephemeral, &Number::from_bytes(key.value()?)?)?,
            Source::Agreed,
        )
    }

    fn decapsulate(
        &self,
        key: &KeyUse,
        params: &Params,
        template: &Attributes,
        ciphertext: &[u8],
    ) -> Result<Attributes> {
        check_kem_params(params)?;
        let usual_len = ciphertext.len() == key.require_bytes(CKA_PRIME)?.len();
        let shared = agree(key, ciphertext).map_err(|error| as_bad_ciphertext(error, usual_len))?;
        secret::material(template, &shared, Source::Agreed)
    }
}

fn agree(key: &KeyUse, peer: &[u8]) -> Result<Secret> {
    require_private(key)?;
    let most = limits::PUBLIC_KEY_PARAMETER_BYTES;
    ensure!(
        peer.len() <= most,
        CKR_MECHANISM_PARAM_INVALID,
        "the peer's key has over {most} bytes"
    );
    dh::group(key)?
        .agree(&Number::from_bytes(key.value()?)?, &Number::from_bytes(peer)?)
        .blame(CKR_MECHANISM_PARAM_INVALID, "the peer's key")
}

fn check_kem_params(params: &Params) -> Result<()> {
    ensure!(
        matches!(params, Params::Bytes([])),
        CKR_MECHANISM_PARAM_INVALID,
        "as a KEM, Diffie-Hellman takes no parameter"
    );
    Ok(())
}
