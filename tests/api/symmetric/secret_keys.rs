//! The lengths, parity and check values of secret keys.

use super::*;

#[test]
fn each_type_has_only_its_own_lengths() {
    with_token(|token| {
        for (key_type, generator, good, bad) in [
            (CKK_AES, CKM_AES_KEY_GEN, 24, 20),
            (CKK_AES_XTS, CKM_AES_XTS_KEY_GEN, 64, 48),
            (CKK_GENERIC_SECRET, CKM_GENERIC_SECRET_KEY_GEN, 1, 0),
            (CKK_SHA256_HMAC, CKM_SHA256_KEY_GEN, 64 << 10, (64 << 10) + 1),
        ] {
            let key = token.create(&secret_key(key_type, &vec![1; good]))?;
            assert_eq!(token.get_ulong(key, CKA_VALUE_LEN)?, good as CK_ULONG);
            token.create(&secret_key(key_type, &vec![1; bad])).fails(CKR_ATTRIBUTE_VALUE_INVALID);
            let generate = |template| token.generate_key(generator, &template);
            generate(template![CKA_VALUE_LEN => good])?;
            generate(template![CKA_VALUE_LEN => bad]).fails(CKR_ATTRIBUTE_VALUE_INVALID);
            generate(template![]).fails(CKR_TEMPLATE_INCOMPLETE);
        }
        let mismatched = secret_key(CKK_AES, &[1; 16]).with(CKA_VALUE_LEN, 32);
        token.create(&mismatched).fails(CKR_TEMPLATE_INCONSISTENT);
        Ok(())
    });
}

#[test]
fn des_keys_have_odd_parity() {
    Setup::new().setting("legacy_mechanisms = true").with_token(|token| {
        token.create(&secret_key(CKK_DES2, &[3; 16])).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        let generated = token.generate_key(CKM_DES3_KEY_GEN, &template![].readable())?;
        let base = token.create(&secret_key(CKK_GENERIC_SECRET, b"base").with(CKA_DERIVE, true))?;
        let des3 = template![CKA_CLASS => CKO_SECRET_KEY, CKA_KEY_TYPE => CKK_DES3].readable();
        for key in [generated, token.derive(CKM_SHA256_KEY_DERIVATION, base, &des3)?] {
            let value = token.get(key, CKA_VALUE)?;
            assert_eq!(value.len(), 24);
            assert!(value.iter().all(|byte| byte.count_ones() % 2 == 1));
        }
        Ok(())
    });
}

#[test]
fn the_check_value_is_computed_checked_or_left_out() {
    with_token(|token| {
        let check_value = |template| token.get(token.create(&template)?, CKA_CHECK_VALUE);
        let aes = secret_key(CKK_AES, &[0; 16]);
        // The hash key of the GCM specification's first test case, and SHA-1 of "abc".
        assert_eq!(check_value(aes.clone())?, unhex("66e94b"));
        assert_eq!(check_value(secret_key(CKK_GENERIC_SECRET, b"abc"))?, unhex("a9993e"));
        check_value(aes.clone().with(CKA_CHECK_VALUE, unhex("66e94b")))?;
        check_value(aes.clone().with(CKA_CHECK_VALUE, [0; 3])).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        assert!(check_value(aes.with(CKA_CHECK_VALUE, ""))?.is_empty());
        Ok(())
    });
}

#[test]
fn unwrapping_drops_filling_but_never_more() {
    with_token(|token| {
        let (with, value) = (wrapping_key(token, CKK_AES, &[1; 16]), seeded_bytes(1, 20));
        let key = token.create(&secret_key(CKK_GENERIC_SECRET, &value).readable())?;
        let generic = template![CKA_CLASS => CKO_SECRET_KEY, CKA_KEY_TYPE => CKK_GENERIC_SECRET];
        for (how, too_short, too_long) in
            [(CKM_AES_ECB, 16, 33), (CKM_AES_KEY_WRAP, 16, 25), (CKM_AES_KEY_WRAP_KWP, 19, 21)]
        {
            let wrapped = token.wrap(how, with, key)?;
            let unwrap = |count: usize| {
                let template = generic.clone().with(CKA_VALUE_LEN, count).readable();
                token.unwrap_key(how, with, &wrapped, &template)
            };
            assert_eq!(token.get(unwrap(20)?, CKA_VALUE)?, value);
            unwrap(too_short).fails(CKR_WRAPPED_KEY_LEN_RANGE);
            unwrap(too_long).fails(CKR_WRAPPED_KEY_LEN_RANGE);
        }
        Ok(())
    });
}

#[test]
fn the_key_type_implies_the_class_of_an_unwrapped_key() {
    with_token(|token| {
        let with = wrapping_key(token, CKK_AES, &[1; 16]);
        let secret = token.create(&secret_key(CKK_AES, &[2; 16]).readable())?;
        let private = token.p256_pair(&template![CKA_EXTRACTABLE => true])?.private;
        for (key, key_type, class) in
            [(secret, CKK_AES, CKO_SECRET_KEY), (private, CKK_EC, CKO_PRIVATE_KEY)]
        {
            let wrapped = token.wrap(CKM_AES_KEY_WRAP_KWP, with, key)?;
            let template = template![CKA_KEY_TYPE => key_type];
            let copy = token.unwrap_key(CKM_AES_KEY_WRAP_KWP, with, &wrapped, &template)?;
            assert_eq!(token.get_ulong(copy, CKA_CLASS)?, class);
        }
        Ok(())
    });
}

fn zero_filling_modes() -> [Mechanism; 2] {
    [CKM_AES_ECB.into(), Mechanism::bytes(CKM_AES_CBC, &[3; 16])]
}

/// Wraps a key, and unwraps it with its type and `more`.
fn pass_on(
    token: Token,
    how: &Mechanism,
    key_type: CK_KEY_TYPE,
    value: &[u8],
    more: Template,
) -> Rv<Handle> {
    let with = wrapping_key(token, CKK_AES, &[1; 16]);
    let wrapped = token.wrap(how, with, token.create(&secret_key(key_type, value))?)?;
    token.unwrap_key(how, with, &wrapped, &more.with(CKA_KEY_TYPE, key_type))
}

#[test]
fn filling_does_not_pass_for_a_part_of_the_key() {
    with_token(|token| {
        for how in zero_filling_modes() {
            for (key_type, count) in [
                (CKK_AES, 24),
                (CKK_SHA256_HMAC, 65),
                (CKK_SHA512_HMAC, 136),
                (CKK_SHA3_512_HMAC, 72),
                (CKK_GENERIC_SECRET, 200),
                (CKK_HKDF, 200),
            ] {
                let value = vec![7; count];
                let unwrap = |more| pass_on(token, &how, key_type, &value, more);
                unwrap(template![]).fails(CKR_TEMPLATE_INCOMPLETE);
                let key = unwrap(template![CKA_VALUE_LEN => count])?;
                assert_eq!(token.get(key, CKA_VALUE)?, value);
            }
        }
        Ok(())
    });
}

#[test]
fn a_key_that_ends_in_zeros_of_its_own_unwraps_whole() {
    with_token(|token| {
        let survives = |how: &Mechanism, key_type, count: usize, zeros: usize, more| {
            let value = [vec![7; count - zeros], vec![0; zeros]].concat();
            assert_eq!(token.get(pass_on(token, how, key_type, &value, more)?, CKA_VALUE)?, value);
            Rv::Ok(())
        };
        for how in zero_filling_modes() {
            survives(&how, CKK_AES, 32, 7, template![])?;
            survives(&how, CKK_AES, 32, 8, template![CKA_VALUE_LEN => 32])?;
            survives(&how, CKK_GENERIC_SECRET, 208, 7, template![])?;
            // No shorter key of these types fills to this length.
            survives(&how, CKK_AES, 16, 8, template![])?;
            survives(&how, CKK_AES_XTS, 64, 8, template![])?;
            survives(&how, CKK_CHACHA20, 32, 8, template![])?;
        }
        for how in [CKM_AES_KEY_WRAP, CKM_AES_KEY_WRAP_KWP] {
            survives(&how.into(), CKK_AES, 24, 8, template![])?;
            survives(&how.into(), CKK_AES, 32, 8, template![])?;
        }
        Ok(())
    });
}

#[test]
fn an_hmac_key_that_filling_does_not_change_needs_no_length() {
    with_token(|token| {
        // With its filling it ends in eight zeros, as one random key in 256 of this length does.
        let value = [&[7; 24][..], &[0]].concat();
        for how in zero_filling_modes() {
            for key_type in [CKK_GENERIC_SECRET, CKK_SHA256_HMAC] {
                let mac = |key| token.sign(CKM_SHA256_HMAC, key, b"data");
                let original = token.create(&secret_key(key_type, &value))?;
                assert_eq!(
                    mac(pass_on(token, &how, key_type, &value, template![])?)?,
                    mac(original)?
                );
            }
        }
        Ok(())
    });
}
