//! `C_CreateObject`, `C_DestroyObject` and `C_GetObjectSize`.

use std::collections::HashSet;

use super::*;

#[test]
fn each_fault_of_a_template_has_its_code_and_makes_nothing() {
    with_token(|token| {
        let before = count(*token);
        let key = || aes().with(CKA_TOKEN, true);
        let mut twice = key().with(CKA_LABEL, "one");
        twice.0.push((CKA_LABEL, "two".into()));
        for (template, code) in [
            (template![], CKR_TEMPLATE_INCOMPLETE),
            (key().without(CKA_CLASS), CKR_TEMPLATE_INCOMPLETE),
            (key().without(CKA_KEY_TYPE), CKR_TEMPLATE_INCOMPLETE),
            (key().without(CKA_VALUE), CKR_TEMPLATE_INCOMPLETE),
            (key().with(CKA_VENDOR_DEFINED | 1, "x"), CKR_ATTRIBUTE_TYPE_INVALID),
            (key().with(CKA_CLASS, CKO_VENDOR_DEFINED), CKR_ATTRIBUTE_VALUE_INVALID),
            (key().with(CKA_KEY_TYPE, CKK_VENDOR_DEFINED), CKR_ATTRIBUTE_VALUE_INVALID),
            (key().with(CKA_VALUE, [7; 15]), CKR_ATTRIBUTE_VALUE_INVALID),
            (key().with(CKA_SIGN, [1, 0]), CKR_ATTRIBUTE_VALUE_INVALID),
            (key().with(CKA_VALUE_LEN, [16]), CKR_ATTRIBUTE_VALUE_INVALID),
            (key().with(CKA_START_DATE, "yesterday"), CKR_ATTRIBUTE_VALUE_INVALID),
            (key().with(CKA_ALLOWED_MECHANISMS, [1; 3]), CKR_ATTRIBUTE_VALUE_INVALID),
            (key().with(CKA_UNIQUE_ID, "mine"), CKR_ATTRIBUTE_READ_ONLY),
            (key().with(CKA_LOCAL, true), CKR_ATTRIBUTE_READ_ONLY),
            (key().with(CKA_ALWAYS_SENSITIVE, true), CKR_ATTRIBUTE_READ_ONLY),
            (key().with(CKA_NEVER_EXTRACTABLE, true), CKR_ATTRIBUTE_READ_ONLY),
            (key().with(CKA_KEY_GEN_MECHANISM, CKM_AES_KEY_GEN), CKR_ATTRIBUTE_READ_ONLY),
            (key().with(CKA_OBJECT_VALIDATION_FLAGS, 1), CKR_ATTRIBUTE_READ_ONLY),
            (key().with(CKA_MODULUS, [1]), CKR_TEMPLATE_INCONSISTENT),
            (key().with(CKA_KEY_TYPE, CKK_EC_EDWARDS), CKR_TEMPLATE_INCONSISTENT),
            (key().with(CKA_VALUE_LEN, 32), CKR_TEMPLATE_INCONSISTENT),
            (twice, CKR_TEMPLATE_INCONSISTENT),
        ] {
            assert_eq!(rv_name(token.create(&template).code()), rv_name(code), "{template:?}");
        }
        assert_eq!(count(*token.reopen()), before);
        Ok(())
    });
}

#[test]
fn an_attribute_may_be_repeated_with_its_value() {
    with_token(|token| {
        let mut template = data_object("twice");
        template.0.push((CKA_LABEL, "twice".into()));
        assert_has(*token, token.create(&template)?, &template);
        Ok(())
    });
}

#[test]
fn a_template_cannot_dictate_what_a_mechanism_makes() {
    with_token(|token| {
        let generate = |extra| {
            token.generate_key(CKM_AES_KEY_GEN, &template![CKA_VALUE_LEN => 16].and(&extra))
        };
        generate(template![CKA_CLASS => CKO_SECRET_KEY, CKA_KEY_TYPE => CKK_AES])?;
        generate(template![CKA_VALUE => [7; 16]]).fails(CKR_TEMPLATE_INCONSISTENT);
        generate(template![CKA_CLASS => CKO_DATA]).fails(CKR_TEMPLATE_INCONSISTENT);
        generate(template![CKA_KEY_TYPE => CKK_HKDF]).fails(CKR_TEMPLATE_INCONSISTENT);
        generate(template![CKA_UNIQUE_ID => "mine"]).fails(CKR_ATTRIBUTE_READ_ONLY);
        generate(template![CKA_LOCAL => true]).fails(CKR_ATTRIBUTE_READ_ONLY);
        token.p256_pair(&template![CKA_EC_PARAMS => P256])?;
        Ok(())
    });
}

#[test]
fn a_pair_is_stored_whole_or_not_at_all() {
    with_token(|token| {
        let before = count(*token);
        let public = template![CKA_TOKEN => true, CKA_EC_PARAMS => P256];
        let private = template![CKA_TOKEN => true];
        let spoilt = |half: &Template| half.clone().with(CKA_OWNER, "x");
        for (public, private) in [(&spoilt(&public), &private), (&public, &spoilt(&private))] {
            token
                .generate_pair(CKM_EC_KEY_PAIR_GEN, public, private)
                .fails(CKR_TEMPLATE_INCONSISTENT);
        }
        assert_eq!(count(*token.reopen()), before);
        Ok(())
    });
}

#[test]
fn unique_ids_are_distinct_printable_and_lasting() {
    with_token(|token| {
        let kept = token.create(&aes().with(CKA_TOKEN, true).with(CKA_LABEL, "kept"))?;
        token.copy(kept, &labelled("copy"))?;
        token.create(&data_object("session"))?;
        token.p256_pair(&template![])?;
        let mut seen = HashSet::new();
        for object in token.find(&template![])? {
            let id = token.get(object, CKA_UNIQUE_ID)?;
            assert!(!id.is_empty() && id.iter().all(u8::is_ascii_graphic));
            assert_eq!(token.find(&template![CKA_UNIQUE_ID => &id])?, [object]);
            assert!(seen.insert(id));
        }

        let id = template![CKA_UNIQUE_ID => token.get(kept, CKA_UNIQUE_ID)?];
        token.set(kept, &id).fails(CKR_ATTRIBUTE_READ_ONLY);
        token.copy(kept, &id).fails(CKR_ATTRIBUTE_READ_ONLY);
        token.set(kept, &labelled("renamed"))?;
        let token = token.reopen();
        assert_has(*token, token.find_one(&id), &labelled("renamed"));
        Ok(())
    });
}

#[test]
fn a_destroyed_object_is_gone_for_every_call() {
    with_token(|token| {
        let other = token.slot.open_rw()?;
        for on_token in [false, true] {
            let object = token.create(&aes().with(CKA_TOKEN, on_token).with(CKA_LABEL, "a"))?;
            other.encrypt(CKM_AES_ECB, object, &[0; 16])?;
            token.destroy(object)?;
            assert_ne!(token.create(&aes())?, object);
            for session in [*token, other] {
                session.destroy(object).fails(CKR_OBJECT_HANDLE_INVALID);
                session.size(object).fails(CKR_OBJECT_HANDLE_INVALID);
                session.get(object, CKA_LABEL).fails(CKR_OBJECT_HANDLE_INVALID);
                session.set(object, &labelled("b")).fails(CKR_OBJECT_HANDLE_INVALID);
                session.copy(object, &template![]).fails(CKR_OBJECT_HANDLE_INVALID);
                session.encrypt_init(CKM_AES_ECB, object).fails(CKR_KEY_HANDLE_INVALID);
            }
        }
        token.destroy(CK_INVALID_HANDLE).fails(CKR_OBJECT_HANDLE_INVALID);
        assert_eq!(token.reopen().find(&labelled("a")), Ok(vec![]));
        Ok(())
    });
}

#[test]
fn an_indestructible_object_stays_unless_it_is_a_sessions() {
    with_token(|token| {
        let session = token.slot.open_rw()?;
        for on_token in [false, true] {
            let template = data_object("a").with(CKA_TOKEN, on_token).with(CKA_DESTROYABLE, false);
            let object = session.create(&template)?;
            session.destroy(object).fails(CKR_ACTION_PROHIBITED);
            session.set(object, &template![CKA_DESTROYABLE => true]).fails(CKR_ATTRIBUTE_READ_ONLY);
        }
        session.close()?;
        assert!(token.get_bool(token.find_one(&labelled("a")), CKA_TOKEN)?);
        Ok(())
    });
}

#[test]
fn size_follows_the_content() {
    with_token(|token| {
        let small = token.create(&data_object("a").with(CKA_VALUE, ""))?;
        let large = token.create(&data_object("a").with(CKA_VALUE, [1; 1000]))?;
        assert_eq!(token.size(large)? - token.size(small)?, 1000);
        Ok(())
    });
}

#[test]
fn an_object_cannot_grow_past_the_limit() {
    with_token(|token| {
        let largest = vec![1; jeton::limits::ATTRIBUTE_BYTES];
        let object = token.create(&data_object("a").with(CKA_VALUE, &largest))?;
        token.set(object, &template![CKA_OBJECT_ID => &largest]).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        assert_eq!(token.get(object, CKA_OBJECT_ID), Ok(vec![]));
        let too_large = data_object("a").with(CKA_VALUE, vec![1; largest.len() + 1]);
        token.create(&too_large).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        Ok(())
    });
}
