//! No call with a secret works further down the stack than it wipes. This covers the forms of a
//! key that a search of memory cannot know, such as nonces and transformed polynomials.

use std::hint::black_box;
use std::thread;

use super::*;
use crate::mechanism_table::cases::{
    Case, MORE_CURVES, PRIVATE_USES, PUBLIC_USES, for_each_case, pair_recipe,
};

const WATCHED_BYTES: usize = 256 << 10;

/// The bytes of the frames above the wipe, which are the test's and the entry point's, and the
/// words that the wipes themselves leave. Both are larger in an unoptimised module.
fn allowance() -> (usize, usize) {
    if std::env::var_os("JETON_TEST_OUTPUTS").is_some() { (2 << 10, 8) } else { (12 << 10, 96) }
}

#[inline(never)]
fn clear_below() -> usize {
    let mut area = [0u8; WATCHED_BYTES];
    black_box(&mut area).as_ptr().expose_provenance().next_multiple_of(8)
}

#[track_caller]
fn wiped<T>(name: &str, call: impl FnOnce() -> Rv<T>) -> Rv<T> {
    let (entry_bytes, stray_words) = allowance();
    let bottom = clear_below();
    // A refusal is logged after the wipe.
    let value = call()?;
    let (mut words, mut deepest) = (0, 0);
    for depth in (entry_bytes..WATCHED_BYTES).step_by(8) {
        let place = std::ptr::with_exposed_provenance::<u64>(bottom + WATCHED_BYTES - depth);
        if unsafe { place.read_volatile() } != 0 {
            (words, deepest) = (words + 1, depth);
        }
    }
    assert!(words <= stray_words, "{name} leaves {words} words, down to {deepest} bytes");
    Ok(value)
}

/// The second session has to derive the first one's sealing key.
fn save_and_restore(case @ Case { token, .. }: &Case, encrypting: Handle, signing: Handle) -> Rv {
    let state = match wiped("C_GetOperationState", || token.save_state()) {
        Err(CKR_STATE_UNSAVEABLE) if case.has(CKF_ENCRYPT) || case.row.id == CKM_POLY1305 => {
            return Ok(());
        }
        saved => saved?,
    };
    [token.session, token.slot.open_rw()?].iter().try_for_each(|session| {
        wiped("C_SetOperationState", || session.restore_state(&state, encrypting, signing))
    })
}

fn sign(case @ Case { token, keys, .. }: &Case, data: &[u8]) -> Rv {
    let how = &case.mechanism(data.len());
    token.sign_init(how, keys.private)?;
    let signature = wiped("C_Sign", || token.sign_once(data))?;
    if keys.public == keys.private {
        wiped("C_Verify", || token.verify(how, keys.public, data, &signature))?;
        token.sign_init(how, keys.private)?;
        wiped("C_SignUpdate", || token.sign_update(data))?;
        save_and_restore(case, 0, keys.private)?;
        wiped("C_SignFinal", || token.sign_final())?;
    } else if case.key_type != CKK_SLH_DSA {
        // A thread's first signature also seeds its random generator.
        token.sign_init(how, keys.private)?;
        let first = || wiped("A thread's first C_Sign", || token.sign_once(data));
        thread::scope(|scope| scope.spawn(first).join().unwrap())?;
    }
    if case.has(CKF_MESSAGE_SIGN) && case.key_type != CKK_SLH_DSA {
        token.message_sign_init(how, keys.private)?;
        wiped("C_SignMessage", || token.sign_message(&Params::default(), data))?;
        token.message_sign_final()?;
    }
    Ok(())
}

fn encrypt_and_decrypt(case @ Case { token, keys, .. }: &Case, data: &[u8]) -> Rv {
    let how = &case.mechanism(data.len());
    let encrypted = token.encrypt(how, keys.public, data)?;
    token.decrypt_init(how, keys.private)?;
    wiped("C_Decrypt", || token.decrypt_once(&encrypted))?;
    if keys.public != keys.private {
        return Ok(());
    }
    token.encrypt_init(how, keys.public)?;
    wiped("C_Encrypt", || token.encrypt_once(data))?;
    token.encrypt_init(how, keys.public)?;
    let updated = wiped("C_EncryptUpdate", || token.encrypt_update(data));
    if updated != Err(CKR_MECHANISM_INVALID) {
        updated?;
        save_and_restore(case, keys.public, 0)?;
        wiped("C_EncryptFinal", || token.encrypt_final())?;
        token.decrypt_init(how, keys.private)?;
        wiped("C_DecryptUpdate", || token.decrypt_update(&encrypted))?;
        wiped("C_DecryptFinal", || token.decrypt_final())?;
    }
    if case.has(CKF_MESSAGE_ENCRYPT) {
        let params = &case.message_params(data.len());
        token.message_encrypt_init(case.row.id, keys.public)?;
        wiped("C_EncryptMessage", || token.encrypt_message(params, b"bound", data))?;
        token.message_encrypt_final()?;
    }
    Ok(())
}

fn digest(case @ Case { token, .. }: &Case) -> Rv {
    for is_private in [true, false] {
        let template = &template![CKA_VALUE_LEN => 300, CKA_PRIVATE => is_private].readable();
        let key = token.generate_key(CKM_GENERIC_SECRET_KEY_GEN, template)?;
        token.digest_init(case.row.id)?;
        // The first one derives the sealing key, and the deep wipe for that would hide the rest.
        token.save_state()?;
        let state = wiped("C_GetOperationState with no key", || token.save_state())?;
        wiped("C_SetOperationState with no key", || token.restore_state(&state, 0, 0))?;
        wiped("C_DigestKey", || token.digest_key(key))?;
        save_and_restore(case, 0, 0)?;
        wiped("C_DigestUpdate", || token.digest_update(&[0; 300]))?;
        wiped("C_DigestFinal", || token.digest_final())?;
    }
    Ok(())
}

fn use_secret(case @ Case { token, keys, .. }: &Case) -> Rv {
    let data = &case.input(3000);
    let (how, secret) = (&case.mechanism(data.len()), &template![CKA_CLASS => CKO_SECRET_KEY]);
    let secret = &secret.clone().with(CKA_KEY_TYPE, CKK_GENERIC_SECRET).with(CKA_VALUE_LEN, 16);
    if case.has(CKF_SIGN) {
        sign(case, data)?;
    }
    if case.has(CKF_DIGEST) {
        digest(case)?;
    }
    if case.has(CKF_DECRYPT) {
        encrypt_and_decrypt(case, data)?;
    }
    if case.has(CKF_WRAP) {
        let (how, secret) = (&case.mechanism(0), &secret.clone().with(CKA_VALUE_LEN, 32));
        let movable = &secret.clone().readable();
        let key =
            wiped("C_GenerateKey", || token.generate_key(CKM_GENERIC_SECRET_KEY_GEN, movable))?;
        let wrapped = wiped("C_WrapKey", || token.wrap(how, keys.public, key))?;
        wiped("C_UnwrapKey", || token.unwrap_key(how, keys.private, &wrapped, secret))?;
    }
    if case.has(CKF_DERIVE) && ![CKM_PUB_KEY_FROM_PRIV_KEY, CKM_HKDF_DATA].contains(&case.row.id) {
        let how = &case.derivation()?;
        wiped("C_DeriveKey", || token.derive(how, keys.private, secret))?;
    }
    if case.has(CKF_ENCAPSULATE) {
        let sent = wiped("C_EncapsulateKey", || token.encapsulate(how, keys.public, secret))?;
        wiped("C_DecapsulateKey", || token.decapsulate(how, keys.private, &sent.0, secret))?;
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

#[test]
fn no_call_works_deeper_than_it_wipes() {
    let generated = std::cell::RefCell::new(BTreeMap::new());
    for_each_case(|case| {
        let Some((generator, recipe)) = pair_recipe(case.key_type) else {
            return use_secret(case);
        };
        let generate = |variant| {
            let public = recipe.clone().and(&variant).allowing(PUBLIC_USES);
            let private = template![].allowing(PRIVATE_USES);
            wiped("C_GenerateKeyPair", || case.token.generate_pair(generator, &public, &private))
        };
        let mut generated = generated.borrow_mut();
        let pairs = generated.entry(case.key_type).or_insert_with(|| {
            variants(case.key_type).into_iter().map(generate).collect::<Rv<Vec<_>>>().unwrap()
        });
        pairs.iter().try_for_each(|&keys| use_secret(&Case { keys, ..*case }))
    });
}
