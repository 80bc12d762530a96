//! What a failure leaves behind, and that an application can recover from it.

use super::*;

#[test]
fn a_failed_step_ends_its_own_operations() {
    let rules = ["C_SignUpdate=CKR_DEVICE_ERROR", "C_DigestEncryptUpdate=CKR_DEVICE_ERROR"];
    with_rules(&rules, |token| {
        token.digest_init(CKM_SHA256)?;
        token.sign_init(HMAC, mac_key(token, "key", &[]))?;
        token.sign_update(b"data").fails(CKR_DEVICE_ERROR);
        token.sign_final().fails(CKR_OPERATION_NOT_INITIALIZED);
        token.digest_update(b"data")?;

        token.encrypt_init(CKM_AES_ECB, token.create(&secret_key(CKK_AES, &[7; 16]))?)?;
        token.digest_encrypt_update(&[0; 16]).fails(CKR_DEVICE_ERROR);
        token.digest_final().fails(CKR_OPERATION_NOT_INITIALIZED);
        token.encrypt_final().fails(CKR_OPERATION_NOT_INITIALIZED);
        Ok(())
    });
}

#[test]
fn a_failed_message_ends_only_itself() {
    let rules = ["C_SignMessageNext=CKR_DEVICE_ERROR", "C_MessageSignFinal=CKR_DEVICE_ERROR"];
    with_rules(&rules, |token| {
        let none = Params::default();
        token.message_sign_init(HMAC, mac_key(token, "key", &[]))?;
        token.sign_message_begin(&none)?;
        token.sign_message_next(&none, b"data").fails(CKR_DEVICE_ERROR);
        token.sign_message(&none, b"data")?;
        token.message_sign_final().fails(CKR_DEVICE_ERROR);
        token.sign_message(&none, b"data").fails(CKR_OPERATION_NOT_INITIALIZED);
        Ok(())
    });
}

#[test]
fn a_failed_search_runs_until_its_final_call() {
    let rules =
        ["C_FindObjects=CKR_DEVICE_ERROR,nth=1", "C_FindObjectsFinal=CKR_HOST_MEMORY,nth=1"];
    with_rules(&rules, |token| {
        token.find_init(&template![])?;
        token.find_next(1).fails(CKR_DEVICE_ERROR);
        token.find_next(1)?;
        token.find_final().fails(CKR_HOST_MEMORY);
        token.find(&template![]).map(drop)
    });
}

#[test]
fn a_failed_call_creates_and_changes_nothing() {
    let rules = [
        "C_GenerateKeyPair=CKR_DEVICE_MEMORY",
        "C_SetAttributeValue=CKR_DEVICE_MEMORY",
        "C_DestroyObject=CKR_DEVICE_MEMORY,key=key",
        "C_SetPIN=CKR_DEVICE_MEMORY",
        "C_LoginUser=CKR_PIN_INCORRECT",
    ];
    with_rules(&rules, |token| {
        let (key, all) = (mac_key(token, "key", &[]), token.find(&template![])?);
        token.p256_pair(&template![]).fails(CKR_DEVICE_MEMORY);
        token.set(key, &template![CKA_LABEL => "new"]).fails(CKR_DEVICE_MEMORY);
        token.destroy(key).fails(CKR_DEVICE_MEMORY);
        token.set_pin(USER_PIN, b"a new PIN").fails(CKR_DEVICE_MEMORY);
        assert_eq!((token.find(&template![])?, token.get(key, CKA_LABEL)?), (all, b"key".into()));
        token.logout()?;
        token.login_user(CKU_USER, USER_PIN, "").fails(CKR_PIN_INCORRECT);
        assert_eq!(token.slot.token_flags() & CKF_USER_PIN_COUNT_LOW, 0);
        token.login(CKU_USER, USER_PIN)
    });
}

#[test]
fn a_removal_closes_the_sessions_of_its_slot() {
    for code in [CKR_DEVICE_REMOVED, CKR_TOKEN_NOT_PRESENT] {
        with_rules(&[&format!("C_GenerateRandom={},nth=1", rv_name(code))], |token| {
            let (sibling, elsewhere) = (token.slot.open_ro()?, Token::make("other"));
            token.random(1).fails(code);
            token.info().fails(CKR_SESSION_HANDLE_INVALID);
            sibling.info().fails(CKR_SESSION_HANDLE_INVALID);
            assert_eq!(elsewhere.state(), CKS_RW_USER_FUNCTIONS);
            Token::log_in(token.slot).random(1).map(drop)
        });
    }
}

#[test]
fn a_lost_session_is_closed_alone() {
    for code in [CKR_SESSION_HANDLE_INVALID, CKR_SESSION_CLOSED] {
        with_rules(&[&format!("*={},key=key", rv_name(code))], |token| {
            let sibling = token.slot.open_ro()?;
            token.get(mac_key(token, "key", &[]), CKA_LABEL).fails(code);
            token.info().fails(CKR_SESSION_HANDLE_INVALID);
            assert_eq!(sibling.state(), CKS_RO_USER_FUNCTIONS);
            Ok(())
        });
    }
}

#[test]
fn a_lost_login_can_be_made_again() {
    with_rules(&["C_Sign=CKR_USER_NOT_LOGGED_IN,nth=1"], |token| {
        token.sign(HMAC, mac_key(token, "key", &[]), b"data").fails(CKR_USER_NOT_LOGGED_IN);
        assert_eq!(token.state(), CKS_RW_PUBLIC_SESSION);
        token.login(CKU_USER, USER_PIN)?;
        token.sign(HMAC, token.find_one(&template![CKA_LABEL => "key"]), b"data").map(drop)
    });
}

#[test]
fn a_pending_call_that_fails_is_over() {
    with_rules(&["C_AsyncComplete=CKR_DEVICE_ERROR"], |token| {
        let session = token.slot.open(CKF_SERIAL_SESSION | CKF_ASYNC_SESSION)?;
        session.rsa_pair(2048, &template![]).fails(CKR_PENDING);
        let name = ptr(b"C_GenerateKeyPair\0");
        let complete = || filled(|it| unsafe { call!(C_AsyncComplete(session.0, name, it)) });
        complete().fails(CKR_DEVICE_ERROR);
        complete().fails(CKR_OPERATION_NOT_INITIALIZED);
        Ok(())
    });
}

#[test]
fn an_injected_removal_is_an_event() {
    with_rules(&["C_GenerateRandom = CKR_DEVICE_REMOVED"], |token| {
        token.random(1).fails(CKR_DEVICE_REMOVED);
        assert_eq!(wait_for_slot_event(CKF_DONT_BLOCK)?, token.slot);
        wait_for_slot_event(CKF_DONT_BLOCK).fails(CKR_NO_EVENT);
        Ok(())
    });
}

#[test]
fn a_stalled_call_does_not_reach_into_the_next_initialisation() {
    Setup::new().setting(&settings(&["C_InitToken=stall:3s"])).isolated(|| {
        initialize()?;
        let blank = Slot::blank();
        let stalled = std::thread::spawn(move || blank.init_token(SO_PIN, "late"));
        while !module_log().contains("a stall") {
            std::thread::yield_now();
        }
        finalize()?;
        initialize()?;
        stalled.join().unwrap().fails(CKR_CRYPTOKI_NOT_INITIALIZED);
        assert_eq!(slots()?, [blank]);
        Ok(())
    });
}
