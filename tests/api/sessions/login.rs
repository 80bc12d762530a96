//! What logging in and out does to keys and operations. `model` covers the states themselves.

use super::*;

const HASH: &[u8] = &[1; 32];

fn guarded() -> Template {
    template![CKA_ALWAYS_AUTHENTICATE => true]
}

#[test]
fn an_unknown_user_type_is_refused() {
    with_token(|token| {
        token.logout()?;
        token.login(3, USER_PIN).fails(CKR_USER_TYPE_INVALID);
        token.login_user(CK_USER_TYPE::MAX, USER_PIN, "").fails(CKR_USER_TYPE_INVALID);
        Ok(())
    });
}

#[test]
fn only_a_session_secret_key_made_before_login_defaults_to_public() {
    with_token(|token| {
        let working_key = template![CKA_VALUE_LEN => 16];
        let private = token.generate_key(CKM_AES_KEY_GEN, &working_key)?;
        assert!(token.get_bool(private, CKA_PRIVATE)?);

        token.logout()?;
        let public = token.generate_key(CKM_AES_KEY_GEN, &working_key)?;
        assert!(!token.get_bool(public, CKA_PRIVATE)?);
        for refused in [CKA_TOKEN, CKA_PRIVATE] {
            let template = template![CKA_VALUE_LEN => 16, refused => true];
            token.generate_key(CKM_AES_KEY_GEN, &template).fails(CKR_USER_NOT_LOGGED_IN);
        }
        Ok(())
    });
}

#[test]
fn a_login_belongs_to_one_application() {
    with_token(|token| {
        elsewhere((), |()| {
            initialize()?;
            let session = Slot::labelled(LABEL).open_rw()?;
            assert_eq!(session.state(), CKS_RW_PUBLIC_SESSION);
            session.login(CKU_SO, SO_PIN)?;
            session.logout()
        })?;
        assert_eq!(token.state(), CKS_RW_USER_FUNCTIONS);
        Ok(())
    });
}

#[test]
fn logout_ends_every_operation_with_a_private_key_in_every_session() {
    with_token(|token| {
        let pair = token.p256_pair(&template![CKA_TOKEN => true])?;
        let (aes, mac_key) = symmetric_keys(*token)?;
        let [a, b, c, d, e] = [(); 5].map(|()| token.slot.open_ro().unwrap());
        a.sign_init(CKM_ECDSA, pair.private)?;
        b.decrypt_init(cbc_pad(), aes)?;
        c.verify_init(CKM_SHA256_HMAC, mac_key)?;
        d.message_sign_init(CKM_SHA256_HMAC, mac_key)?;
        e.digest_init(CKM_SHA256)?;
        e.digest_key(aes)?;

        token.logout()?;
        token.login(CKU_USER, USER_PIN)?;
        let ended = [CKR_OPERATION_NOT_INITIALIZED, CKR_USER_NOT_LOGGED_IN];
        a.sign_once(HASH).fails_with_any(&ended);
        b.decrypt_update(HASH).fails_with_any(&ended);
        c.verify_update(HASH).fails_with_any(&ended);
        d.sign_message(&Params::default(), HASH).fails_with_any(&ended);
        e.digest_final().fails_with_any(&ended);

        a.sign_init(CKM_ECDSA, pair.private).fails(CKR_KEY_HANDLE_INVALID);
        let found = a.find_one(&template![CKA_CLASS => CKO_PRIVATE_KEY]);
        a.sign(CKM_ECDSA, found, HASH).map(drop)
    });
}

#[test]
fn a_search_gives_no_private_object_after_logout() {
    with_token(|token| {
        for lasting in [false, true] {
            token.create(&data_object("x").with(CKA_PRIVATE, true).with(CKA_TOKEN, lasting))?;
        }
        token.find_init(&template![CKA_LABEL => "x"])?;
        token.logout()?;
        match token.find_next(8) {
            Ok(found) => assert_eq!(found, [0; 0]),
            ended => ended.fails(CKR_OPERATION_NOT_INITIALIZED),
        }
        Ok(())
    });
}

#[test]
fn an_always_authenticate_key_needs_the_pin_once_for_each_operation() {
    with_token(|token| {
        let pair = token.p256_pair(&guarded())?;
        for _ in 0..2 {
            token.sign_init(CKM_ECDSA_SHA256, pair.private)?;
            token.login(CKU_CONTEXT_SPECIFIC, USER_PIN)?;
            token.sign_update(b"two ")?;
            token.sign_update(b"parts")?;
            let signature = token.sign_final()?;
            token.verify(CKM_ECDSA_SHA256, pair.public, b"two parts", &signature)?;
        }
        token.sign(CKM_ECDSA, pair.private, HASH).fails(CKR_USER_NOT_LOGGED_IN);
        assert_eq!(token.state(), CKS_RW_USER_FUNCTIONS);
        Ok(())
    });
}

#[test]
fn a_refused_signature_can_be_repeated_after_the_login_as_gnutls_does() {
    with_token(|token| {
        let pair = token.p256_pair(&guarded())?;
        token.sign(CKM_ECDSA, pair.private, HASH).fails(CKR_USER_NOT_LOGGED_IN);
        token.login(CKU_CONTEXT_SPECIFIC, USER_PIN)?;
        token.verify(CKM_ECDSA, pair.public, HASH, &token.sign_once(HASH)?)
    });
}

#[test]
fn every_use_of_an_always_authenticate_key_is_guarded() {
    with_token(|token| {
        let uses = guarded().allowing(&[CKA_SIGN_RECOVER, CKA_DERIVE]);
        let (rsa, ec) = (token.rsa_pair(1024, &uses)?, token.p256_pair(&guarded())?);
        let ciphertext = token.encrypt(CKM_RSA_PKCS, rsa.public, HASH)?;
        token.decrypt(CKM_RSA_PKCS, rsa.private, &ciphertext).fails(CKR_USER_NOT_LOGGED_IN);
        token.cancel(CKF_DECRYPT)?;
        token.decrypt_init(CKM_RSA_PKCS, rsa.private)?;
        token.login(CKU_CONTEXT_SPECIFIC, USER_PIN)?;
        assert_eq!(token.decrypt_once(&ciphertext)?, HASH);

        token.sign_recover_init(CKM_RSA_PKCS, rsa.private)?;
        token.sign_recover_once(HASH).fails(CKR_USER_NOT_LOGGED_IN);
        token.cancel(CKF_SIGN_RECOVER)?;
        let public = template![CKA_PARAMETER_SET => CKP_ML_DSA_44];
        let signing = guarded().with(CKA_SIGN, true);
        let lattice = token.generate_pair(CKM_ML_DSA_KEY_PAIR_GEN, &public, &signing)?;
        token.message_sign_init(CKM_ML_DSA, lattice.private)?;
        token.sign_message(&Params::default(), HASH).fails(CKR_USER_NOT_LOGGED_IN);
        token.login(CKU_CONTEXT_SPECIFIC, USER_PIN)?;
        token.sign_message(&Params::default(), HASH)?;
        token.sign_message(&Params::default(), HASH).fails(CKR_USER_NOT_LOGGED_IN);
        token.cancel(CKF_MESSAGE_SIGN)?;

        let agreeing = token.p256_pair(&guarded().with(CKA_DERIVE, true))?;
        let ecdh = Mechanism::ecdh(CKD_NULL, b"", &token.get(ec.public, CKA_EC_POINT)?);
        let secret = template![CKA_CLASS => CKO_SECRET_KEY, CKA_KEY_TYPE => CKK_GENERIC_SECRET];
        // With no Init call to log in after, the refusal is what asks for the login.
        token.derive(&ecdh, agreeing.private, &secret).fails(CKR_USER_NOT_LOGGED_IN);
        token.login(CKU_CONTEXT_SPECIFIC, USER_PIN)?;
        token.derive(&ecdh, agreeing.private, &secret)?;
        token.derive(&ecdh, agreeing.private, &secret).fails(CKR_USER_NOT_LOGGED_IN);
        Ok(())
    });
}

#[test]
fn a_context_login_serves_only_its_own_session_and_operation() {
    with_token(|token| {
        let key = token.p256_pair(&guarded())?.private;
        let other = token.slot.open_ro()?;
        other.sign_init(CKM_ECDSA, key)?;
        token.sign_init(CKM_ECDSA, key)?;
        token.login(CKU_CONTEXT_SPECIFIC, USER_PIN)?;
        other.sign_once(HASH).fails(CKR_USER_NOT_LOGGED_IN);
        token.cancel(CKF_SIGN)?;
        token.sign(CKM_ECDSA, key, HASH).fails(CKR_USER_NOT_LOGGED_IN);
        Ok(())
    });
}

#[test]
fn a_context_login_that_nothing_needs_is_refused_and_disturbs_nothing() {
    with_token(|token| {
        token.login(CKU_CONTEXT_SPECIFIC, USER_PIN).fails(CKR_OPERATION_NOT_INITIALIZED);
        token.sign_init(CKM_ECDSA, token.p256_pair(&template![])?.private)?;
        token.login(CKU_CONTEXT_SPECIFIC, USER_PIN).fails(CKR_OPERATION_NOT_INITIALIZED);
        token.sign_once(HASH).map(drop)
    });
}

#[test]
fn wrong_context_pins_count_and_the_last_logs_the_user_out() {
    with_token(|token| {
        token.sign_init(CKM_ECDSA, token.p256_pair(&guarded())?.private)?;
        for _ in 1..10 {
            token.login(CKU_CONTEXT_SPECIFIC, SO_PIN).fails(CKR_PIN_INCORRECT);
            token.sign_once(HASH).fails(CKR_USER_NOT_LOGGED_IN);
            assert_eq!(token.state(), CKS_RW_USER_FUNCTIONS);
        }
        token.login(CKU_CONTEXT_SPECIFIC, SO_PIN).fails(CKR_PIN_LOCKED);
        assert_eq!(token.state(), CKS_RW_PUBLIC_SESSION);
        token.login(CKU_USER, USER_PIN).fails(CKR_PIN_LOCKED);
        Ok(())
    });
}

#[test]
fn a_context_login_serves_what_asked_last_and_not_an_abandoned_call() {
    with_token(|token| {
        let rsa = token.rsa_pair(1024, &guarded())?;
        let ciphertext = token.encrypt(CKM_RSA_PKCS, rsa.public, HASH)?;
        token.sign(CKM_RSA_PKCS, rsa.private, HASH).fails(CKR_USER_NOT_LOGGED_IN);
        token.decrypt_init(CKM_RSA_PKCS, rsa.private)?;
        token.login(CKU_CONTEXT_SPECIFIC, USER_PIN)?;
        assert_eq!(token.decrypt_once(&ciphertext)?, HASH);

        let secret = template![CKA_CLASS => CKO_SECRET_KEY, CKA_KEY_TYPE => CKK_AES];
        let unwrap = || token.unwrap_key(CKM_RSA_PKCS, rsa.private, &ciphertext, &secret);
        unwrap().fails(CKR_USER_NOT_LOGGED_IN);
        token.login(CKU_CONTEXT_SPECIFIC, USER_PIN)?;
        unwrap()?;

        token.decrypt_init(CKM_RSA_PKCS, rsa.private)?;
        token.sign_once(HASH).fails(CKR_USER_NOT_LOGGED_IN);
        token.login(CKU_CONTEXT_SPECIFIC, USER_PIN)?;
        token.sign_once(HASH)?;
        token.decrypt_once(&ciphertext).fails(CKR_USER_NOT_LOGGED_IN);
        Ok(())
    });
}
