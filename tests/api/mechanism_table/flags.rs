//! Each flag that a mechanism has is true, and so is each that it lacks.

use super::cases::{Case, for_each_case, pair_recipe, secret_len, tls_params};
use super::dh_parameters::generates_a_group;
use super::dsa_parameters::generates_a_dsa_group;
use crate::support::*;

type Check = fn(&Case) -> Rv;

/// Flags that come together, and what shows that they work.
pub const CHECKS: &[(CK_FLAGS, Check)] = &[
    (CKF_DIGEST, digests),
    (CKF_ENCRYPT | CKF_DECRYPT, encrypts),
    (CKF_SIGN | CKF_VERIFY, signs),
    (CKF_SIGN_RECOVER | CKF_VERIFY_RECOVER, recovers),
    (CKF_GENERATE, generates),
    (CKF_GENERATE_KEY_PAIR, generates_pairs),
    (CKF_WRAP | CKF_UNWRAP, wraps),
    (CKF_DERIVE, derives),
    (CKF_ENCAPSULATE | CKF_DECAPSULATE, encapsulates),
    (CKF_MESSAGE_ENCRYPT | CKF_MESSAGE_DECRYPT, encrypts_messages),
    (CKF_MESSAGE_SIGN | CKF_MESSAGE_VERIFY, signs_messages),
];

const QUALIFIERS: &[(CK_FLAGS, Check)] = &[
    (CKF_MULTI_MESSAGE, takes_messages_in_parts),
    (CKF_EC_F_P | CKF_EC_OID, |case| takes_curve(case, &pair_recipe(case.key_type).unwrap().1)),
    (CKF_EC_CURVENAME, takes_curve_names),
    (CKF_EC_COMPRESS, |case| takes_point(case, true)),
    (CKF_EC_UNCOMPRESS, |case| takes_point(case, false)),
];

#[test]
fn each_flag_of_each_mechanism_is_true() {
    for_each_case(|case| {
        let mut unproved = case.flags;
        for (flags, check) in CHECKS.iter().chain(QUALIFIERS) {
            if case.flags & flags == *flags {
                check(case)?;
                unproved &= !flags;
            }
        }
        assert_eq!(unproved, 0, "nothing here checks these flags");
        Ok(())
    });
}

#[test]
fn a_mechanism_refuses_each_function_that_it_has_no_flag_for() {
    for_each_case(|case| {
        // GnuTLS 3.7 generates Edwards keys with the signature's mechanism.
        let tolerated = if case.row.id == CKM_EDDSA { CKF_GENERATE_KEY_PAIR } else { 0 };
        for (_, check) in CHECKS.iter().filter(|(flags, _)| (case.flags | tolerated) & flags == 0) {
            check(case).fails(CKR_MECHANISM_INVALID);
        }
        Ok(())
    });
}

fn altered(bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    *bytes.last_mut().unwrap() ^= 1;
    bytes
}

fn new_key() -> Template {
    template![CKA_CLASS => CKO_SECRET_KEY, CKA_KEY_TYPE => CKK_GENERIC_SECRET, CKA_VALUE_LEN => 16]
        .readable()
}

fn digests(case: &Case) -> Rv {
    let data = case.input(50);
    let digest = case.token.digest(case.mechanism(0), &data)?;
    assert_ne!(digest, case.token.digest(case.mechanism(0), &altered(&data))?);
    Ok(())
}

fn encrypts(case @ Case { token, keys, .. }: &Case) -> Rv {
    let data = case.input(50);
    let mechanism = case.mechanism(data.len());
    let ciphertext = token.encrypt(&mechanism, keys.public, &data)?;
    assert!(!contains(&ciphertext, &data));
    assert_eq!(token.decrypt(&mechanism, keys.private, &ciphertext)?, data);
    Ok(())
}

fn signs(case @ Case { token, keys, .. }: &Case) -> Rv {
    let (mechanism, data) = (case.mechanism(0), case.input(50));
    let signature = token.sign(&mechanism, keys.private, &data)?;
    token.verify(&mechanism, keys.public, &data, &signature)?;
    token.verify(&mechanism, keys.public, &altered(&data), &signature).fails(CKR_SIGNATURE_INVALID);
    token.verify_signature_init(&mechanism, keys.public, &signature)?;
    token.verify_signature_once(&data)
}

fn recovers(case @ Case { token, keys, .. }: &Case) -> Rv {
    let data = case.input(50);
    token.sign_recover_init(case.mechanism(0), keys.private)?;
    let signature = token.sign_recover_once(&data)?;
    token.verify_recover_init(case.mechanism(0), keys.public)?;
    assert_eq!(token.verify_recover_once(&signature)?, data);
    Ok(())
}

fn generates(case @ Case { token, .. }: &Case) -> Rv {
    if case.row.id == CKM_DH_PKCS_PARAMETER_GEN {
        return generates_a_group(case);
    }
    if case.row.id == CKM_DSA_PARAMETER_GEN {
        return generates_a_dsa_group(case);
    }
    let count = case.new_key_len(secret_len(case.key_type));
    let template = template![CKA_KEY_TYPE => case.key_type, CKA_VALUE_LEN => count].readable();
    let key = token.generate_key(case.mechanism(0), &template)?;
    assert_eq!(token.get(key, CKA_VALUE)?.len(), count);
    assert_eq!(token.get_ulong(key, CKA_KEY_GEN_MECHANISM)?, case.row.id);
    Ok(())
}

fn generates_pairs(case @ Case { token, .. }: &Case) -> Rv {
    let public = pair_recipe(case.key_type).unwrap_or_default().1;
    let pair = token.generate_pair(case.row.id, &public, &template![])?;
    assert_eq!(token.get_ulong(pair.private, CKA_KEY_TYPE)?, case.key_type);
    assert_eq!(token.get_ulong(pair.public, CKA_KEY_GEN_MECHANISM)?, case.row.id);
    Ok(())
}

fn wraps(case @ Case { token, keys, .. }: &Case) -> Rv {
    let value = seeded_bytes(3, 21);
    let key = token.create(&secret_key(CKK_GENERIC_SECRET, &value).readable())?;
    let template = new_key().with(CKA_VALUE_LEN, value.len());
    let wrapped = token.wrap(case.mechanism(0), keys.public, key)?;
    assert!(!contains(&wrapped, &value));
    let unwrapped = token.unwrap_key(case.mechanism(0), keys.private, &wrapped, &template)?;
    assert_eq!(token.get(unwrapped, CKA_VALUE)?, value);

    if case.has(CKF_MESSAGE_ENCRYPT) {
        let how = Mechanism { type_: case.row.id, params: case.message_params(0) };
        let wrapped = token.wrap_authenticated(&how, keys.public, key, b"bound")?;
        let unwrap = |aad| token.unwrap_authenticated(&how, keys.private, &wrapped, &template, aad);
        assert_eq!(token.get(unwrap(b"bound")?, CKA_VALUE)?, value);
        unwrap(b"other").fails(CKR_WRAPPED_KEY_INVALID);
    }
    Ok(())
}

fn derives(case @ Case { token, keys, .. }: &Case) -> Rv {
    let (template, result) = match case.row.id {
        CKM_PUB_KEY_FROM_PRIV_KEY => (template![], CKA_EC_POINT),
        CKM_HKDF_DATA => (template![CKA_CLASS => CKO_DATA, CKA_VALUE_LEN => 16], CKA_VALUE),
        _ => (new_key().with(CKA_VALUE_LEN, case.new_key_len(16)), CKA_VALUE),
    };
    let derive = || {
        let how = case.derivation()?;
        let mut key = token.derive(&how, keys.private, &template)?;
        if case.row.name.starts_with("CKM_TLS12_KEY_") {
            key = tls_params::returned(&how.params).hServerKey;
        }
        token.get(key, result)
    };
    let first = derive()?;
    assert!(first.iter().any(|byte| *byte != 0));
    assert_eq!(first, derive()?);
    Ok(())
}

fn encapsulates(case @ Case { token, keys, .. }: &Case) -> Rv {
    let (ciphertext, ours) = token.encapsulate(case.mechanism(0), keys.public, &new_key())?;
    let theirs = token.decapsulate(case.mechanism(0), keys.private, &ciphertext, &new_key())?;
    assert_eq!(token.get(ours, CKA_VALUE)?, token.get(theirs, CKA_VALUE)?);
    Ok(())
}

fn encrypts_messages(case @ Case { token, keys, .. }: &Case) -> Rv {
    token.message_encrypt_init(case.row.id, keys.public)?;
    token.message_decrypt_init(case.row.id, keys.private)?;
    for data in [case.input(50), case.input(0)] {
        let params = case.message_params(data.len());
        let ciphertext = token.encrypt_message(&params, b"bound", &data)?;
        token.decrypt_message(&params, b"other", &ciphertext).fails(CKR_AEAD_DECRYPT_FAILED);
        assert_eq!(token.decrypt_message(&params, b"bound", &ciphertext)?, data);
    }
    token.message_encrypt_final()?;
    token.message_decrypt_final()
}

fn signs_messages(case @ Case { token, keys, .. }: &Case) -> Rv {
    token.message_sign_init(case.mechanism(0), keys.private)?;
    token.message_verify_init(case.mechanism(0), keys.public)?;
    let data = case.input(50);
    for params in [case.message_params(0), Params::default()] {
        let signature = token.sign_message(&params, &data)?;
        token.verify_message(&params, &altered(&data), &signature).fails(CKR_SIGNATURE_INVALID);
        token.verify_message(&params, &data, &signature)?;
        token.verify(case.mechanism(0), keys.public, &data, &signature)?;
    }
    token.message_sign_final()?;
    token.message_verify_final()
}

fn takes_messages_in_parts(case @ Case { token, keys, .. }: &Case) -> Rv {
    let data = case.input(50);
    let (first, second) = data.split_at(19);
    let params = &case.message_params(data.len());
    if case.has(CKF_MESSAGE_ENCRYPT) {
        token.message_encrypt_init(case.row.id, keys.public)?;
        token.message_decrypt_init(case.row.id, keys.private)?;
        token.encrypt_message_begin(params, b"bound")?;
        let mut ciphertext = token.encrypt_message_next(params, first, false)?;
        ciphertext.extend(token.encrypt_message_next(params, second, true)?);
        assert_eq!(token.decrypt_message(params, b"bound", &ciphertext)?, data);
        token.decrypt_message_begin(params, b"bound")?;
        assert!(token.decrypt_message_next(params, &ciphertext[..7], false)?.is_empty());
        assert_eq!(token.decrypt_message_next(params, &ciphertext[7..], true)?, data);
        token.message_encrypt_final()?;
        return token.message_decrypt_final();
    }
    token.message_sign_init(case.mechanism(0), keys.private)?;
    token.message_verify_init(case.mechanism(0), keys.public)?;
    token.sign_message_begin(params)?;
    token.sign_message_next(params, first)?;
    let signature = token.sign_message_last(params, second)?;
    token.verify_message(params, &data, &signature)?;
    token.verify_message_begin(params)?;
    token.verify_message_next(params, first)?;
    token.verify_message_last(params, second, &signature)?;
    token.message_sign_final()?;
    token.message_verify_final()
}

fn takes_curve(Case { token, key_type, .. }: &Case, public: &Template) -> Rv {
    let pair = token.generate_pair(pair_recipe(*key_type).unwrap().0, public, &template![])?;
    assert!(!token.get(pair.public, CKA_EC_POINT)?.is_empty());
    Ok(())
}

fn takes_curve_names(case: &Case) -> Rv {
    let name: &[u8] = match case.key_type {
        CKK_EC => b"\x13\x0aprime256v1",
        CKK_EC_EDWARDS => b"\x13\x0cedwards25519",
        _ => b"\x13\x0acurve25519",
    };
    takes_curve(case, &template![CKA_EC_PARAMS => name])
}

/// Edwards and Montgomery points have only their compressed form.
fn takes_point(Case { token, keys, key_type, .. }: &Case, compressed: bool) -> Rv {
    let mut point = token.get(keys.public, CKA_EC_POINT)?;
    if compressed && *key_type == CKK_EC {
        point = [&[4, 33, 2 + (point[66] & 1)], &point[3..35]].concat();
    }
    let imported = token.create(&template![
        CKA_CLASS => CKO_PUBLIC_KEY,
        CKA_KEY_TYPE => *key_type,
        CKA_EC_PARAMS => token.get(keys.public, CKA_EC_PARAMS)?,
        CKA_EC_POINT => point,
    ])?;
    let info = |key| token.get(key, CKA_PUBLIC_KEY_INFO);
    assert_eq!(info(imported)?, info(keys.public)?);
    Ok(())
}
