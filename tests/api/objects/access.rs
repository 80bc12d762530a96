//! Which sessions may make, see and change which objects.

use super::*;

#[test]
fn a_read_only_session_changes_only_session_objects() {
    with_token(|token| {
        let on_token = template![CKA_TOKEN => true];
        let stored = token.create(&data_object("stored").and(&on_token))?;
        let session = token.slot.open_ro()?;
        session.create(&data_object("a").and(&on_token)).fails(CKR_SESSION_READ_ONLY);
        session.copy(stored, &template![]).fails(CKR_SESSION_READ_ONLY);
        session.set(stored, &labelled("b")).fails(CKR_SESSION_READ_ONLY);
        session.destroy(stored).fails(CKR_SESSION_READ_ONLY);

        let copy = session.copy(stored, &template![CKA_TOKEN => false])?;
        session.set(copy, &labelled("b"))?;
        session.copy(copy, &on_token).fails(CKR_SESSION_READ_ONLY);
        session.destroy(copy)?;
        assert_has(session, stored, &labelled("stored"));
        Ok(())
    });
}

#[test]
fn only_the_user_reaches_private_objects() {
    with_token(|token| {
        let private = template![CKA_PRIVATE => true];
        let objects = [false, true].map(|on_token| {
            token.create(&data_object("private").and(&private).with(CKA_TOKEN, on_token)).unwrap()
        });
        let public = token.create(&data_object("public"))?;
        let is_shut_out = || {
            token.create(&data_object("a").and(&private)).fails(CKR_USER_NOT_LOGGED_IN);
            token.create(&aes().with(CKA_TOKEN, true)).fails(CKR_USER_NOT_LOGGED_IN);
            token.copy(public, &private).fails(CKR_USER_NOT_LOGGED_IN);
            assert_eq!(token.find(&private), Ok(vec![]));
            assert_eq!(token.find(&labelled("private")), Ok(vec![]));
            for object in objects {
                token.get(object, CKA_LABEL).fails(CKR_OBJECT_HANDLE_INVALID);
                token.size(object).fails(CKR_OBJECT_HANDLE_INVALID);
                token.set(object, &labelled("b")).fails(CKR_OBJECT_HANDLE_INVALID);
                token.copy(object, &template![]).fails(CKR_OBJECT_HANDLE_INVALID);
                token.destroy(object).fails(CKR_OBJECT_HANDLE_INVALID);
            }
        };
        token.logout()?;
        is_shut_out();
        token.login(CKU_SO, SO_PIN)?;
        is_shut_out();
        Ok(())
    });
}

#[test]
fn public_keys_and_certificates_are_found_before_login_and_other_keys_are_not() {
    with_token(|token| {
        let mine = template![CKA_TOKEN => true, CKA_ID => "id"];
        token.create(&certificate().and(&mine))?;
        token.create(&aes().and(&mine))?;
        token.generate_pair(CKM_EC_KEY_PAIR_GEN, &mine.clone().with(CKA_EC_PARAMS, P256), &mine)?;
        assert_eq!(token.find(&mine)?.len(), 4);

        finalize()?;
        initialize()?;
        let session = token.slot.open_ro()?;
        let class = |object| session.get_ulong(object, CKA_CLASS).unwrap();
        let mut classes: Vec<_> = session.find(&mine)?.into_iter().map(class).collect();
        classes.sort();
        assert_eq!(classes, [CKO_CERTIFICATE, CKO_PUBLIC_KEY]);
        Ok(())
    });
}
