use crate::support::*;

const WRONG: &[u8] = b"not the PIN";
const NEW: &[u8] = b"a new PIN";
const USER_TRIES: usize = 10;
const USER_FLAGS: CK_FLAGS = CKF_USER_PIN_COUNT_LOW | CKF_USER_PIN_FINAL_TRY | CKF_USER_PIN_LOCKED;
const SO_FLAGS: CK_FLAGS = CKF_SO_PIN_COUNT_LOW | CKF_SO_PIN_FINAL_TRY | CKF_SO_PIN_LOCKED;

fn failure_flags(slot: Slot) -> CK_FLAGS {
    slot.token_flags() & (USER_FLAGS | SO_FLAGS)
}

/// The failure that locks a PIN may be reported as either.
pub const LAST_FAILURE: &[CK_RV] = &[CKR_PIN_INCORRECT, CKR_PIN_LOCKED];

#[test]
fn only_the_so_sets_the_user_s_pin() {
    with_token(|token| {
        token.init_pin(NEW).fails(CKR_USER_NOT_LOGGED_IN);
        token.logout()?;
        token.init_pin(NEW).fails(CKR_USER_NOT_LOGGED_IN);
        token.login(CKU_SO, SO_PIN)?;
        token.init_pin(NEW)?;
        token.logout()?;
        token.login(CKU_USER, USER_PIN).fails(CKR_PIN_INCORRECT);
        token.login(CKU_USER, NEW)
    });
}

#[test]
fn set_pin_changes_the_pin_of_whoever_is_logged_in_or_else_the_user_s() {
    for (login, changed, old, other, its_pin) in [
        (true, CKU_USER, USER_PIN, CKU_SO, SO_PIN),
        (true, CKU_SO, SO_PIN, CKU_USER, USER_PIN),
        (false, CKU_USER, USER_PIN, CKU_SO, SO_PIN),
    ] {
        with_token(|token| {
            token.create(&data_object("kept").allowing(&[CKA_TOKEN, CKA_PRIVATE]))?;
            token.logout()?;
            if login {
                token.login(changed, old)?;
            }
            let state = token.state();
            token.set_pin(its_pin, NEW).fails(CKR_PIN_INCORRECT);
            token.set_pin(old, NEW)?;
            assert_eq!(token.state(), state);

            finalize()?;
            initialize()?;
            let session = token.slot.open_rw()?;
            session.login(changed, old).fails(CKR_PIN_INCORRECT);
            for (user, pin) in [(changed, NEW), (other, its_pin)] {
                session.login(user, pin)?;
                let found = session.find(&template![CKA_LABEL => "kept"])?;
                assert_eq!(found.len(), usize::from(user == CKU_USER));
                session.logout()?;
            }
            Ok(())
        });
    }
}

#[test]
fn set_pin_needs_a_read_write_session() {
    with_token(|token| {
        token.slot.open_ro()?.set_pin(USER_PIN, NEW).fails(CKR_SESSION_READ_ONLY);
        Ok(())
    });
}

#[test]
fn new_pins_keep_to_the_stated_lengths() {
    with_token(|token| {
        let info = token.slot.token_info()?;
        let [shortest, longest] = [info.ulMinPinLen, info.ulMaxPinLen].map(|n| n as usize);
        token.logout()?;
        token.login(CKU_SO, SO_PIN)?;
        for pin in [0, shortest - 1, longest + 1].map(|length| vec![b'x'; length]) {
            token.init_pin(&pin).fails(CKR_PIN_LEN_RANGE);
            token.set_pin(SO_PIN, &pin).fails(CKR_PIN_LEN_RANGE);
            Slot::blank().init_token(&pin, "new").fails_with_any(&[
                CKR_PIN_LEN_RANGE,
                CKR_PIN_INCORRECT,
                CKR_ARGUMENTS_BAD,
            ]);
        }
        assert_eq!(Slot::blank().token_flags() & CKF_TOKEN_INITIALIZED, 0);
        token.logout()?;

        // Every byte counts, and a wrong length is just a wrong PIN: NSS asks again only then.
        let mut old = USER_PIN.to_vec();
        for pin in [vec![b'x'; shortest], vec![b'x'; longest], "mot\0de passé ".into()] {
            token.set_pin(&old, &pin)?;
            for near in [&pin[..pin.len() - 1], &[&pin[..], b"\0"].concat(), b""] {
                token.login(CKU_USER, near).fails(CKR_PIN_INCORRECT);
            }
            token.login(CKU_USER, &pin)?;
            token.logout()?;
            old = pin;
        }
        Ok(())
    });
}

#[test]
fn the_user_locks_after_ten_failures_and_the_so_unlocks_with_keys_intact() {
    with_token(|token| {
        let key = secret_key(CKK_GENERIC_SECRET, &[3; 32]).with(CKA_TOKEN, true);
        let mac = token.sign(CKM_SHA256_HMAC, token.create(&key)?, b"data")?;
        let restart = || {
            finalize()?;
            initialize()?;
            token.slot.open_rw()
        };
        for failures in 1..USER_TRIES {
            let session = restart()?;
            let guess = match failures % 2 {
                0 => session.login(CKU_USER, WRONG),
                _ => session.set_pin(WRONG, NEW),
            };
            guess.fails(CKR_PIN_INCORRECT);
            let last = if failures == USER_TRIES - 1 { CKF_USER_PIN_FINAL_TRY } else { 0 };
            assert_eq!(failure_flags(token.slot), CKF_USER_PIN_COUNT_LOW | last);
        }
        restart()?.login(CKU_USER, WRONG).fails_with_any(LAST_FAILURE);

        let session = restart()?;
        assert_eq!(failure_flags(token.slot) & !CKF_USER_PIN_COUNT_LOW, CKF_USER_PIN_LOCKED);
        session.login(CKU_USER, USER_PIN).fails(CKR_PIN_LOCKED);
        session.login(CKU_USER, WRONG).fails(CKR_PIN_LOCKED);
        session.set_pin(USER_PIN, NEW).fails(CKR_PIN_LOCKED);

        session.login(CKU_SO, SO_PIN)?;
        session.init_pin(NEW)?;
        session.logout()?;
        assert_eq!(failure_flags(token.slot), 0);
        session.login(CKU_USER, NEW)?;
        let key = session.find_one(&template![CKA_CLASS => CKO_SECRET_KEY]);
        session.verify(CKM_SHA256_HMAC, key, b"data", &mac)
    });
}

#[test]
fn a_right_pin_clears_the_count() {
    with_token(|token| {
        for _ in 0..2 {
            token.logout()?;
            (1..USER_TRIES).for_each(|_| token.login(CKU_USER, WRONG).fails(CKR_PIN_INCORRECT));
            token.login(CKU_USER, USER_PIN)?;
            assert_eq!(failure_flags(token.slot), 0);
        }
        Ok(())
    });
}

#[test]
fn failures_in_another_process_count_here() {
    with_token(|token| {
        elsewhere((), |()| {
            initialize()?;
            Slot::labelled(LABEL).open_ro()?.login(CKU_USER, WRONG)
        })
        .fails(CKR_PIN_INCORRECT);
        assert_eq!(failure_flags(token.slot), CKF_USER_PIN_COUNT_LOW);
        Ok(())
    });
}

#[test]
fn the_so_never_locks_by_default() {
    with_token(|token| {
        token.logout()?;
        (0..3 * USER_TRIES).for_each(|_| token.login(CKU_SO, WRONG).fails(CKR_PIN_INCORRECT));
        assert_eq!(failure_flags(token.slot), CKF_SO_PIN_COUNT_LOW);
        token.login(CKU_SO, SO_PIN)?;
        assert_eq!(failure_flags(token.slot), 0);
        Ok(())
    });
}

#[test]
fn the_so_locks_at_a_limit_that_is_set() {
    Setup::new().setting("so_pin_tries = 2").with_token(|token| {
        token.logout()?;
        token.login(CKU_SO, WRONG).fails(CKR_PIN_INCORRECT);
        assert_eq!(failure_flags(token.slot), CKF_SO_PIN_COUNT_LOW | CKF_SO_PIN_FINAL_TRY);
        token.login(CKU_SO, WRONG).fails_with_any(LAST_FAILURE);
        assert_eq!(failure_flags(token.slot) & !CKF_SO_PIN_COUNT_LOW, CKF_SO_PIN_LOCKED);
        token.login(CKU_SO, SO_PIN).fails(CKR_PIN_LOCKED);
        token.login(CKU_USER, USER_PIN)?;
        token.close()?;
        token.slot.init_token(SO_PIN, "new").fails(CKR_PIN_LOCKED);
        Ok(())
    });
}

/// PINs take long enough to check that attempts overlap.
fn with_slow_pins(body: impl FnOnce(Token) -> Rv) {
    Setup::new().setting("kdf_cost = \"default\"\nuser_pin_tries = 3").with_token(body);
}

#[test]
fn parallel_guesses_get_no_more_answers_than_the_limit() {
    with_slow_pins(|token| {
        token.logout()?;
        let guesses = [(); 8].map(|()| std::thread::spawn(move || token.login(CKU_USER, WRONG)));
        let answers = guesses.map(|guess| guess.join().unwrap());
        let count = |code| answers.iter().filter(|answer| answer.code() == code).count();
        assert_eq!((count(CKR_PIN_INCORRECT), count(CKR_PIN_LOCKED)), (3, 5));
        Ok(())
    });
}

#[test]
fn a_right_pin_does_not_undo_a_lock_that_came_while_it_was_checked() {
    with_slow_pins(|token| {
        let guess = || token.set_pin(b"a wrong PIN", NEW);
        token.logout()?;
        while failure_flags(token.slot) & CKF_USER_PIN_FINAL_TRY == 0 {
            guess().fails(CKR_PIN_INCORRECT);
        }
        // It begins just after the last wrong one, and so ends just after it.
        let login = std::thread::spawn(move || {
            std::thread::sleep(std::time::Duration::from_millis(5));
            token.login(CKU_USER, USER_PIN)
        });
        while guess() == Err(CKR_PIN_INCORRECT) {}
        login.join().unwrap().fails_with_any(&[CKR_PIN_LOCKED, CKR_OK]);
        assert_ne!(failure_flags(token.slot) & CKF_USER_PIN_LOCKED, 0);
        Ok(())
    });
}

#[test]
fn a_pin_of_an_impossible_length_is_wrong_but_not_counted() {
    Setup::new().setting("user_pin_tries = 2\nso_pin_tries = 2").with_token(|token| {
        token.logout()?;
        for pin in [&b""[..], b"123", &[b'x'; 1025]].repeat(2) {
            token.login(CKU_USER, pin).fails(CKR_PIN_INCORRECT);
            token.login(CKU_SO, pin).fails(CKR_PIN_INCORRECT);
            token.login_user(CKU_USER, pin, "nobody").fails(CKR_PIN_INCORRECT);
            token.set_pin(pin, NEW).fails(CKR_PIN_INCORRECT);
        }
        assert_eq!(failure_flags(token.slot), 0);
        for _ in 0..2 {
            token.login(CKU_USER, b"1234").fails(CKR_PIN_INCORRECT);
        }
        token.login(CKU_USER, b"").fails(CKR_PIN_LOCKED);
        Ok(())
    });
}
