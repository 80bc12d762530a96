//! Each call that handles a secret, with every mechanism, under the eye of a probe.

use std::collections::btree_map::Entry;
use std::thread;

use super::*;
use crate::mechanism_table::cases::{Case, MORE_CURVES, PRIVATE_USES, PUBLIC_USES, pair_recipe};

pub trait Probe {
    fn call<T>(name: &str, call: impl FnOnce() -> Rv<T>) -> Rv<T>;
}

/// The key pairs that have been generated, by type.
pub type Pairs = BTreeMap<CK_KEY_TYPE, Vec<KeyPair>>;

pub fn every_use<P: Probe>(case: &Case, generated: &mut Pairs) -> Rv {
    let Some((generator, recipe)) = pair_recipe(case.key_type) else {
        return use_secret::<P>(case);
    };
    let generate = |variant| {
        let public = recipe.clone().and(&variant).allowing(PUBLIC_USES);
        let private = template![].allowing(PRIVATE_USES);
        P::call("C_GenerateKeyPair", || case.token.generate_pair(generator, &public, &private))
    };
    if let Entry::Vacant(entry) = generated.entry(case.key_type) {
        let pairs = variants(case.key_type).into_iter().map(generate).collect::<Rv<_>>()?;
        entry.insert(pairs);
    }
    generated[&case.key_type].iter().try_for_each(|&keys| use_secret::<P>(&Case { keys, ..*case }))
}

/// The second session has to derive the first one's sealing key.
fn save_and_restore<P: Probe>(
    case @ Case { token, .. }: &Case,
    encrypting: Handle,
    signing: Handle,
) -> Rv {
    let state = match P::call("C_GetOperationState", || token.save_state()) {
        Err(CKR_STATE_UNSAVEABLE) if case.has(CKF_ENCRYPT) || case.row.id == CKM_POLY1305 => {
            return Ok(());
        }
        saved => saved?,
    };
    [token.session, token.slot.open_rw()?].iter().try_for_each(|session| {
        P::call("C_SetOperationState", || session.restore_state(&state, encrypting, signing))
    })
}

fn sign<P: Probe>(case @ Case { token, keys, .. }: &Case, data: &[u8]) -> Rv {
    let how = &case.mechanism(data.len());
    token.sign_init(how, keys.private)?;
    let signature = P::call("C_Sign", || token.sign_once(data))?;
    if keys.public == keys.private {
        P::call("C_Verify", || token.verify(how, keys.public, data, &signature))?;
        token.sign_init(how, keys.private)?;
        P::call("C_SignUpdate", || token.sign_update(data))?;
        save_and_restore::<P>(case, 0, keys.private)?;
        P::call("C_SignFinal", || token.sign_final())?;
    } else if case.key_type != CKK_SLH_DSA {
        // A thread's first signature also seeds its random generator.
        token.sign_init(how, keys.private)?;
        let first = || P::call("A thread's first C_Sign", || token.sign_once(data));
        thread::scope(|scope| scope.spawn(first).join().unwrap())?;
    }
    if case.has(CKF_MESSAGE_SIGN) && case.key_type != CKK_SLH_DSA {
        token.message_sign_init(how, keys.private)?;
        P::call("C_SignMessage", || token.sign_message(&Params::default(), data))?;
        token.message_sign_final()?;
    }
    Ok(())
}

fn encrypt_and_decrypt<P: Probe>(case @ Case { token, keys, .. }: &Case, data: &[u8]) -> Rv {
    let how = &case.mechanism(data.len());
    let encrypted = token.encrypt(how, keys.public, data)?;
    token.decrypt_init(how, keys.private)?;
    P::call("C_Decrypt", || token.decrypt_once(&encrypted))?;
    if keys.public != keys.private {
        return Ok(());
    }
    token.encrypt_init(how, keys.public)?;
    P::call("C_Encrypt", || token.encrypt_once(data))?;
    token.encrypt_init(how, keys.public)?;
    let updated = P::call("C_EncryptUpdate", || token.encrypt_update(data));
    if updated != Err(CKR_MECHANISM_INVALID) {
        updated?;
        save_and_restore::<P>(case, keys.public, 0)?;
        P::call("C_EncryptFinal", || token.encrypt_final())?;
        token.decrypt_init(how, keys.private)?;
        P::call("C_DecryptUpdate", || token.decrypt_update(&encrypted))?;
        P::call("C_DecryptFinal", || token.decrypt_final())?;
    }
    if case.has(CKF_MESSAGE_ENCRYPT) {
        let params = &case.message_params(data.len());
        token.message_encrypt_init(case.row.id, keys.public)?;
        P::call("C_EncryptMessage", || token.encrypt_message(params, b"bound", data))?;
        token.message_encrypt_final()?;
    }
    Ok(())
}

fn digest<P: Probe>(case @ Case { token, .. }: &Case) -> Rv {
    for is_private in [true, false] {
        let template = &template![CKA_VALUE_LEN => 300, CKA_PRIVATE => is_private].readable();
        let key = token.generate_key(CKM_GENERIC_SECRET_KEY_GEN, template)?;
        token.digest_init(case.row.id)?;
        // The first one derives the sealing key, and the deep wipe for that would hide the rest.
        token.save_state()?;
        let state = P::call("C_GetOperationState with no key", || token.save_state())?;
        P::call("C_SetOperationState with no key", || token.restore_state(&state, 0, 0))?;
        P::call("C_DigestKey", || token.digest_key(key))?;
        save_and_restore::<P>(case, 0, 0)?;
        P::call("C_DigestUpdate", || token.digest_update(&[0; 300]))?;
        P::call("C_DigestFinal", || token.digest_final())?;
    }
    Ok(())
}

pub fn use_secret<P: Probe>(case @ Case { token, keys, .. }: &Case) -> Rv {
    let data = &case.input(3000);
    let (how, secret) = (&case.mechanism(data.len()), &template![CKA_CLASS => CKO_SECRET_KEY]);
    let secret = &secret.clone().with(CKA_KEY_TYPE, CKK_GENERIC_SECRET).with(CKA_VALUE_LEN, 16);
    if case.has(CKF_SIGN) {
        sign::<P>(case, data)?;
    }
    if case.has(CKF_DIGEST) {
        digest::<P>(case)?;
    }
    if case.has(CKF_DECRYPT) {
        encrypt_and_decrypt::<P>(case, data)?;
    }
    if case.has(CKF_WRAP) {
        let (how, secret) = (&case.mechanism(0), &secret.clone().with(CKA_VALUE_LEN, 32));
        let movable = &secret.clone().readable();
        let key =
            P::call("C_GenerateKey", || token.generate_key(CKM_GENERIC_SECRET_KEY_GEN, movable))?;
        let wrapped = P::call("C_WrapKey", || token.wrap(how, keys.public, key))?;
        P::call("C_UnwrapKey", || token.unwrap_key(how, keys.private, &wrapped, secret))?;
    }
    if case.has(CKF_DERIVE) && ![CKM_PUB_KEY_FROM_PRIV_KEY, CKM_HKDF_DATA].contains(&case.row.id) {
        let how = &case.derivation()?;
        let secret = &secret.clone().with(CKA_VALUE_LEN, case.new_key_len(16));
        P::call("C_DeriveKey", || token.derive(how, keys.private, secret))?;
    }
    if case.has(CKF_ENCAPSULATE) {
        let sent = P::call("C_EncapsulateKey", || token.encapsulate(how, keys.public, secret))?;
        P::call("C_DecapsulateKey", || token.decapsulate(how, keys.private, &sent.0, secret))?;
    }
    Ok(())
}

/// Beside the usual recipe, the other curves and the largest lattices.
fn variants(key_type: CK_KEY_TYPE) -> Vec<Template> {
    let curves = MORE_CURVES.iter().filter(|(of, _)| *of == key_type);
    let mut variants = Vec::from_iter(curves.map(|(_, curve)| template![CKA_EC_PARAMS => *curve]));
    variants.push(template![]);
    match key_type {
        CKK_ML_DSA => variants.push(template![CKA_PARAMETER_SET => CKP_ML_DSA_87]),
        CKK_ML_KEM => variants.push(template![CKA_PARAMETER_SET => CKP_ML_KEM_1024]),
        _ => {}
    }
    variants
}
