//! What a key's attributes let it do, and what they pass on to other keys.

use super::*;

type Use<'a> = &'a dyn Fn(Session, Handle) -> Rv;
type Maker<'a> = &'a dyn Fn(&Template) -> Rv<Handle>;

/// For a key that a mechanism makes.
pub fn new_aes() -> Template {
    aes().without(CKA_VALUE)
}

pub fn append(data: &[u8]) -> Mechanism {
    Mechanism::of(CKM_CONCATENATE_BASE_AND_DATA, |memory| CK_KEY_DERIVATION_STRING_DATA {
        pData: memory.slice(data),
        ulLen: len(data),
    })
}

pub fn generate_secret(token: Token, extra: &Template) -> Rv<Handle> {
    let template = template![CKA_VALUE_LEN => 16, CKA_DERIVE => true].and(extra);
    token.generate_key(CKM_GENERIC_SECRET_KEY_GEN, &template)
}

pub fn protected() -> Template {
    template![CKA_SENSITIVE => true, CKA_EXTRACTABLE => false]
}

fn ml_kem_pair(token: Token, public: Template, private: Template) -> Rv<KeyPair> {
    let public = public.with(CKA_PARAMETER_SET, CKP_ML_KEM_512);
    token.generate_pair(CKM_ML_KEM_KEY_PAIR_GEN, &public, &private)
}

/// Tries each call that takes a secret key, with a key that may do anything and with one that
/// `restrict` has limited. It gets the key's template and the call's usage attribute.
fn each_use_fails_with(
    token: Token,
    code: CK_RV,
    restrict: impl Fn(&Template, CK_ULONG) -> Template,
) -> Rv {
    let secret = aes().with(CKA_DERIVE, true);
    let target = token.create(&secret)?;
    let wrapped = token.wrap(CKM_AES_KEY_WRAP, target, target)?;
    let gcm = Mechanism::gcm(&[1; 12], &[], 128);
    let uses: [(CK_ATTRIBUTE_TYPE, Use); 14] = [
        (CKA_ENCRYPT, &|s, key| s.encrypt_init(CKM_AES_ECB, key)),
        (CKA_DECRYPT, &|s, key| s.decrypt_init(CKM_AES_ECB, key)),
        (CKA_SIGN, &|s, key| s.sign_init(CKM_AES_CMAC, key)),
        (CKA_VERIFY, &|s, key| s.verify_init(CKM_AES_CMAC, key)),
        (CKA_VERIFY, &|s, key| s.verify_signature_init(CKM_AES_CMAC, key, &[0; 16])),
        (CKA_ENCRYPT, &|s, key| s.message_encrypt_init(CKM_AES_GCM, key)),
        (CKA_DECRYPT, &|s, key| s.message_decrypt_init(CKM_AES_GCM, key)),
        (CKA_SIGN, &|s, key| s.message_sign_init(CKM_AES_CMAC, key)),
        (CKA_VERIFY, &|s, key| s.message_verify_init(CKM_AES_CMAC, key)),
        (CKA_WRAP, &|s, key| s.wrap(CKM_AES_KEY_WRAP, key, target).map(drop)),
        (CKA_WRAP, &|s, key| s.wrap(&gcm, key, target).map(drop)),
        (CKA_UNWRAP, &|s, key| s.unwrap_key(CKM_AES_KEY_WRAP, key, &wrapped, &new_aes()).map(drop)),
        (CKA_DERIVE, &|s, key| s.derive(CKM_SHA256_KEY_DERIVATION, key, &new_aes()).map(drop)),
        (CKA_DERIVE, &|s, key| s.derive(append(&[1; 16]), key, &new_aes()).map(drop)),
    ];
    for (place, (usage, try_it)) in uses.into_iter().enumerate() {
        let session = token.slot.open_ro()?;
        let restricted = token.create(&restrict(&secret, usage))?;
        assert_eq!(try_it(session, restricted), Err(code), "use {place}");
        assert_eq!(try_it(session, target), Ok(()), "use {place}");
    }
    Ok(())
}

#[test]
fn each_call_needs_its_usage_flag() {
    with_token(|token| {
        let denied = CKR_KEY_FUNCTION_NOT_PERMITTED;
        each_use_fails_with(token, denied, |key, usage| key.clone().with(usage, false))?;

        let without = |key, usage| token.copy(key, &template![usage => false]).unwrap();
        let rsa = token.rsa_pair(1024, &template![])?;
        token.sign_recover_init(CKM_RSA_PKCS, without(rsa.private, CKA_SIGN_RECOVER)).fails(denied);
        let public = without(rsa.public, CKA_VERIFY_RECOVER);
        token.verify_recover_init(CKM_RSA_PKCS, public).fails(denied);

        let kem = ml_kem_pair(token, template![], template![])?;
        let (ciphertext, _) = token.encapsulate(CKM_ML_KEM, kem.public, &new_aes())?;
        let public = without(kem.public, CKA_ENCAPSULATE);
        token.encapsulate(CKM_ML_KEM, public, &new_aes()).fails(denied);
        let private = without(kem.private, CKA_DECAPSULATE);
        token.decapsulate(CKM_ML_KEM, private, &ciphertext, &new_aes()).fails(denied);
        Ok(())
    });
}

#[test]
fn a_list_of_mechanisms_allows_no_other() {
    with_token(|token| {
        let only_cbc = template![CKA_ALLOWED_MECHANISMS => Value::numbers(&[CKM_AES_CBC])];
        each_use_fails_with(token, CKR_MECHANISM_INVALID, |key, _| key.clone().and(&only_cbc))?;

        token.create(&aes().and(&only_cbc).with(CKA_TOKEN, true))?;
        let token = token.reopen();
        let key = token.find_one(&only_cbc);
        token.encrypt(Mechanism::bytes(CKM_AES_CBC, &[0; 16]), key, &[0; 16])?;
        token.encrypt_init(CKM_AES_ECB, key).fails(CKR_MECHANISM_INVALID);
        let unlimited = template![CKA_ALLOWED_MECHANISMS => ""];
        token.set(key, &unlimited).fails(CKR_ATTRIBUTE_READ_ONLY);
        token.copy(key, &unlimited).fails(CKR_ATTRIBUTE_READ_ONLY);
        token.create(&aes().and(&unlimited)).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        token.get(token.create(&aes())?, CKA_ALLOWED_MECHANISMS).fails(CKR_ATTRIBUTE_TYPE_INVALID);
        Ok(())
    });
}

#[test]
fn only_an_extractable_key_is_wrapped() {
    with_token(|token| {
        let wrapper = token.create(&aes())?;
        let key = token.create(&aes().allowing(&[CKA_SENSITIVE, CKA_EXTRACTABLE]))?;
        token.wrap(CKM_AES_KEY_WRAP, wrapper, key)?;
        token.set(key, &template![CKA_EXTRACTABLE => false])?;
        token.wrap(CKM_AES_KEY_WRAP, wrapper, key).fails(CKR_KEY_UNEXTRACTABLE);
        let private = token.p256_pair(&template![])?.private;
        token.wrap(CKM_AES_KEY_WRAP_KWP, wrapper, private).fails(CKR_KEY_UNEXTRACTABLE);
        Ok(())
    });
}

#[test]
fn wrap_with_trusted_needs_a_key_that_the_officer_trusts() {
    with_token(|token| {
        let trusted = template![CKA_TRUSTED => true];
        let wrapper = aes().with(CKA_PRIVATE, false).with(CKA_DECRYPT, false);
        token.create(&wrapper.clone().and(&trusted)).fails(CKR_ATTRIBUTE_READ_ONLY);
        generate_secret(token, &trusted).fails(CKR_ATTRIBUTE_READ_ONLY);
        let (plain, blessed) = (token.create(&wrapper)?, token.create(&wrapper)?);
        as_officer(token, || token.set(blessed, &trusted))?;

        let key = token.create(&aes().with(CKA_WRAP_WITH_TRUSTED, true))?;
        token.wrap(CKM_AES_KEY_WRAP, plain, key).fails(CKR_KEY_NOT_WRAPPABLE);
        let wrapped = token.wrap(CKM_AES_KEY_WRAP, blessed, key)?;

        let decrypts = template![CKA_DECRYPT => true];
        token.set(blessed, &decrypts).fails(CKR_ATTRIBUTE_READ_ONLY);
        token.copy(blessed, &decrypts).fails(CKR_ATTRIBUTE_READ_ONLY);
        // Trust cannot come in through another key's template either.
        let unwrapper = token.create(&aes().with(CKA_UNWRAP_TEMPLATE, trusted))?;
        token
            .unwrap_key(CKM_AES_KEY_WRAP, unwrapper, &wrapped, &new_aes())
            .fails(CKR_ATTRIBUTE_READ_ONLY);
        Ok(())
    });
}

#[test]
fn a_wrap_template_picks_the_keys_to_wrap() {
    with_token(|token| {
        let wrapper = token.create(&aes().with(CKA_WRAP_TEMPLATE, labelled("export")))?;
        token.wrap(CKM_AES_KEY_WRAP, wrapper, token.create(&aes().and(&labelled("export")))?)?;
        token.wrap(CKM_AES_KEY_WRAP, wrapper, token.create(&aes())?).fails(CKR_KEY_HANDLE_INVALID);

        let guesser = token.create(&aes().with(CKA_WRAP_TEMPLATE, aes()))?;
        let sensitive = token.create(&aes().allowing(&[CKA_SENSITIVE, CKA_EXTRACTABLE]))?;
        token.wrap(CKM_AES_KEY_WRAP, guesser, sensitive).fails(CKR_KEY_HANDLE_INVALID);
        Ok(())
    });
}

#[test]
fn a_keys_templates_bind_the_keys_that_it_makes() {
    with_token(|token| {
        let imposed = protected().and(&labelled("imposed"));
        let with = |attribute| template![attribute => imposed.clone()];
        let parent = aes().and(&with(CKA_UNWRAP_TEMPLATE)).and(&with(CKA_DERIVE_TEMPLATE));
        let parent = token.create(&parent.with(CKA_DERIVE, true))?;
        let wrapped = token.wrap(CKM_AES_KEY_WRAP, parent, parent)?;
        let kem =
            ml_kem_pair(token, with(CKA_ENCAPSULATE_TEMPLATE), with(CKA_DECAPSULATE_TEMPLATE))?;
        let encapsulate = |new: &Template| token.encapsulate(CKM_ML_KEM, kem.public, new);
        let (ciphertext, _) = encapsulate(&new_aes().and(&imposed))?;
        encapsulate(&new_aes().readable()).fails(CKR_KEY_HANDLE_INVALID);

        let makers: [Maker; 3] = [
            &|new| token.unwrap_key(CKM_AES_KEY_WRAP, parent, &wrapped, new),
            &|new| token.derive(CKM_SHA256_KEY_DERIVATION, parent, new),
            &|new| token.decapsulate(CKM_ML_KEM, kem.private, &ciphertext, new),
        ];
        for make in makers {
            assert_has(*token, make(&new_aes())?, &imposed);
            make(&new_aes().and(&imposed))?;
            make(&new_aes().readable()).fails(CKR_TEMPLATE_INCONSISTENT);
        }
        let emptied = template![CKA_UNWRAP_TEMPLATE => template![]];
        token.set(parent, &emptied).fails(CKR_ATTRIBUTE_READ_ONLY);
        token.copy(parent, &emptied).fails(CKR_ATTRIBUTE_READ_ONLY);
        Ok(())
    });
}

#[test]
fn unwrapped_and_encapsulated_keys_have_no_history() {
    with_token(|token| {
        let wrapper = token.create(&aes())?;
        let wrapped = token.wrap(CKM_AES_KEY_WRAP, wrapper, wrapper)?;
        let kem = ml_kem_pair(token, template![], template![])?;
        let new = new_aes().with(CKA_SENSITIVE, true);
        let (ciphertext, sent) = token.encapsulate(CKM_ML_KEM, kem.public, &new)?;
        let received = token.decapsulate(CKM_ML_KEM, kem.private, &ciphertext, &new)?;
        let expected = template![
            CKA_EXTRACTABLE => true, CKA_LOCAL => false,
            CKA_ALWAYS_SENSITIVE => false, CKA_NEVER_EXTRACTABLE => false,
        ];
        for key in [sent, received, token.unwrap_key(CKM_AES_KEY_WRAP, wrapper, &wrapped, &new)?] {
            assert_has(*token, key, &expected);
        }
        Ok(())
    });
}

#[test]
fn a_derived_key_has_a_history_only_if_its_base_has() {
    with_token(|token| {
        let generated = generate_secret(token, &protected())?;
        let imported = token.create(&aes().and(&protected()).with(CKA_DERIVE, true))?;
        for (base, template, inherits) in [
            (generated, protected(), true),
            (generated, template![].readable(), false),
            (imported, protected(), false),
        ] {
            let key = token.derive(CKM_SHA256_KEY_DERIVATION, base, &new_aes().and(&template))?;
            let history = template![
                CKA_LOCAL => false,
                CKA_ALWAYS_SENSITIVE => inherits, CKA_NEVER_EXTRACTABLE => inherits,
            ];
            assert_has(*token, key, &history.and(&template));
        }
        Ok(())
    });
}

#[test]
fn a_key_derived_from_a_protected_secret_is_sensitive_by_default() {
    with_token(|token| {
        for (base, sensitive) in [(protected(), true), (template![].readable(), false)] {
            let base = generate_secret(token, &base)?;
            let key = token.derive(CKM_SHA256_KEY_DERIVATION, base, &new_aes())?;
            let expected = template![CKA_SENSITIVE => sensitive, CKA_EXTRACTABLE => !sensitive];
            assert_has(*token, key, &expected);
        }
        Ok(())
    });
}

#[test]
fn a_key_that_holds_bytes_of_another_is_as_protected() {
    with_token(|token| {
        let open = generate_secret(token, &template![].readable())?;
        let secret = generate_secret(token, &protected())?;
        let join = |key: Handle| Mechanism::of(CKM_CONCATENATE_BASE_AND_KEY, |_| key);
        for (mechanism, base) in
            [(append(&[1; 16]), secret), (join(open), secret), (join(secret), open)]
        {
            assert_has(*token, token.derive(&mechanism, base, &new_aes())?, &protected());
            assert_has(
                *token,
                token.derive(&mechanism, base, &new_aes().readable())?,
                &protected(),
            );
        }
        Ok(())
    });
}

#[test]
fn a_key_that_holds_bytes_of_another_needs_a_trusted_wrapper_too() {
    with_token(|token| {
        let guarded =
            template![].allowing(&[CKA_SENSITIVE, CKA_EXTRACTABLE, CKA_WRAP_WITH_TRUSTED]);
        let base = generate_secret(token, &guarded)?;
        let twin = token.derive(append(&[1; 16]), base, &new_aes().with(CKA_EXTRACTABLE, true))?;
        token.wrap(CKM_AES_KEY_WRAP, token.create(&aes())?, twin).fails(CKR_KEY_NOT_WRAPPABLE);
        Ok(())
    });
}

/// SP 800-108, whose keys take their defaults from the base key.
fn counter_kdf() -> Mechanism {
    Mechanism::of(CKM_SP800_108_COUNTER_KDF, |memory| {
        let format = CK_SP800_108_COUNTER_FORMAT { bLittleEndian: CK_FALSE, ulWidthInBits: 8 };
        let counter = CK_PRF_DATA_PARAM {
            type_: CK_SP800_108_ITERATION_VARIABLE,
            pValue: memory.value(format).cast(),
            ulValueLen: size_of_val(&format) as CK_ULONG,
        };
        CK_SP800_108_KDF_PARAMS {
            prfType: CKM_SHA256_HMAC,
            ulNumberOfDataParams: 1,
            pDataParams: memory.value(counter),
            ulAdditionalDerivedKeys: 0,
            pAdditionalDerivedKeys: std::ptr::null_mut(),
        }
    })
}

#[test]
fn a_token_key_of_any_origin_is_readable_only_on_request() {
    with_token(|token| {
        let parent = token.create(&secret_key(CKK_AES, &[7; 32]).with(CKA_DERIVE, true))?;
        let wrapped = token.wrap(CKM_AES_KEY_WRAP, parent, parent)?;
        let gcm = Mechanism::of(CKM_AES_GCM, |memory| CK_GCM_MESSAGE_PARAMS {
            pIv: memory.slice(&[1; 12]),
            ulIvLen: 12,
            ulIvFixedBits: 0,
            ivGenerator: CKG_NO_GENERATE,
            pTag: memory.slice(&[0; 16]),
            ulTagBits: 128,
        });
        let sealed = token.wrap_authenticated(&gcm, parent, parent, b"data")?;
        let kem = ml_kem_pair(token, template![], template![])?;
        let (ciphertext, _) = token.encapsulate(CKM_ML_KEM, kem.public, &new_aes())?;
        // With whether the standard makes the key extractable by default.
        let makers: [(Maker, bool); 9] = [
            (&|new| token.unwrap_key(CKM_AES_KEY_WRAP, parent, &wrapped, new), true),
            (&|new| token.unwrap_authenticated(&gcm, parent, &sealed, new, b"data"), true),
            (&|new| Ok(token.encapsulate(CKM_ML_KEM, kem.public, new)?.1), true),
            (&|new| token.decapsulate(CKM_ML_KEM, kem.private, &ciphertext, new), true),
            (&|new| token.derive(counter_kdf(), parent, new), false),
            (&|new| token.derive(CKM_SHA256_KEY_DERIVATION, parent, new), false),
            (&|new| token.derive(append(&[1]), parent, new), false),
            (&|new| token.generate_key(CKM_AES_KEY_GEN, new), false),
            (&|new| token.create(&new.clone().with(CKA_VALUE, [7; 32])), false),
        ];
        let (bare, stored) = (new_aes().with(CKA_VALUE_LEN, 32), template![CKA_TOKEN => true]);
        for (place, (make, is_extractable)) in makers.into_iter().enumerate() {
            let working = make(&bare)?;
            token.set(working, &labelled("changed"))?;
            let twin = token.copy(working, &template![])?;
            for key in [make(&bare.clone().and(&stored))?, token.copy(twin, &stored)?] {
                assert_eq!(token.get(key, CKA_VALUE), Err(CKR_ATTRIBUTE_SENSITIVE), "{place}");
                assert!(token.get_bool(key, CKA_EXTRACTABLE)? || !is_extractable, "{place}");
                assert!(!token.get_bool(key, CKA_ALWAYS_SENSITIVE)?, "{place}");
            }
            for key in [
                working,
                twin,
                make(&bare.clone().and(&stored).readable())?,
                make(&bare.clone().and(&stored).with(CKA_EXTRACTABLE, true))?,
                token.copy(working, &stored.clone().with(CKA_SENSITIVE, false))?,
                token.copy(make(&bare.clone().readable())?, &stored)?,
            ] {
                token.get(key, CKA_VALUE)?;
            }
        }
        Ok(())
    });
}
