//! `C_FindObjectsInit`, `C_FindObjects` and `C_FindObjectsFinal`.

use std::collections::BTreeSet;

use super::*;

#[test]
fn a_session_has_one_search_at_a_time() {
    with_token(|token| {
        let object = token.create(&data_object("a"))?;
        token.find_next(1).fails(CKR_OPERATION_NOT_INITIALIZED);
        token.find_final().fails(CKR_OPERATION_NOT_INITIALIZED);
        token.find_init(&labelled("a"))?;
        token.find_init(&labelled("b")).fails(CKR_OPERATION_ACTIVE);
        assert_eq!(token.slot.open_ro()?.find(&labelled("a"))?, [object]);
        assert_eq!(token.find_next(0), Ok(vec![]));
        assert_eq!(token.find_next(5)?, [object]);
        assert_eq!(token.find_next(5), Ok(vec![]));
        token.find_final()?;
        token.find_next(1).fails(CKR_OPERATION_NOT_INITIALIZED);
        Ok(())
    });
}

#[test]
fn only_the_last_batch_is_short() {
    with_token(|token| {
        for number in 0..21 {
            let object = data_object("a").with(CKA_TOKEN, number % 3 > 0);
            token.create(&object.with(CKA_APPLICATION, [number % 2]))?;
        }
        token.find_init(&labelled("a").with(CKA_APPLICATION, [0]))?;
        assert_eq!([4; 4].map(|most| token.find_next(most).unwrap().len()), [4, 4, 3, 0]);
        Ok(())
    });
}

#[test]
fn objects_can_be_used_and_destroyed_during_a_search() {
    with_token(|token| {
        for on_token in [true, true, false, false] {
            token.create(&data_object("a").with(CKA_TOKEN, on_token))?;
        }
        token.find_init(&labelled("a"))?;
        while let [object] = token.find_next(1)?[..] {
            assert_eq!(token.get(object, CKA_LABEL)?, b"a");
            token.destroy(object)?;
        }
        token.find_final()?;
        assert_eq!(token.find(&labelled("a")), Ok(vec![]));
        Ok(())
    });
}

#[test]
fn what_is_unknown_or_inexact_matches_nothing() {
    with_token(|token| {
        token.create(&data_object("label").with(CKA_TOKEN, true))?;
        for search in [
            labelled("label\0"),
            labelled("labe"),
            labelled("LABEL"),
            labelled("label").with(CKA_ID, ""),
            labelled("label").with(CKA_VENDOR_DEFINED | 5, "x"),
            template![CKA_CLASS => 0xCE53_4354 as CK_ULONG],
            template![CKA_CLASS => CKO_VALIDATION],
        ] {
            assert_eq!(token.find(&search), Ok(vec![]), "{search:?}");
        }
        token.find(&template![CKA_CLASS => [0]]).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        Ok(())
    });
}

#[test]
fn a_secret_matches_only_while_it_can_be_read() {
    with_token(|token| {
        for on_token in [false, true] {
            for protection in
                [template![CKA_SENSITIVE => true], template![CKA_EXTRACTABLE => false]]
            {
                let key = token.create(&aes().readable().with(CKA_TOKEN, on_token))?;
                assert_eq!(token.find(&aes())?, [key]);
                token.set(key, &protection)?;
                assert_eq!(token.find(&aes()), Ok(vec![]));
            }
        }
        Ok(())
    });
}

/// Indexed or not, public or private, stored or not, before a change or after.
#[test]
fn random_searches_agree_with_a_list() {
    with_token(|token| {
        let mut random = fastrand::Rng::with_seed(1);
        let mut pick = |fields: &[CK_ATTRIBUTE_TYPE], odds: u8| {
            let mut template = template![CKA_CLASS => CKO_CERTIFICATE];
            for &field in fields {
                if random.u8(..odds) == 0 {
                    template = match field {
                        CKA_TOKEN | CKA_PRIVATE => template.with(field, random.bool()),
                        _ => template.with(field, ["", "a", "b"][random.usize(..3)]),
                    };
                }
            }
            template
        };
        let fields =
            [CKA_LABEL, CKA_ID, CKA_ISSUER, CKA_SERIAL_NUMBER, CKA_SUBJECT, CKA_TOKEN, CKA_PRIVATE];
        let mut list = Vec::new();
        for _ in 0..40 {
            let template = pick(&fields, 1);
            let object = token.create(&certificate().and(&template))?;
            let changes = pick(&fields[..4], 4).without(CKA_CLASS);
            token.set(object, &changes)?;
            list.push((object, template.and(&changes)));
        }
        for _ in 0..300 {
            let search = pick(&fields, 3);
            let expected =
                list.iter().filter(|(_, has)| search.0.iter().all(|a| has.0.contains(a)));
            let expected: BTreeSet<_> = expected.map(|(object, _)| *object).collect();
            let mut found = token.find(&search)?;
            found.sort();
            assert_eq!(found, Vec::from_iter(expected), "{search:?}");
        }
        Ok(())
    });
}
