//! The defaults, history, computed attributes and secrets of keys.

use super::*;

const X25519: &[u8] = b"\x06\x03\x2b\x65\x6e";
const RSA_SECRETS: &[CK_ATTRIBUTE_TYPE] = &[
    CKA_PRIVATE_EXPONENT,
    CKA_PRIME_1,
    CKA_PRIME_2,
    CKA_EXPONENT_1,
    CKA_EXPONENT_2,
    CKA_COEFFICIENT,
];

/// The generator, public template and secret attributes of each type of pair.
fn pair_types() -> Vec<(CK_MECHANISM_TYPE, Template, &'static [CK_ATTRIBUTE_TYPE])> {
    let curve = |name| template![CKA_EC_PARAMS => name];
    let set = |id| template![CKA_PARAMETER_SET => id];
    // The second Oakley group, from RFC 2409.
    let prime = unhex(
        "FFFFFFFFFFFFFFFFC90FDAA22168C234C4C6628B80DC1CD129024E088A67CC74020BBEA63B139B22514A0879
         8E3404DDEF9519B3CD3A431B302B0A6DF25F14374FE1356D6D51C245E485B576625E7EC6F44C42E9A637ED6B
         0BFF5CB6F406B7EDEE386BFB5A899FA5AE9F24117C4B1FE649286651ECE65381FFFFFFFFFFFFFFFF",
    );
    vec![
        (CKM_RSA_PKCS_KEY_PAIR_GEN, template![CKA_MODULUS_BITS => 1024], RSA_SECRETS),
        (CKM_EC_KEY_PAIR_GEN, curve(P256), &[CKA_VALUE]),
        (CKM_EC_EDWARDS_KEY_PAIR_GEN, curve(ED25519), &[CKA_VALUE]),
        (CKM_EC_MONTGOMERY_KEY_PAIR_GEN, curve(X25519), &[CKA_VALUE]),
        (CKM_DH_PKCS_KEY_PAIR_GEN, template![CKA_PRIME => prime, CKA_BASE => [2]], &[CKA_VALUE]),
        (CKM_ML_KEM_KEY_PAIR_GEN, set(CKP_ML_KEM_512), &[CKA_VALUE, CKA_SEED]),
        (CKM_ML_DSA_KEY_PAIR_GEN, set(CKP_ML_DSA_44), &[CKA_VALUE, CKA_SEED]),
        (CKM_SLH_DSA_KEY_PAIR_GEN, set(CKP_SLH_DSA_SHA2_128F), &[CKA_VALUE]),
    ]
}

#[test]
fn every_type_of_key_hides_its_secrets() {
    with_token(|token| {
        let mut stored = Vec::new();
        let mut check = |key, secrets: &'static [CK_ATTRIBUTE_TYPE]| -> Rv {
            for protection in
                [template![CKA_SENSITIVE => true], template![CKA_EXTRACTABLE => false]]
            {
                for on_token in [false, true] {
                    let hidden = token.copy(key, &protection.clone().with(CKA_TOKEN, on_token))?;
                    for &secret in secrets {
                        assert!(!token.get(key, secret)?.is_empty());
                        token.get(hidden, secret).fails(CKR_ATTRIBUTE_SENSITIVE);
                    }
                    if on_token {
                        stored.push((token.get(hidden, CKA_UNIQUE_ID)?, secrets));
                    }
                }
            }
            Ok(())
        };
        for (mechanism, public, secrets) in pair_types() {
            let pair = token.generate_pair(mechanism, &public, &template![].readable())?;
            check(pair.private, secrets)?;
        }
        for kind in jeton::object::key::secret::KINDS {
            // Each byte has odd parity, for DES, and the halves differ, for XTS.
            let value = [[1; 16], [2; 16]].concat()[..kind.fixed_len.unwrap_or(32)].to_vec();
            check(token.create(&secret_key(kind.key_type, &value).readable())?, &[CKA_VALUE])?;
        }
        let token = token.reopen();
        for (id, secrets) in stored {
            let key = token.find_one(&template![CKA_UNIQUE_ID => id]);
            secrets
                .iter()
                .for_each(|&secret| token.get(key, secret).fails(CKR_ATTRIBUTE_SENSITIVE));
        }
        Ok(())
    });
}

#[test]
fn a_pair_from_empty_templates_is_protected_and_knows_its_public_key() {
    with_token(|token| {
        for (mechanism, public, _) in pair_types() {
            let pair = token.generate_pair(mechanism, &public, &template![])?;
            let both = template![
                CKA_LOCAL => true, CKA_KEY_GEN_MECHANISM => mechanism, CKA_TOKEN => false,
                CKA_ID => "", CKA_SUBJECT => "",
            ];
            assert_has(*token, pair.public, &both.clone().with(CKA_PRIVATE, false));
            let private = both
                .allowing(&[
                    CKA_PRIVATE,
                    CKA_SENSITIVE,
                    CKA_ALWAYS_SENSITIVE,
                    CKA_NEVER_EXTRACTABLE,
                ])
                .and(&template![CKA_EXTRACTABLE => false, CKA_ALWAYS_AUTHENTICATE => false]);
            assert_has(*token, pair.private, &private);
            let has_use = |usage| token.get_bool(pair.private, usage).unwrap();
            assert!([CKA_SIGN, CKA_DERIVE, CKA_DECAPSULATE].into_iter().any(has_use));

            let info = token.get(pair.public, CKA_PUBLIC_KEY_INFO)?;
            assert_eq!(info[0], 0x30);
            assert_eq!(token.get(pair.private, CKA_PUBLIC_KEY_INFO)?, info);
        }
        Ok(())
    });
}

#[test]
fn an_imported_key_has_no_history_and_gets_its_computed_attributes() {
    with_token(|token| {
        let protected = aes().with(CKA_SENSITIVE, true).with(CKA_EXTRACTABLE, false);
        let expected = template![
            CKA_LOCAL => false, CKA_ALWAYS_SENSITIVE => false, CKA_NEVER_EXTRACTABLE => false,
            CKA_KEY_GEN_MECHANISM => CK_UNAVAILABLE_INFORMATION, CKA_VALUE_LEN => 16,
        ];
        assert_has(*token, token.create(&protected)?, &expected);

        let generated = token.rsa_pair(1024, &template![])?.public;
        let imported = token.create(&template![
            CKA_CLASS => CKO_PUBLIC_KEY, CKA_KEY_TYPE => CKK_RSA,
            CKA_MODULUS => token.get(generated, CKA_MODULUS)?, CKA_PUBLIC_EXPONENT => [1, 0, 1],
        ])?;
        let info = token.get(generated, CKA_PUBLIC_KEY_INFO)?;
        let computed = template![CKA_MODULUS_BITS => 1024, CKA_PUBLIC_KEY_INFO => info];
        assert_has(*token, imported, &computed.with(CKA_LOCAL, false));
        Ok(())
    });
}

#[test]
fn only_a_plain_session_secret_is_extractable_by_default() {
    with_token(|token| {
        assert_eq!(token.get(token.create(&aes())?, CKA_VALUE)?, [7; 16]);
        for flag in [CKA_TOKEN, CKA_SENSITIVE] {
            assert!(!token.get_bool(token.create(&aes().with(flag, true))?, CKA_EXTRACTABLE)?);
        }
        Ok(())
    });
}

#[test]
fn a_check_value_is_computed_verified_or_withheld() {
    with_token(|token| {
        let key = token.create(&aes())?;
        let expected = &token.encrypt(CKM_AES_ECB, key, &[0; 16])?[..3];
        assert_eq!(token.get(key, CKA_CHECK_VALUE)?, expected);
        token.create(&aes().with(CKA_CHECK_VALUE, expected))?;
        token.create(&aes().with(CKA_CHECK_VALUE, "abc")).fails(CKR_ATTRIBUTE_VALUE_INVALID);

        let none = template![CKA_CHECK_VALUE => ""];
        assert_has(*token, token.create(&aes().and(&none))?, &none);
        token.set(key, &none)?;
        assert_has(*token, key, &none);
        Ok(())
    });
}

#[test]
fn a_given_public_key_info_must_be_the_keys_own() {
    with_token(|token| {
        let import = |value: [u8; 32], extra: &Template| {
            let key = template![
                CKA_CLASS => CKO_PRIVATE_KEY, CKA_KEY_TYPE => CKK_EC_EDWARDS,
                CKA_EC_PARAMS => ED25519, CKA_VALUE => value,
            ];
            token.create(&key.and(extra))
        };
        let key = import([1; 32], &template![])?;
        let info = template![CKA_PUBLIC_KEY_INFO => token.get(key, CKA_PUBLIC_KEY_INFO)?];
        import([1; 32], &info)?;
        token.set(key, &info)?;
        assert_has(*token, import([1; 32], &template![CKA_PUBLIC_KEY_INFO => ""])?, &info);

        import([2; 32], &info).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        let other = import([2; 32], &template![])?;
        token.set(other, &info).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        token.copy(other, &info).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        Ok(())
    });
}

#[test]
fn always_authenticate_cannot_be_shed() {
    with_token(|token| {
        let always = template![CKA_ALWAYS_AUTHENTICATE => true];
        token.p256_pair(&always.clone().with(CKA_PRIVATE, false)).fails(CKR_TEMPLATE_INCONSISTENT);
        let key = token.p256_pair(&always)?.private;
        let never = template![CKA_ALWAYS_AUTHENTICATE => false];
        token.set(key, &never).fails(CKR_ATTRIBUTE_READ_ONLY);
        token.copy(key, &never).fails(CKR_ATTRIBUTE_READ_ONLY);
        token.copy(key, &template![CKA_PRIVATE => false]).fails(CKR_TEMPLATE_INCONSISTENT);
        Ok(())
    });
}
