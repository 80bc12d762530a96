//! The protected authentication path.

use std::fs;

use crate::support::*;

fn login_without_pin(session: Session, user: CK_USER_TYPE) -> Rv {
    unsafe { call!(C_Login(session.0, user, null_mut(), 0)) }
}

/// Restarts the module with a PIN command, and opens a public session.
fn with_command(token: Token, command: &[&str], more: &str) -> Rv<Session> {
    finalize()?;
    configure(&format!("pin_command = {command:?}\n{more}"));
    initialize()?;
    token.slot.open_rw()
}

#[test]
fn without_a_command_a_null_pin_is_a_bad_argument() {
    with_token(|token| {
        token.logout()?;
        login_without_pin(*token, CKU_USER).fails(CKR_ARGUMENTS_BAD);
        let flags = token.slot.token_flags();
        assert_eq!(flags & (CKF_PROTECTED_AUTHENTICATION_PATH | CKF_USER_PIN_COUNT_LOW), 0);
        Ok(())
    });
}

#[test]
fn a_null_pin_takes_the_command_s_output() {
    with_token(|token| {
        // A shell would split this name, and expand it.
        let file = sandbox().join("the $PIN; *");
        let session = with_command(token, &["cat", file.to_str().unwrap()], "")?;
        assert_ne!(token.slot.token_flags() & CKF_PROTECTED_AUTHENTICATION_PATH, 0);
        for (user, pin, ending) in
            [(CKU_USER, USER_PIN, ""), (CKU_USER, USER_PIN, "\r\n"), (CKU_SO, SO_PIN, "\n")]
        {
            fs::write(&file, [pin, ending.as_bytes()].concat()).unwrap();
            login_without_pin(session, user)?;
            session.logout()?;
        }
        login_without_pin(session, CKU_USER).fails(CKR_PIN_INCORRECT);
        assert_ne!(token.slot.token_flags() & CKF_USER_PIN_COUNT_LOW, 0);

        fs::write(&file, USER_PIN).unwrap();
        unsafe { call!(C_LoginUser(session.0, CKU_USER, null_mut(), 0, null_mut(), 0)) }?;
        let pair = session.p256_pair(&template![CKA_ALWAYS_AUTHENTICATE => true])?;
        session.sign_init(CKM_ECDSA, pair.private)?;
        login_without_pin(session, CKU_CONTEXT_SPECIFIC)?;
        session.sign_once(&[1; 32])?;
        assert!(!contains(module_log().as_bytes(), USER_PIN));
        Ok(())
    });
}

#[test]
fn a_pin_that_is_given_does_not_run_the_command() {
    with_token(|token| {
        let trace = sandbox().join("ran");
        with_command(token, &["touch", trace.to_str().unwrap()], "")?.login(CKU_USER, USER_PIN)?;
        assert!(!trace.exists());
        Ok(())
    });
}

#[test]
fn a_command_that_fails_hangs_or_floods_costs_no_attempt() {
    with_token(|token| {
        for command in [&["false"][..], &["/no/such/program"], &["sleep", "1000"], &["yes"]] {
            let session = with_command(token, command, "pin_command_timeout = 1")?;
            login_without_pin(session, CKU_USER)
                .fails_with_any(&[CKR_FUNCTION_CANCELED, CKR_FUNCTION_FAILED]);
            assert_eq!(session.state(), CKS_RW_PUBLIC_SESSION);
            assert_eq!(token.slot.token_flags() & CKF_USER_PIN_COUNT_LOW, 0, "{command:?}");
        }
        Ok(())
    });
}

#[test]
fn the_command_works_in_a_host_that_ignores_its_children() {
    with_token(|token| {
        let pin = str::from_utf8(USER_PIN).unwrap();
        let session = with_command(token, &["echo", pin], "")?;
        unsafe { libc::signal(libc::SIGCHLD, libc::SIG_IGN) };
        login_without_pin(session, CKU_USER)
    });
}

#[test]
fn the_command_is_told_which_pin_is_wanted_and_sets_pins_too() {
    isolated(|| unsafe {
        let script = "echo $JETON_PIN_TOKEN $JETON_PIN_ROLE $JETON_PIN_PURPOSE";
        configure(&format!("pin_command = {:?}", ["sh", "-c", script]));
        initialize()?;
        let slot = Slot::blank();
        call!(C_InitToken(slot.0, null_mut(), 0, ptr(format!("{:32}", "ca").as_bytes())))?;
        let session = slot.open_rw()?;
        session.login(CKU_SO, b"ca so new")?;
        call!(C_InitPIN(session.0, null_mut(), 0))?;
        session.logout()?;
        session.set_pin(b"ca user new", b"ca user old")?;
        call!(C_SetPIN(session.0, null_mut(), 0, null_mut(), 0))?;
        session.set_pin(b"ca user new", b"ca user login")?;
        login_without_pin(session, CKU_USER)
    });
}

#[test]
fn a_command_with_one_answer_for_both_roles_costs_the_so_no_attempt() {
    with_token(|token| {
        let users = ["echo", str::from_utf8(USER_PIN).unwrap()];
        let session = with_command(token, &users, "so_pin_tries = 1")?;
        login_without_pin(session, CKU_SO).fails(CKR_PIN_INCORRECT);
        assert!(module_log().contains("`pin_command` (echo) gives the SO the same PIN"));
        let refused = jeton(&["user", "list"]).env_remove("JETON_SO_PIN").output().unwrap();
        assert_eq!(refused.status.code(), Some(3));
        assert!(contains(&refused.stderr, b"so_pin_command"));
        session.close()?;
        let label = [b' '; 32];
        unsafe { call!(C_InitToken(token.slot.0, null_mut(), 0, ptr(&label))) }
            .fails(CKR_PIN_INCORRECT);
        assert_eq!(token.slot.token_flags() & CKF_SO_PIN_COUNT_LOW, 0);
        assert!(!contains(module_log().as_bytes(), USER_PIN));

        // One that tells the roles apart has made a real attempt.
        let session = with_command(token, &["sh", "-c", "echo PIN of $JETON_PIN_ROLE"], "")?;
        login_without_pin(session, CKU_SO).fails(CKR_PIN_INCORRECT);
        assert_ne!(token.slot.token_flags() & CKF_SO_PIN_COUNT_LOW, 0);
        Ok(())
    });
}

#[test]
fn the_so_can_have_a_command_of_its_own() {
    with_token(|token| {
        let [users, own] = [USER_PIN, SO_PIN].map(|pin| ["echo", str::from_utf8(pin).unwrap()]);
        let session = with_command(token, &users, &format!("so_pin_command = {own:?}"))?;
        for user in [CKU_SO, CKU_USER] {
            login_without_pin(session, user)?;
            session.logout()?;
        }
        succeed(jeton(&["rekey"]).env_remove("JETON_SO_PIN").env_remove("JETON_PIN"));
        Ok(())
    });
}
