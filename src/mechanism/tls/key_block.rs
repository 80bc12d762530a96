//! The keys and IVs of a connection, cut from the key block.

use cryptoki_sys::*;

use super::{confinement, prf};
use crate::error::Result;
use crate::mechanism::params::{Params, tls, wrong_params};
use crate::mechanism::{AdditionalKey, Derivation, Derived, Family, Inheritance};
use crate::object::Attributes;
use crate::object::key::secret::{self, Source};

pub(super) struct KeyBlock;

impl Family for KeyBlock {
    fn derive<'a>(&self, call: Derivation<'a, '_>) -> Result<Derived<'a>> {
        let Params::Tls(tls::Params::KeyBlock(params)) = call.params else { return wrong_params() };
        let tls::KeyBlock { hash, randoms, mac_len, key_len, .. } = **params;
        let tls::KeyBlock { mac_keys, cipher_keys, ivs, .. } = &**params;
        mac_keys.iter().chain(cipher_keys).for_each(|place| place.set(CK_INVALID_HANDLE));
        confinement::check_base(&call)?;
        let iv_len = ivs[0].len();
        // A second call with shorter keys would return the keys of the first as its IVs.
        call.forbid_if(iv_len > 0, "IVs, which can reveal keys")?;
        let input = [prf::KEY_EXPANSION, randoms.server, randoms.client];
        let block = prf::run(hash, call.base, input, 2 * (mac_len + key_len + iv_len))?;
        let mut rest = &block[..];
        let mut take = |len| rest.split_off(..len).expect("the parts were counted");

        let mut derived = Derived::default();
        let pairs: [(_, _, fn(&mut Attributes)); 2] =
            [(mac_len, mac_keys, for_mac), (key_len, cipher_keys, for_cipher)];
        for (len, places, adapt) in pairs.into_iter().filter(|(len, ..)| *len > 0) {
            for handle in places {
                let mut template = call.template.try_clone()?;
                adapt(&mut template);
                template.agree(CKA_VALUE_LEN, len as CK_ULONG)?;
                let material = secret::material(&template, take(len), Source::Derived)?;
                derived.additional.push(AdditionalKey { template, material, handle });
            }
        }
        derived.outputs.extend(ivs.iter().map(|place| (&**place, take(iv_len).to_vec().into())));
        Ok(derived)
    }

    fn inheritance(&self, _: &Params) -> Inheritance {
        Inheritance::Identical
    }
}

/// The type, length and uses in the caller's template are those of the cipher keys.
fn for_mac(template: &mut Attributes) {
    template.remove(CKA_VALUE_LEN);
    for usage in [CKA_ENCRYPT, CKA_DECRYPT, CKA_WRAP, CKA_UNWRAP] {
        template.remove(usage);
    }
    template.set(CKA_KEY_TYPE, CKK_GENERIC_SECRET);
    template.set(CKA_SIGN, true);
    template.set(CKA_VERIFY, true);
}

fn for_cipher(template: &mut Attributes) {
    for usage in [CKA_ENCRYPT, CKA_DECRYPT, CKA_DERIVE] {
        template.set_default(usage, true);
    }
}
