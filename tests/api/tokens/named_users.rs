use super::pins::LAST_FAILURE;
use crate::support::*;

const ADA: &[u8] = b"Ada's PIN";
const BOB: &[u8] = b"Bob's PIN";

fn add_user(name: &str, pin: &[u8]) {
    let pin = str::from_utf8(pin).unwrap();
    succeed(jeton(&["user", "add", name]).env("JETON_NEW_PIN", pin));
}

/// A token with two named users, and nobody logged in.
fn with_users(body: impl FnOnce(Token) -> Rv) {
    with_token(|token| {
        token.logout()?;
        add_user("ada", ADA);
        add_user("bøb", BOB);
        body(token)
    });
}

#[test]
fn an_empty_name_is_the_ordinary_user_or_the_so() {
    with_users(|token| {
        token.login_user(CKU_USER, ADA, "").fails(CKR_PIN_INCORRECT);
        token.login_user(CKU_USER, USER_PIN, "")?;
        assert_eq!(token.state(), CKS_RW_USER_FUNCTIONS);
        token.logout()?;

        let reader = token.slot.open_ro()?;
        token.login_user(CKU_SO, SO_PIN, "").fails(CKR_SESSION_READ_ONLY_EXISTS);
        reader.close()?;
        token.login_user(CKU_SO, SO_PIN, "")?;
        assert_eq!(token.state(), CKS_RW_SO_FUNCTIONS);
        Ok(())
    });
}

#[test]
fn named_users_share_the_user_s_objects() {
    with_users(|token| {
        token.login_user(CKU_USER, ADA, "ada")?;
        assert_eq!(token.slot.open_ro()?.state(), CKS_RO_USER_FUNCTIONS);
        token.create(&data_object("shared").allowing(&[CKA_TOKEN, CKA_PRIVATE]))?;
        token.login_user(CKU_USER, ADA, "ada").fails(CKR_USER_ALREADY_LOGGED_IN);
        token.login_user(CKU_USER, BOB, "bøb").fails(CKR_USER_ANOTHER_ALREADY_LOGGED_IN);
        for (name, pin) in [("bøb", BOB), ("", USER_PIN)] {
            token.logout()?;
            token.login_user(CKU_USER, pin, name)?;
            token.find_one(&template![CKA_LABEL => "shared"]);
        }
        Ok(())
    });
}

#[test]
fn a_pin_opens_only_its_own_name_and_an_unknown_name_looks_like_a_wrong_pin() {
    with_users(|token| {
        for (name, pin) in [("ada", BOB), ("ada", USER_PIN), ("Ada", ADA), ("eve", USER_PIN)] {
            token.login_user(CKU_USER, pin, name).fails(CKR_PIN_INCORRECT);
        }
        // The SO has no name, whether or not a user has this one.
        token.login_user(CKU_SO, ADA, "ada").fails(CKR_ARGUMENTS_BAD);
        token.login_user(CKU_SO, SO_PIN, "eve").fails(CKR_ARGUMENTS_BAD);
        assert_eq!(token.state(), CKS_RW_PUBLIC_SESSION);
        Ok(())
    });
}

#[test]
fn each_user_has_a_failure_count_of_their_own() {
    with_users(|token| {
        (1..10).for_each(|_| token.login_user(CKU_USER, BOB, "ada").fails(CKR_PIN_INCORRECT));
        token.login_user(CKU_USER, BOB, "ada").fails_with_any(LAST_FAILURE);
        token.login_user(CKU_USER, ADA, "ada").fails(CKR_PIN_LOCKED);
        assert_eq!(token.slot.token_flags() & (CKF_USER_PIN_COUNT_LOW | CKF_USER_PIN_LOCKED), 0);
        token.login_user(CKU_USER, BOB, "bøb")?;
        token.logout()?;
        token.login(CKU_USER, USER_PIN)
    });
}

#[test]
fn set_pin_changes_only_the_named_user_s_pin() {
    with_users(|token| {
        token.login_user(CKU_USER, ADA, "ada")?;
        token.set_pin(USER_PIN, b"changed").fails(CKR_PIN_INCORRECT);
        token.set_pin(ADA, b"changed")?;
        token.logout()?;
        token.login_user(CKU_USER, ADA, "ada").fails(CKR_PIN_INCORRECT);
        for (name, pin) in [("ada", &b"changed"[..]), ("bøb", BOB), ("", USER_PIN)] {
            token.login_user(CKU_USER, pin, name)?;
            token.logout()?;
        }
        Ok(())
    });
}

#[test]
fn a_named_user_authenticates_again_with_their_own_pin() {
    with_users(|token| {
        token.login_user(CKU_USER, ADA, "ada")?;
        let pair = token.p256_pair(&template![CKA_ALWAYS_AUTHENTICATE => true])?;
        token.sign_init(CKM_ECDSA, pair.private)?;
        token.login(CKU_CONTEXT_SPECIFIC, USER_PIN).fails(CKR_PIN_INCORRECT);
        token.login(CKU_CONTEXT_SPECIFIC, ADA)?;
        token.sign_once(&[1; 32])?;
        token.sign_init(CKM_ECDSA, pair.private)?;
        token.login_user(CKU_CONTEXT_SPECIFIC, ADA, "ada")?;
        token.sign_once(&[1; 32]).map(drop)
    });
}

#[test]
fn removal_and_a_new_initialisation_end_a_user_s_access() {
    with_users(|token| {
        succeed(&mut jeton(&["user", "remove", "ada"]));
        token.login_user(CKU_USER, ADA, "ada").fails(CKR_PIN_INCORRECT);
        token.close()?;
        token.slot.init_token(SO_PIN, LABEL)?;
        let login = token.slot.open_rw()?.login_user(CKU_USER, BOB, "bøb");
        login.fails_with_any(&[CKR_PIN_INCORRECT, CKR_USER_PIN_NOT_INITIALIZED]);
        Ok(())
    });
}

#[test]
fn whoever_loses_a_race_to_log_in_learns_that_it_was_to_another() {
    with_users(|token| {
        let pipe = sandbox().join("pipe");
        succeed(std::process::Command::new("mkfifo").arg(&pipe));
        finalize()?;
        configure(&format!("pin_command = [\"cat\", {pipe:?}]"));
        initialize()?;
        let session = token.slot.open_ro()?;
        let ada = std::thread::spawn(move || unsafe {
            call!(C_LoginUser(session.0, CKU_USER, null_mut(), 0, ptr(b"ada"), 3))
        });
        // The pipe opens once Ada's login waits for her PIN.
        let mut pipe = std::fs::File::create(pipe).unwrap();
        session.login_user(CKU_USER, BOB, "bøb")?;
        std::io::Write::write_all(&mut pipe, ADA).unwrap();
        drop(pipe);
        ada.join().unwrap().fails(CKR_USER_ANOTHER_ALREADY_LOGGED_IN);
        Ok(())
    });
}

#[test]
fn removal_ends_a_user_s_logins_but_a_lock_out_or_a_new_pin_does_not() {
    with_users(|token| {
        token.login_user(CKU_USER, ADA, "ada")?;
        let key = token.create(&secret_key(CKK_GENERIC_SECRET, &[7; 32]).with(CKA_TOKEN, true))?;
        let other = token.slot.open_ro()?;
        elsewhere((), |()| {
            initialize()?;
            let session = Slot::labelled(LABEL).open_ro()?;
            while session.login_user(CKU_USER, BOB, "ada") != Err(CKR_PIN_LOCKED) {}
            Ok(())
        })?;
        token.sign(CKM_SHA256_HMAC, key, b"data")?;
        succeed(jeton(&["pin", "reset", "--user", "ada"]).env("JETON_NEW_PIN", "a new PIN"));
        succeed(&mut jeton(&["user", "remove", "bøb"]));
        other.sign_init(CKM_SHA256_HMAC, key)?;

        // Whoever has the name next is somebody else.
        succeed(&mut jeton(&["user", "remove", "ada"]));
        add_user("ada", ADA);
        token.sign_init(CKM_SHA256_HMAC, key).fails(CKR_KEY_HANDLE_INVALID);
        other.sign_once(b"data").fails(CKR_OPERATION_NOT_INITIALIZED);
        assert_eq!([token.state(), other.state()], [CKS_RW_PUBLIC_SESSION, CKS_RO_PUBLIC_SESSION]);

        token.login_user(CKU_USER, ADA, "ada")?;
        succeed(&mut jeton(&["user", "remove", "ada"]));
        assert_eq!(token.state(), CKS_RW_PUBLIC_SESSION);
        Ok(())
    });
}
