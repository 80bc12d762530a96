//! `C_SetAttributeValue` and `C_CopyObject`.

use super::*;

#[test]
fn a_change_shows_in_other_sessions_and_lasts() {
    with_token(|token| {
        let key = token.create(&aes().with(CKA_TOKEN, true).with(CKA_LABEL, "old"))?;
        let other = token.slot.open_ro()?;
        other.encrypt(CKM_AES_ECB, key, &[0; 16])?;
        let changes = template![
            CKA_LABEL => "new", CKA_ID => [1], CKA_END_DATE => "20991231", CKA_ENCRYPT => false,
        ];
        token.set(key, &changes)?;
        assert_has(other, key, &changes);
        other.encrypt_init(CKM_AES_ECB, key).fails(CKR_KEY_FUNCTION_NOT_PERMITTED);
        assert_eq!(other.find(&labelled("old")), Ok(vec![]));
        assert_eq!(other.find(&labelled("new"))?, [key]);
        let token = token.reopen();
        assert_has(*token, token.find_one(&template![CKA_ID => [1]]), &changes);
        Ok(())
    });
}

#[test]
fn a_refused_template_changes_nothing() {
    with_token(|token| {
        for on_token in [false, true] {
            let key = token.create(&aes().with(CKA_TOKEN, on_token).with(CKA_LABEL, "old"))?;
            let before = count(*token);
            for (fault, code) in [
                (template![CKA_CLASS => CKO_DATA], CKR_ATTRIBUTE_READ_ONLY),
                (template![CKA_KEY_TYPE => CKK_GENERIC_SECRET], CKR_ATTRIBUTE_READ_ONLY),
                (template![CKA_VALUE => [8; 16]], CKR_ATTRIBUTE_READ_ONLY),
                (template![CKA_VALUE_LEN => 32], CKR_ATTRIBUTE_READ_ONLY),
                (template![CKA_LOCAL => true], CKR_ATTRIBUTE_READ_ONLY),
                (template![CKA_ALWAYS_SENSITIVE => true], CKR_ATTRIBUTE_READ_ONLY),
                (template![CKA_NEVER_EXTRACTABLE => true], CKR_ATTRIBUTE_READ_ONLY),
                (template![CKA_TRUSTED => true], CKR_ATTRIBUTE_READ_ONLY),
                (template![CKA_WRAP_TEMPLATE => labelled("a")], CKR_ATTRIBUTE_READ_ONLY),
                (template![CKA_VENDOR_DEFINED => 1], CKR_ATTRIBUTE_TYPE_INVALID),
                (template![CKA_SIGN => "yes"], CKR_ATTRIBUTE_VALUE_INVALID),
                (template![CKA_CHECK_VALUE => "abc"], CKR_ATTRIBUTE_VALUE_INVALID),
                (template![CKA_MODULUS => [1]], CKR_TEMPLATE_INCONSISTENT),
            ] {
                let changes = labelled("new").and(&fault);
                assert_eq!(token.set(key, &changes), Err(code), "{fault:?}");
                assert_eq!(token.copy(key, &changes), Err(code), "{fault:?}");
            }
            assert_has(*token, key, &labelled("old"));
            assert_eq!(count(*token), before);
        }
        Ok(())
    });
}

#[test]
fn one_way_attributes_never_go_back() {
    with_token(|token| {
        for (attribute, settled) in
            [(CKA_SENSITIVE, true), (CKA_EXTRACTABLE, false), (CKA_WRAP_WITH_TRUSTED, true)]
        {
            let [forth, back] = [settled, !settled].map(|value| template![attribute => value]);
            for key in [token.create(&aes().and(&back))?, token.p256_pair(&back)?.private] {
                token.set(key, &back)?;
                let copy = token.copy(key, &forth)?;
                token.set(key, &forth)?;
                for key in [key, copy] {
                    token.set(key, &forth)?;
                    token.set(key, &back).fails(CKR_ATTRIBUTE_READ_ONLY);
                    token.copy(key, &back).fails(CKR_ATTRIBUTE_READ_ONLY);
                    assert_has(*token, key, &forth);
                }
            }
        }
        Ok(())
    });
}

#[test]
fn protecting_a_key_later_does_not_rewrite_its_history() {
    with_token(|token| {
        let key =
            token.generate_key(CKM_AES_KEY_GEN, &template![CKA_VALUE_LEN => 16].readable())?;
        let protect = template![CKA_SENSITIVE => true, CKA_EXTRACTABLE => false];
        let copy = token.copy(key, &protect)?;
        token.set(key, &protect)?;
        let history = template![
            CKA_LOCAL => true, CKA_ALWAYS_SENSITIVE => false, CKA_NEVER_EXTRACTABLE => false,
        ];
        for key in [key, copy] {
            assert_has(*token, key, &history);
            token.get(key, CKA_VALUE).fails(CKR_ATTRIBUTE_SENSITIVE);
        }
        Ok(())
    });
}

#[test]
fn four_attributes_change_only_in_a_copy() {
    with_token(|token| {
        let original = token.create(&data_object("a"))?;
        for (attribute, value) in [
            (CKA_TOKEN, true),
            (CKA_PRIVATE, true),
            (CKA_MODIFIABLE, false),
            (CKA_DESTROYABLE, false),
        ] {
            let change = template![attribute => value];
            token.set(original, &change).fails(CKR_ATTRIBUTE_READ_ONLY);
            assert_has(*token, token.copy(original, &change)?, &data_object("a").and(&change));
            assert_eq!(token.get_bool(original, attribute)?, !value);
        }
        Ok(())
    });
}

#[test]
fn modifiable_and_copyable_are_obeyed() {
    with_token(|token| {
        let frozen = token.create(&data_object("a").with(CKA_MODIFIABLE, false))?;
        token.set(frozen, &labelled("b")).fails(CKR_ACTION_PROHIBITED);
        token.set(token.copy(frozen, &template![])?, &labelled("b")).fails(CKR_ACTION_PROHIBITED);

        let single = token.create(&data_object("a"))?;
        token.set(single, &template![CKA_COPYABLE => false])?;
        token.copy(single, &template![]).fails(CKR_ACTION_PROHIBITED);
        token.copy(single, &template![CKA_COPYABLE => true]).fails(CKR_ACTION_PROHIBITED);
        token.set(single, &template![CKA_COPYABLE => true]).fails(CKR_ATTRIBUTE_READ_ONLY);
        Ok(())
    });
}

#[test]
fn a_sensitive_session_key_is_copied_to_the_token() {
    with_token(|token| {
        let pair = token.generate_pair(
            CKM_EC_KEY_PAIR_GEN,
            &template![CKA_EC_PARAMS => P256],
            &template![],
        )?;
        let stored = template![CKA_CLASS => CKO_PRIVATE_KEY, CKA_TOKEN => true, CKA_ID => "alias"];
        token.copy(pair.private, &stored)?;
        token.destroy(pair.private)?;
        let signature = elsewhere((), |()| {
            let token = Token::open();
            let key = token.find_one(&template![CKA_ID => "alias"]);
            assert_has(*token, key, &template![CKA_LOCAL => true, CKA_ALWAYS_SENSITIVE => true]);
            token.sign(CKM_ECDSA, key, &[1; 32])
        })?;
        token.verify(CKM_ECDSA, pair.public, &[1; 32], &signature)
    });
}

#[test]
fn no_template_tests_a_guess_at_a_secret() {
    with_token(|token| {
        let key = token.create(&aes().with(CKA_SENSITIVE, true).with(CKA_EXTRACTABLE, true))?;
        let wrapped = token.wrap(CKM_AES_KEY_WRAP, key, key)?;
        for guess in [[7; 16], [8; 16]].map(|value| aes().with(CKA_VALUE, value)) {
            token
                .set(key, &guess.clone().without(CKA_CLASS).without(CKA_KEY_TYPE))
                .fails(CKR_ATTRIBUTE_READ_ONLY);
            token.copy(key, &guess).fails(CKR_ATTRIBUTE_READ_ONLY);
            token
                .unwrap_key(CKM_AES_KEY_WRAP, key, &wrapped, &guess)
                .fails(CKR_TEMPLATE_INCONSISTENT);
        }
        Ok(())
    });
}
