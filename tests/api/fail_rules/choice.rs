//! Which calls a rule picks.

use super::*;

#[test]
fn a_function_fails_every_time_and_is_logged_as_injected() {
    with_rules(&["C_Sign=CKR_DEVICE_ERROR", "C_SeedRandom=0x80000007"], |token| {
        let key = mac_key(token, "key", &[]);
        (0..3).for_each(|_| token.sign(HMAC, key, b"data").fails(CKR_DEVICE_ERROR));
        token.sign_init(HMAC, key)?;
        token.sign_update(b"data")?;
        token.sign_final()?;
        token.seed_random(b"seed").fails(CKR_VENDOR_DEFINED + 7);
        let line = "error: C_Sign: CKR_DEVICE_ERROR: injected by the rule function=C_Sign,";
        assert_eq!(module_log().matches(line).count(), 3);
        Ok(())
    });
}

#[test]
fn a_length_query_is_no_call_and_nor_is_a_step_without_its_operation() {
    with_rules(&["C_Sign=CKR_DEVICE_ERROR,nth=3"], |token| {
        let key = mac_key(token, "key", &[]);
        token.sign_once(b"data").fails(CKR_OPERATION_NOT_INITIALIZED);
        let mut room = 0;
        let without_operation =
            unsafe { call!(C_Sign(token.session.0, null_mut(), 0, &mut 0, &mut room)) };
        without_operation.fails(CKR_OPERATION_NOT_INITIALIZED);
        // Each of these asks for the length first.
        let codes = [(); 4].map(|()| token.sign(HMAC, key, b"data").code());
        assert_eq!(codes, [CKR_OK, CKR_OK, CKR_DEVICE_ERROR, CKR_OK]);
        Ok(())
    });
}

#[test]
fn each_process_counts_for_itself_and_on_through_a_new_initialisation() {
    with_rules(&["C_GenerateRandom=CKR_DEVICE_ERROR,nth=2"], |token| {
        token.random(1)?;
        assert_eq!(in_child(|| Ok(failing_calls(*token, 4)))?, [2]);
        assert_eq!(elsewhere((), |()| Ok(failing_calls(*Token::open(), 4)))?, [2]);
        assert_eq!(failing_calls(token.slot.open_ro()?, 4), [1]);
        let token = token.reopen();
        assert!(failing_calls(*token, 4).is_empty());

        configure(&settings(&["C_GenerateRandom=CKR_DEVICE_ERROR,nth=3"]));
        assert_eq!(failing_calls(*token.reopen(), 4), [3]);
        configure("");
        assert!(failing_calls(*token.reopen(), 4).is_empty());
        Ok(())
    });
}

#[test]
fn a_seed_gives_the_same_calls_on_every_run() {
    with_rules(&[], |token| {
        let failing = |how: &str| {
            configure(&settings(&[&format!("C_GenerateRandom=CKR_DEVICE_ERROR,{how}")]));
            failing_calls(*token.reopen(), 1000)
        };
        let calls = failing("rate=0.1,seed=7");
        // From Python's hashlib.
        assert_eq!((calls.len(), &calls[..4]), (112, &[17, 26, 33, 62][..]));
        assert_ne!(failing("rate=0.1,seed=8"), calls);
        assert_eq!([failing("rate=0").len(), failing("rate=1").len()], [0, 1000]);
        Ok(())
    });
}

#[test]
fn a_key_is_known_by_its_label_or_id_throughout_its_operation() {
    let rules = [r"C_SignFinal=CKR_DEVICE_ERROR,key=a\,b", "id=01AB,code=CKR_KEY_EXHAUSTED"];
    with_rules(&rules, |token| {
        let (labelled, other) = (mac_key(token, "a,b", &[]), mac_key(token, "other", &[1]));
        let in_parts = |key| {
            token.sign_init(HMAC, key)?;
            token.verify_init(HMAC, other)?;
            token.sign_update(b"data")?;
            token.cancel(CKF_VERIFY)?;
            token.sign_final()
        };
        in_parts(labelled).fails(CKR_DEVICE_ERROR);
        in_parts(other)?;

        token.sign_init(HMAC, labelled)?;
        let (state, second) = (token.save_state()?, token.slot.open_rw()?);
        second.restore_state(&state, 0, labelled)?;
        second.sign_final().fails(CKR_DEVICE_ERROR);

        // Without a function, only uses of the key fail.
        let by_id = mac_key(token, "third", &[1, 0xab]);
        token.verify_init(HMAC, by_id).fails(CKR_KEY_EXHAUSTED);
        token.get(by_id, CKA_LABEL)?;
        token.destroy(by_id)?;
        token.verify_init(HMAC, by_id).fails(CKR_KEY_HANDLE_INVALID);
        Ok(())
    });
}

#[test]
fn a_mechanism_is_met_at_each_call_of_its_operation() {
    with_rules(&["CKM_SHA256=CKR_FUNCTION_FAILED,nth=3"], |token| {
        token.slot.mechanism_info(CKM_SHA256)?;
        token.digest(CKM_SHA512, b"data")?;
        token.digest_init(CKM_SHA256)?;
        token.digest_update(b"data")?;
        token.digest_final().fails(CKR_FUNCTION_FAILED);
        token.digest(CKM_SHA256, b"data").map(drop)
    });
}

#[test]
fn a_table_says_what_a_string_does() {
    let rules = "for_testing = true
        [[fail]]
        function = 'C_Sign'
        mechanism = 'CKM_SHA256_HMAC'
        key = 'signer'
        id = '0a'
        token = 'test'
        code = 'CKR_DEVICE_MEMORY'
        stall = 0.001
        nth = 2";
    Setup::new().setting(rules).with_token(|token| {
        let (key, namesake) = (mac_key(token, "signer", &[10]), mac_key(token, "signer", &[11]));
        token.sign(HMAC, key, b"data")?;
        token.sign(HMAC, namesake, b"data")?;
        token.sign(CKM_SHA512_HMAC, key, b"data")?;
        token.sign(HMAC, key, b"data").fails(CKR_DEVICE_MEMORY);
        assert!(module_log().contains("C_Sign: a stall: injected by the rule"));
        Ok(())
    });
}

#[test]
fn only_the_named_token_fails_and_never_one_that_is_not_for_testing() {
    with_token(|ordinary| {
        let rules = [
            "C_GenerateRandom=CKR_DEVICE_ERROR",
            "C_GetMechanismList=CKR_DEVICE_ERROR",
            "C_SeedRandom=CKR_DEVICE_ERROR,token=second",
        ];
        configure(&settings(&rules));
        let ordinary = ordinary.reopen();
        let codes = [ordinary, Token::make("first"), Token::make("second")].map(|token| {
            let (random, list) = (token.random(1), token.slot.mechanisms());
            [random.is_ok(), list.is_ok(), token.seed_random(b"seed").is_ok()]
        });
        assert_eq!(codes, [[true; 3], [false, false, true], [false; 3]]);
        Ok(())
    });
}

#[test]
fn a_stall_holds_up_no_other_call_and_no_fork() {
    with_rules(&["C_Sign=stall:1h,key=slow", "C_SeedRandom=stall:50ms"], |token| {
        let began = std::time::Instant::now();
        token.seed_random(b"seed")?;
        assert!(began.elapsed().as_millis() >= 50);

        let (slow, quick) = (mac_key(token, "slow", &[]), mac_key(token, "quick", &[]));
        let stalled = std::thread::spawn(move || token.sign(HMAC, slow, b"data"));
        while !module_log().contains("C_Sign: a stall") {
            std::thread::yield_now();
        }
        let other = token.slot.open_ro()?;
        other.sign(HMAC, quick, b"data")?;
        in_child(|| other.sign(HMAC, quick, b"data"))?;
        other.logout()?;
        finalize()?;
        assert!(!stalled.is_finished());
        Ok(())
    });
}
