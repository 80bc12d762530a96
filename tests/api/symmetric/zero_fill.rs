//! Keys that another token filled up with zeros before it wrapped them.

use super::*;

fn padding_mechanisms() -> [Mechanism; 4] {
    [
        CKM_AES_KEY_WRAP_KWP.into(),
        CKM_AES_KEY_WRAP_PKCS7.into(),
        Mechanism::bytes(CKM_AES_CBC_PAD, &[3; 16]),
        Mechanism::gcm(&[3; 12], &[], 128),
    ]
}

#[test]
fn a_private_key_may_be_followed_by_zeros_and_by_nothing_else() {
    with_token(|token| {
        let wrapper = wrapping_key(token, CKK_AES, &[1; 16]);
        let extractable = template![CKA_EXTRACTABLE => true];
        let pairs = [
            (CKK_EC, token.p256_pair(&extractable)?),
            (CKK_RSA, token.rsa_pair(1024, &extractable)?),
        ];
        for how in padding_mechanisms() {
            for (key_type, pair) in pairs {
                let pkcs8 =
                    token.decrypt(&how, wrapper, &token.wrap(&how, wrapper, pair.private)?)?;
                let unwrap = |filling: &[u8]| {
                    let wrapped = token.encrypt(&how, wrapper, &[&pkcs8, filling].concat())?;
                    token.unwrap_key(&how, wrapper, &wrapped, &template![CKA_KEY_TYPE => key_type])
                };
                for len in [1, 5, 7, 15] {
                    let [unwrapped, original] = [unwrap(&vec![0; len])?, pair.public]
                        .map(|key| token.get(key, CKA_PUBLIC_KEY_INFO).unwrap());
                    assert_eq!(unwrapped, original);
                }
                for filling in [&[0, 0, 1][..], &[1, 0, 0], &[0; 16]] {
                    unwrap(filling).fails(CKR_WRAPPED_KEY_INVALID);
                }
            }
        }
        Ok(())
    });
}

#[test]
fn a_secret_key_loses_its_zeros_only_if_the_template_gives_its_length() {
    with_token(|token| {
        let wrapper = wrapping_key(token, CKK_AES, &[1; 16]);
        let filled = [&[7; 20][..], &[0; 4]].concat();
        for how in [CKM_AES_KEY_WRAP_KWP, CKM_AES_KEY_WRAP_PKCS7].map(Mechanism::from) {
            let wrapped = token.encrypt(&how, wrapper, &filled)?;
            let unwrap = |length: Template| {
                let key = token.unwrap_key(&how, wrapper, &wrapped, &length.readable())?;
                token.get(key, CKA_VALUE)
            };
            assert_eq!(unwrap(template![CKA_VALUE_LEN => 20])?, [7; 20]);
            assert_eq!(unwrap(template![])?, filled);
            assert_eq!(unwrap(template![CKA_VALUE_LEN => 0])?, filled);
            unwrap(template![CKA_VALUE_LEN => 19]).fails(CKR_WRAPPED_KEY_LEN_RANGE);
        }
        Ok(())
    });
}

#[test]
fn altering_a_wrapped_key_until_it_ends_in_a_zero_tells_nothing() {
    with_token(|token| {
        let wrapper = wrapping_key(token, CKK_AES, &[1; 16]);
        let key = token.create(&secret_key(CKK_GENERIC_SECRET, &[7; 32]))?;
        // Each with the byte of its output that alters the key's last one.
        for (how, at) in [(ctr(32, 0), 31), (Mechanism::bytes(CKM_AES_CBC_PAD, &[3; 16]), 15)] {
            let mut wrapped = token.wrap(&how, wrapper, key)?;
            wrapped[at] ^= 7;
            let shorter = template![CKA_VALUE_LEN => 31];
            token.unwrap_key(&how, wrapper, &wrapped, &shorter).fails(CKR_WRAPPED_KEY_LEN_RANGE);
        }
        Ok(())
    });
}

#[test]
fn the_log_names_the_setting_only_for_a_key_that_it_would_unwrap() {
    with_token(|token| {
        let wrapper = wrapping_key(token, CKK_AES, &[1; 16]);
        let unwrap =
            |wrapped: &[u8]| token.unwrap_key(CKM_AES_KEY_WRAP_PAD, wrapper, wrapped, &template![]);
        unwrap(&[5; 32]).fails(CKR_WRAPPED_KEY_INVALID);
        assert!(!module_log().contains("key_wrap_pad_is_kwp"));
        for (len, code) in [(20, CKR_WRAPPED_KEY_INVALID), (8, CKR_WRAPPED_KEY_LEN_RANGE)] {
            unwrap(&token.encrypt(CKM_AES_KEY_WRAP_KWP, wrapper, &vec![7; len])?).fails(code);
            assert!(module_log().lines().last().unwrap().contains("key_wrap_pad_is_kwp"));
        }
        Ok(())
    });
}
