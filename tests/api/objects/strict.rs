//! The `strict` setting.

use super::key_policy::{append, generate_secret, new_aes, protected};
use super::*;

const OTHER_USES: [CK_ATTRIBUTE_TYPE; 5] =
    [CKA_ENCRYPT, CKA_DECRYPT, CKA_SIGN, CKA_VERIFY, CKA_DERIVE];

#[track_caller]
fn with_strict_token(body: impl FnOnce(Token) -> Rv) {
    Setup::new().setting("strict = true").with_token(body);
}

#[test]
fn a_wrapping_key_has_no_other_use_however_it_is_made() {
    with_strict_token(|token| {
        let wrapper = token.create(&aes().allowing(&[CKA_WRAP, CKA_UNWRAP]))?;
        let base = token.create(&aes().allowing(&[CKA_DERIVE, CKA_EXTRACTABLE]))?;
        let wrapped = token.wrap(CKM_AES_KEY_WRAP, wrapper, base)?;
        let makers: [&dyn Fn(Template) -> Rv<Handle>; 4] = [
            &|new| token.create(&new.and(&aes())),
            &|new| token.generate_key(CKM_AES_KEY_GEN, &new.with(CKA_VALUE_LEN, 16)),
            &|new| token.unwrap_key(CKM_AES_KEY_WRAP, wrapper, &wrapped, &new),
            &|new| token.derive(CKM_SHA256_KEY_DERIVATION, base, &new),
        ];
        for make in makers {
            let plain = template![CKA_DECRYPT => true, CKA_WRAP => false, CKA_UNWRAP => false];
            assert_has(*token, make(new_aes())?, &plain);
            for wrapping in [CKA_WRAP, CKA_UNWRAP] {
                let key = make(new_aes().with(wrapping, true))?;
                for other in OTHER_USES {
                    assert!(!token.get_bool(key, other)?);
                    make(new_aes().allowing(&[wrapping, other])).fails(CKR_TEMPLATE_INCONSISTENT);
                }
            }
        }
        Ok(())
    });
}

#[test]
fn a_key_cannot_trade_one_use_for_another() {
    with_strict_token(|token| {
        for (first, second) in [
            (CKA_WRAP, CKA_DECRYPT),
            (CKA_DECRYPT, CKA_WRAP),
            (CKA_UNWRAP, CKA_ENCRYPT),
            (CKA_ENCRYPT, CKA_UNWRAP),
        ] {
            let key = token.create(&aes().with(first, true))?;
            let refusals = [CKR_ATTRIBUTE_READ_ONLY, CKR_TEMPLATE_INCONSISTENT];
            let gain = template![second => true];
            for change in [gain.clone(), gain.clone().with(first, false)] {
                token.set(key, &change).fails_with_any(&refusals);
                token.copy(key, &change).fails_with_any(&refusals);
            }
            token.set(key, &template![first => false])?;
            token.set(key, &gain).fails_with_any(&refusals);
            token.copy(key, &gain).fails_with_any(&refusals);
        }
        Ok(())
    });
}

#[test]
fn a_pair_does_not_both_wrap_and_decrypt() {
    with_strict_token(|token| {
        let generate = |public, private| {
            let public = template![CKA_MODULUS_BITS => 1024, public => true];
            token.generate_pair(CKM_RSA_PKCS_KEY_PAIR_GEN, &public, &template![private => true])
        };
        generate(CKA_WRAP, CKA_DECRYPT).fails(CKR_TEMPLATE_INCONSISTENT);
        generate(CKA_ENCRYPT, CKA_UNWRAP).fails(CKR_TEMPLATE_INCONSISTENT);
        generate(CKA_ENCRYPT, CKA_DECRYPT)?;
        assert!(!token.get_bool(generate(CKA_WRAP, CKA_UNWRAP)?.private, CKA_DECRYPT)?);
        Ok(())
    });
}

#[test]
fn no_other_use_of_a_private_key_opens_what_its_public_half_wraps() {
    with_strict_token(|token| {
        let rsa = (CKM_RSA_PKCS_KEY_PAIR_GEN, template![CKA_MODULUS_BITS => 1024]);
        let ec = (CKM_EC_KEY_PAIR_GEN, template![CKA_EC_PARAMS => P256]);
        let refused = CKR_TEMPLATE_INCONSISTENT;
        for ((mechanism, size), opener) in [
            (&rsa, CKA_DECRYPT),
            (&rsa, CKA_SIGN),
            (&rsa, CKA_SIGN_RECOVER),
            (&rsa, CKA_DECAPSULATE),
            (&ec, CKA_DERIVE),
        ] {
            let generate = |wraps: bool, unwraps: bool| {
                let public = size.clone().with(CKA_WRAP, wraps).with(CKA_ENCRYPT, false);
                let private = template![CKA_DECRYPT => false, CKA_SIGN => false];
                let private = private.with(CKA_UNWRAP, unwraps).with(opener, true);
                token.generate_pair(*mechanism, &public, &private)
            };
            generate(true, false).fails(refused);
            generate(false, true).fails(refused);
            let private = generate(false, false)?.private;
            let half = |wraps: bool| {
                token.derive(CKM_PUB_KEY_FROM_PRIV_KEY, private, &template![CKA_WRAP => wraps])
            };
            half(true).fails(refused);
            half(false)?;
        }
        Ok(())
    });
}

#[test]
fn unwrapping_does_not_shorten_a_key() {
    with_strict_token(|token| {
        let wrapper = token.create(&aes().allowing(&[CKA_WRAP, CKA_UNWRAP]))?;
        let generic = template![CKA_CLASS => CKO_SECRET_KEY, CKA_KEY_TYPE => CKK_GENERIC_SECRET];
        let key = generic.clone().with(CKA_VALUE, [7; 20]);
        let key = token.create(&key.allowing(&[CKA_SENSITIVE, CKA_EXTRACTABLE]))?;
        for how in [CKM_AES_KEY_WRAP, CKM_AES_ECB] {
            let wrapped = token.wrap(how, wrapper, key)?;
            let unwrap = |count: usize| {
                token.unwrap_key(
                    how,
                    wrapper,
                    &wrapped,
                    &generic.clone().with(CKA_VALUE_LEN, count),
                )
            };
            unwrap(20)?;
            unwrap(19).fails(CKR_WRAPPED_KEY_LEN_RANGE);
        }
        Ok(())
    });
}

#[test]
fn no_stored_key_is_outside_the_pins_protection() {
    with_strict_token(|token| {
        let exposed = template![CKA_TOKEN => true, CKA_PRIVATE => false];
        token.create(&aes().and(&exposed)).fails(CKR_TEMPLATE_INCONSISTENT);
        generate_secret(token, &exposed).fails(CKR_TEMPLATE_INCONSISTENT);
        token.p256_pair(&exposed).fails(CKR_TEMPLATE_INCONSISTENT);

        let public = token.create(&aes().with(CKA_PRIVATE, false))?;
        token.copy(public, &template![CKA_TOKEN => true]).fails(CKR_TEMPLATE_INCONSISTENT);
        let stored = token.copy(public, &template![CKA_TOKEN => true, CKA_PRIVATE => true])?;
        for on_token in [false, true] {
            let copy = exposed.clone().with(CKA_TOKEN, on_token);
            token.copy(stored, &copy).fails(CKR_TEMPLATE_INCONSISTENT);
        }
        token.create(&certificate().and(&exposed)).map(drop)
    });
}

#[test]
fn a_copy_does_not_get_around_modifiable() {
    with_strict_token(|token| {
        let frozen = token.create(&aes().with(CKA_MODIFIABLE, false))?;
        token.copy(frozen, &template![CKA_MODIFIABLE => true]).fails(CKR_TEMPLATE_INCONSISTENT);
        token.copy(frozen, &labelled("other")).fails(CKR_TEMPLATE_INCONSISTENT);
        token.copy(frozen, &template![CKA_TOKEN => true]).map(drop)
    });
}

#[test]
fn a_protected_key_cannot_be_sliced() {
    with_strict_token(|token| {
        let secret = generate_secret(token, &template![])?;
        token.get(secret, CKA_VALUE).fails(CKR_ATTRIBUTE_SENSITIVE);
        let open = generate_secret(token, &template![].readable())?;
        let slice = protected().with(CKA_KEY_TYPE, CKK_GENERIC_SECRET).with(CKA_VALUE_LEN, 1);
        let extract = Mechanism::of(CKM_EXTRACT_KEY_FROM_KEY, |_| 0 as CK_EXTRACT_PARAMS);
        let xor = Mechanism { type_: CKM_XOR_BASE_AND_DATA, ..append(&[1]) };
        let prepend = Mechanism { type_: CKM_CONCATENATE_DATA_AND_BASE, ..append(&[1]) };
        let join = |key: Handle| Mechanism::of(CKM_CONCATENATE_BASE_AND_KEY, |_| key);
        let denied = CKR_KEY_FUNCTION_NOT_PERMITTED;
        for mechanism in [extract, xor, prepend, append(&[1]), join(open)] {
            token.derive(&mechanism, open, &slice)?;
            token.derive(&mechanism, secret, &slice).fails(denied);
        }
        token.derive(join(secret), open, &slice).fails(denied);
        token.derive(CKM_SHA256_KEY_DERIVATION, secret, &new_aes()).map(drop)
    });
}

#[test]
fn an_older_key_with_mixed_uses_stops_wrapping_until_it_sheds_them() {
    with_token(|token| {
        token.create(&aes().allowing(&[CKA_TOKEN, CKA_EXTRACTABLE]))?;
        configure("strict = true");
        let token = token.reopen();
        let key = token.find_one(&aes());
        let denied = CKR_KEY_FUNCTION_NOT_PERMITTED;
        token.wrap(CKM_AES_KEY_WRAP, key, key).fails(denied);
        token.unwrap_key(CKM_AES_KEY_WRAP, key, &[0; 24], &new_aes()).fails(denied);
        token.encrypt(CKM_AES_ECB, key, &[0; 16])?;
        for usage in OTHER_USES {
            token.set(key, &template![usage => false])?;
        }
        token.wrap(CKM_AES_KEY_WRAP, key, key).map(drop)
    });
}

#[test]
fn a_protected_key_cannot_be_digested() {
    // HMAC replaces a key longer than a block by its digest, so that digest is the key.
    let key = secret_key(CKK_GENERIC_SECRET, &[7; 100]);
    with_strict_token(|token| {
        token.digest_init(CKM_SHA256)?;
        token.digest_key(token.create(&key.clone().readable())?)?;
        token.digest_key(token.create(&key.with(CKA_SENSITIVE, true))?).fails(CKR_KEY_INDIGESTIBLE);
        Ok(())
    });
}

const HASH_DERIVATIONS: [CK_MECHANISM_TYPE; 11] = [
    CKM_SHA1_KEY_DERIVATION,
    CKM_SHA224_KEY_DERIVATION,
    CKM_SHA256_KEY_DERIVATION,
    CKM_SHA384_KEY_DERIVATION,
    CKM_SHA512_KEY_DERIVATION,
    CKM_SHA512_224_KEY_DERIVATION,
    CKM_SHA512_256_KEY_DERIVATION,
    CKM_SHA3_224_KEY_DERIVATION,
    CKM_SHA3_256_KEY_DERIVATION,
    CKM_SHA3_384_KEY_DERIVATION,
    CKM_SHA3_512_KEY_DERIVATION,
];

/// Readable, and longer than a block of SHA-256.
fn long_hmac_key() -> Template {
    secret_key(CKK_GENERIC_SECRET, &[7; 128]).with(CKA_DERIVE, true).readable()
}

#[test]
fn the_hash_of_a_key_is_as_protected_as_the_key() {
    with_strict_token(|token| {
        let open = template![CKA_PRIVATE => false, CKA_WRAP_WITH_TRUSTED => false].readable();
        for (attribute, value) in [
            (CKA_SENSITIVE, true),
            (CKA_EXTRACTABLE, false),
            (CKA_WRAP_WITH_TRUSTED, true),
            (CKA_PRIVATE, true),
        ] {
            let protection = open.clone().with(attribute, value);
            let base = token.create(&long_hmac_key().and(&protection))?;
            for how in HASH_DERIVATIONS {
                assert_has(*token, token.derive(how, base, &open)?, &protection);
                let data = template![CKA_CLASS => CKO_DATA];
                token.derive(how, base, &data).fails(CKR_TEMPLATE_INCONSISTENT);
            }
        }

        let base = token.create(&long_hmac_key().with(CKA_SENSITIVE, true))?;
        let twin = token.derive(CKM_SHA256_KEY_DERIVATION, base, &open)?;
        let mac = |key| token.sign(CKM_SHA256_HMAC, key, b"data");
        assert_eq!(mac(twin)?, mac(base)?);
        token.get(twin, CKA_VALUE).fails(CKR_ATTRIBUTE_SENSITIVE);
        token.derive(append(&[1]), twin, &open).fails(CKR_KEY_FUNCTION_NOT_PERMITTED);
        Ok(())
    });
}

#[test]
fn the_hash_of_a_protected_key_makes_no_key_whose_use_gives_it_away() {
    with_strict_token(|token| {
        let open = token.create(&long_hmac_key())?;
        let secret = token.create(&long_hmac_key().with(CKA_SENSITIVE, true))?;
        for how in HASH_DERIVATIONS {
            for count in 1..16_usize {
                let prefix = template![CKA_VALUE_LEN => count];
                token.derive(how, open, &prefix)?;
                token.derive(how, secret, &prefix).fails(CKR_TEMPLATE_INCONSISTENT);
                // A right guess at the check value is refused like a wrong one.
                let guess = prefix.with(CKA_CHECK_VALUE, [0; 3]);
                token.derive(how, secret, &guess).fails(CKR_TEMPLATE_INCONSISTENT);
            }
            token.derive(how, secret, &new_aes().with(CKA_VALUE_LEN, 16))?;
        }
        let short = generate_secret(token, &protected())?;
        let prefix = template![CKA_VALUE_LEN => 7];
        token.derive(CKM_SHA256_KEY_DERIVATION, short, &prefix).fails(CKR_TEMPLATE_INCONSISTENT);
        for key_type in [CKK_POLY1305, CKK_DES, CKK_DES2, CKK_DES3] {
            let weak = template![CKA_KEY_TYPE => key_type];
            token.derive(CKM_SHA256_KEY_DERIVATION, open, &weak)?;
            token.derive(CKM_SHA256_KEY_DERIVATION, secret, &weak).fails(CKR_TEMPLATE_INCONSISTENT);
        }
        Ok(())
    });
}
