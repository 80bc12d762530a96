//! RSA below 1024 bits and P-192, which need the setting `legacy_mechanisms`.

use super::rsa_keys::public_key;
use super::*;

const LEGACY: &str = "legacy_mechanisms = true";
const P192: &[u8] = b"\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x01";

fn p192_pair(token: Token, both: &Template) -> Rv<KeyPair> {
    token.generate_pair(CKM_EC_KEY_PAIR_GEN, &template![CKA_EC_PARAMS => P192].and(both), both)
}

#[track_caller]
fn names_the_setting(outcome: impl Outcome, code: CK_RV) {
    outcome.fails(code);
    assert!(module_log().lines().last().unwrap().contains("legacy_mechanisms"));
}

#[test]
fn without_the_setting_none_is_made() {
    with_token(|token| {
        let none = template![];
        names_the_setting(token.rsa_pair(1023, &none), CKR_ATTRIBUTE_VALUE_INVALID);
        let small = public_key().with(CKA_MODULUS, [0xff; 64]);
        names_the_setting(token.create(&small), CKR_ATTRIBUTE_VALUE_INVALID);
        names_the_setting(p192_pair(token, &none), CKR_CURVE_NOT_SUPPORTED);
        assert_eq!(token.slot.mechanism_info(CKM_RSA_PKCS)?.ulMinKeySize, 1024);
        assert_eq!(token.slot.mechanism_info(CKM_ECDSA)?.ulMinKeySize, 224);
        Ok(())
    });
}

#[test]
fn the_least_listed_size_is_the_least_that_signs() {
    Setup::new().setting(LEGACY).with_token(|token| {
        let none = template![];
        let pss = |id, hash| Mechanism::pss(id, hash, CKG_MGF1_SHA256, 0);
        for (how, least) in [
            (CKM_RSA_PKCS.into(), 512),
            (CKM_SHA256_RSA_PKCS.into(), 512),
            (CKM_SHA384_RSA_PKCS.into(), 617),
            (CKM_SHA3_384_RSA_PKCS.into(), 617),
            (CKM_SHA512_RSA_PKCS.into(), 745),
            (CKM_SHA3_512_RSA_PKCS.into(), 745),
            (pss(CKM_SHA384_RSA_PKCS_PSS, CKM_SHA384), 512),
            (pss(CKM_SHA512_RSA_PKCS_PSS, CKM_SHA512), 522),
            (pss(CKM_SHA3_512_RSA_PKCS_PSS, CKM_SHA3_512), 522),
        ] {
            assert_eq!(token.slot.mechanism_info(how.raw().mechanism)?.ulMinKeySize, least);
            let pair = token.rsa_pair(least as usize, &none)?;
            token.verify(&how, pair.public, b"data", &token.sign(&how, pair.private, b"data")?)?;
            if least > 512 {
                let smaller = token.rsa_pair(least as usize - 1, &none)?;
                token.sign_init(&how, smaller.private).fails(CKR_KEY_SIZE_RANGE);
            }
        }
        token.rsa_pair(511, &none).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        Ok(())
    });
}

#[test]
fn a_hash_in_the_parameters_must_fit_the_key() {
    Setup::new().setting(LEGACY).with_token(|token| {
        let pair = token.rsa_pair(512, &template![])?;
        let pss = Mechanism::pss(CKM_RSA_PKCS_PSS, CKM_SHA512, CKG_MGF1_SHA512, 0);
        token.sign_init(&pss, pair.private).fails(CKR_KEY_SIZE_RANGE);
        let oaep = |hash| Mechanism::oaep(hash, CKG_MGF1_SHA1, b"");
        token.encrypt_init(oaep(CKM_SHA256), pair.public).fails(CKR_KEY_SIZE_RANGE);
        let ciphertext = token.encrypt(oaep(CKM_SHA_1), pair.public, b"data")?;
        assert_eq!(token.decrypt(oaep(CKM_SHA_1), pair.private, &ciphertext)?, b"data");
        Ok(())
    });
}

#[test]
fn p192_signs_and_agrees() {
    Setup::new().setting(LEGACY).with_token(|token| {
        for id in [CKM_EC_KEY_PAIR_GEN, CKM_ECDSA_SHA256, CKM_ECDH1_DERIVE] {
            assert_eq!(token.slot.mechanism_info(id)?.ulMinKeySize, 192);
        }
        let (ours, theirs) = (p192_pair(token, &template![])?, p192_pair(token, &template![])?);
        let signature = token.sign(CKM_ECDSA_SHA256, ours.private, b"data")?;
        assert_eq!(signature.len(), 48);
        token.verify(CKM_ECDSA_SHA256, ours.public, b"data", &signature)?;
        token
            .verify(CKM_ECDSA_SHA256, theirs.public, b"data", &signature)
            .fails(CKR_SIGNATURE_INVALID);

        let agree = |key, peer: &[u8]| {
            let how = Mechanism::ecdh(CKD_NULL, &[], peer);
            token.get(token.derive(&how, key, &generic_secret())?, CKA_VALUE)
        };
        let point = token.get(theirs.public, CKA_EC_POINT)?;
        let shared = agree(theirs.private, &token.get(ours.public, CKA_EC_POINT)?)?;
        assert_eq!(agree(ours.private, &point)?, shared);
        agree(ours.private, &altered(&point)).fails(CKR_MECHANISM_PARAM_INVALID);

        let public = template![CKA_EC_PARAMS => P192, CKA_ENCAPSULATE => true];
        let pair = token.generate_pair(
            CKM_EC_KEY_PAIR_GEN,
            &public,
            &template![CKA_DECAPSULATE => true],
        )?;
        let (secret, point) =
            exchange(*token, Mechanism::ecdh(CKD_NULL, &[], &[]), &pair, &generic_secret())?;
        assert_eq!((secret.len(), point.len()), (24, 49));
        Ok(())
    });
}

#[test]
fn stored_keys_are_listed_but_not_used_once_the_setting_is_off() {
    with_token(|token| {
        configure(LEGACY);
        let token = token.reopen();
        let stored = template![CKA_TOKEN => true];
        let rsa = token.rsa_pair(512, &stored)?.private;
        let ec = p192_pair(token, &stored)?.private;
        token.sign(CKM_RSA_PKCS, rsa, b"data")?;
        token.sign(CKM_ECDSA, ec, b"data")?;

        configure("legacy_mechanisms = false");
        let token = token.reopen();
        for (key_type, how) in [(CKK_RSA, CKM_RSA_PKCS), (CKK_EC, CKM_ECDSA)] {
            let key =
                token.find_one(&template![CKA_CLASS => CKO_PRIVATE_KEY, CKA_KEY_TYPE => key_type]);
            assert!(!token.get(key, CKA_PUBLIC_KEY_INFO)?.is_empty());
            names_the_setting(token.sign_init(how, key), CKR_KEY_SIZE_RANGE);
            token.destroy(key)?;
        }
        Ok(())
    });
}
