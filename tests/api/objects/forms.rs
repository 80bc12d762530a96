//! A value that the token puts in its usual form still matches in the form that it was given in.

use super::*;

fn padded(number: &[u8]) -> Vec<u8> {
    [&[0, 0], number].concat()
}

fn key(class: CK_OBJECT_CLASS, key_type: CK_KEY_TYPE) -> Template {
    template![CKA_CLASS => class, CKA_KEY_TYPE => key_type]
}

/// Templates of keys with values in unusual forms, each with an attribute that tells keys apart.
fn unusual_keys(token: Token) -> Rv<Vec<(Template, CK_ATTRIBUTE_TYPE)>> {
    let rsa = token.rsa_pair(1024, &template![].readable())?;
    let mut rsa_public = key(CKO_PUBLIC_KEY, CKK_RSA);
    for number in [CKA_MODULUS, CKA_PUBLIC_EXPONENT] {
        rsa_public = rsa_public.with(number, padded(&token.get(rsa.public, number)?));
    }
    let mut rsa_private = rsa_public.clone().with(CKA_CLASS, CKO_PRIVATE_KEY).readable();
    for number in CKA_PRIVATE_EXPONENT..=CKA_COEFFICIENT {
        rsa_private = rsa_private.with(number, padded(&token.get(rsa.private, number)?));
    }

    let ec = token.p256_pair(&template![])?;
    let bare = token.get(ec.public, CKA_EC_POINT)?.split_off(2);
    let compressed = [&[2 | bare[64] & 1], &bare[1..33]].concat();
    let p256 = |class| key(class, CKK_EC).with(CKA_EC_PARAMS, P256);

    let curve = template![CKA_EC_PARAMS => ED25519];
    let edwards = token.generate_pair(CKM_EC_EDWARDS_KEY_PAIR_GEN, &curve, &template![])?;
    let raw = token.get(edwards.public, CKA_EC_POINT)?.split_off(2);
    let ed25519 = key(CKO_PUBLIC_KEY, CKK_EC_EDWARDS).and(&curve);
    let from_old_opensc =
        template![CKA_EC_PARAMS => b"\x13\x0bcurve25519", CKA_EC_POINT => [9; 32]];

    // The second Oakley group of RFC 2409.
    let prime = unhex(
        "ffffffffffffffffc90fdaa22168c234c4c6628b80dc1cd129024e088a67cc74
         020bbea63b139b22514a08798e3404ddef9519b3cd3a431b302b0a6df25f1437
         4fe1356d6d51c245e485b576625e7ec6f44c42e9a637ed6b0bff5cb6f406b7ed
         ee386bfb5a899fa5ae9f24117c4b1fe649286651ece65381ffffffffffffffff",
    );
    let dh = template![CKA_PRIME => padded(&prime), CKA_BASE => [0, 2], CKA_VALUE => [0, 4]];

    for pair in [rsa, ec, edwards] {
        token.destroy(pair.public)?;
        token.destroy(pair.private)?;
    }
    Ok(vec![
        (rsa_public, CKA_MODULUS),
        (rsa_private, CKA_PRIME_1),
        (p256(CKO_PUBLIC_KEY).with(CKA_EC_POINT, bare), CKA_EC_POINT),
        (p256(CKO_PUBLIC_KEY).with(CKA_EC_POINT, compressed), CKA_EC_POINT),
        (p256(CKO_PRIVATE_KEY).with(CKA_VALUE, [7; 31]).readable(), CKA_VALUE),
        (p256(CKO_PRIVATE_KEY).with(CKA_VALUE, padded(&[7; 32])).readable(), CKA_VALUE),
        (ed25519.clone().with(CKA_EC_POINT, &raw), CKA_EC_POINT),
        (ed25519.with(CKA_EC_POINT, [&[3, 33, 0], &raw[..]].concat()), CKA_EC_POINT),
        (key(CKO_PUBLIC_KEY, CKK_EC_MONTGOMERY).and(&from_old_opensc), CKA_EC_POINT),
        (key(CKO_PUBLIC_KEY, CKK_DH).and(&dh), CKA_VALUE),
        (key(CKO_PRIVATE_KEY, CKK_DH).and(&dh).readable(), CKA_VALUE),
    ])
}

fn altered(template: &Template, attribute: CK_ATTRIBUTE_TYPE) -> Template {
    let Some((_, Value::Bytes(value))) = template.0.iter().find(|entry| entry.0 == attribute)
    else {
        panic!("the template has attribute {attribute:#x}");
    };
    let mut value = value.clone();
    *value.last_mut().unwrap() ^= 2;
    template.clone().with(attribute, value)
}

fn check_searches(token: Token) -> Rv {
    for (template, telling) in unusual_keys(token)? {
        for on_token in [false, true] {
            let template = template.clone().with(CKA_TOKEN, on_token);
            let object = token.create(&template)?;
            assert_eq!(token.find(&template)?, [object], "{template:x?}");
            assert!(token.find(&altered(&template, telling))?.is_empty());
            assert!(token.find(&template.clone().with(telling, []))?.is_empty());
            token.destroy(object)?;
        }
    }
    Ok(())
}

#[test]
fn the_template_that_made_a_key_finds_it_and_no_other() {
    with_token(check_searches);
}

#[test]
fn it_does_so_too_when_points_are_shown_raw() {
    Setup::new().setting("raw_edwards_points = true").with_token(|token| {
        let raw = key(CKO_PUBLIC_KEY, CKK_EC_MONTGOMERY)
            .and(&template![CKA_EC_PARAMS => b"\x06\x03\x2b\x65\x6e", CKA_EC_POINT => [9; 32]]);
        let wrapped = raw.clone().with(CKA_EC_POINT, [&[4, 32], &[9; 32][..]].concat());
        let object = token.create(&wrapped)?;
        assert_eq!([token.find(&raw)?, token.find(&wrapped)?], [[object], [object]]);
        Ok(())
    });
}

#[test]
fn a_copy_may_repeat_a_value_in_any_form_and_keeps_the_usual_one() {
    with_token(|token| {
        for (template, telling) in unusual_keys(token)? {
            let original = token.create(&template)?;
            let copy = token.copy(original, &template)?;
            assert_eq!(token.get(copy, telling)?, token.get(original, telling)?);
        }
        Ok(())
    });
}

#[test]
fn no_form_matches_a_protected_secret_and_only_numbers_lose_their_zeros() {
    with_token(|token| {
        let scalar = template![CKA_VALUE => padded(&[7; 32])];
        token.create(&key(CKO_PRIVATE_KEY, CKK_EC).with(CKA_EC_PARAMS, P256).and(&scalar))?;
        token.create(&secret_key(CKK_GENERIC_SECRET, &[7; 32]).readable().with(CKA_ID, [1]))?;
        assert!(token.find(&scalar)?.is_empty());
        assert!(token.find(&template![CKA_ID => [0, 1]])?.is_empty());
        Ok(())
    });
}

#[test]
fn wrap_and_unwrap_templates_take_any_form() {
    with_token(|token| {
        let rsa = token.rsa_pair(1024, &template![CKA_EXTRACTABLE => true])?.private;
        let modulus = token.get(rsa, CKA_MODULUS)?;
        let wrapper = |demanded: &Template| {
            let demands = template![
                CKA_WRAP_TEMPLATE => demanded.clone(),
                CKA_UNWRAP_TEMPLATE => demanded.clone(),
            ];
            token.create(&aes().and(&demands))
        };
        let demanded = template![CKA_MODULUS => padded(&modulus)];
        let (right, wrong) = (wrapper(&demanded)?, wrapper(&altered(&demanded, CKA_MODULUS))?);
        let wrapped = token.wrap(CKM_AES_KEY_WRAP_KWP, right, rsa)?;
        token.wrap(CKM_AES_KEY_WRAP_KWP, wrong, rsa).fails(CKR_KEY_HANDLE_INVALID);

        let bare = key(CKO_PRIVATE_KEY, CKK_RSA);
        let third_form = [&[0], &modulus[..]].concat();
        for template in [bare.clone(), bare.with(CKA_MODULUS, third_form)] {
            let unwrap = |with| token.unwrap_key(CKM_AES_KEY_WRAP_KWP, with, &wrapped, &template);
            assert_eq!(token.get(unwrap(right)?, CKA_MODULUS)?, modulus);
            unwrap(wrong).fails(CKR_TEMPLATE_INCONSISTENT);
        }
        Ok(())
    });
}
