//! Opening, describing and closing sessions.

use std::collections::HashSet;
use std::thread;

use super::*;

#[test]
fn a_session_must_be_serial() {
    with_token(|token| {
        for flags in [0, CKF_RW_SESSION, CKF_ASYNC_SESSION] {
            token.slot.open(flags).fails(CKR_SESSION_PARALLEL_NOT_SUPPORTED);
        }
        Ok(())
    });
}

#[test]
fn a_session_reports_its_slot_and_flags() {
    with_token(|_| {
        let slot = Slot::provision("second");
        for flags in [0, CKF_RW_SESSION, CKF_ASYNC_SESSION, CKF_RW_SESSION | CKF_ASYNC_SESSION] {
            let info = slot.open(CKF_SERIAL_SESSION | flags)?.info()?;
            assert_eq!((info.slotID, info.flags), (slot.0, CKF_SERIAL_SESSION | flags));
            assert_eq!(info.ulDeviceError, 0);
        }
        Ok(())
    });
}

#[test]
fn handles_are_never_zero_and_never_reused() {
    with_token(|token| {
        let (mut sessions, mut objects) = (HashSet::from([0, token.0]), HashSet::from([0]));
        for _ in 0..2000 {
            let session = token.slot.open_ro()?;
            assert!(sessions.insert(session.0));
            assert!(objects.insert(session.create(&data_object("brief"))?));
            session.close()?;
        }
        Ok(())
    });
}

#[test]
fn session_limits_are_reported_and_kept_for_each_token() {
    Setup::new().setting("max_sessions = 3\nmax_rw_sessions = 2").with_token(|token| {
        let info = token.slot.token_info()?;
        assert_eq!((info.ulMaxSessionCount, info.ulMaxRwSessionCount), (3, 2));
        let writer = token.slot.open_rw()?;
        token.slot.open_rw().fails(CKR_SESSION_COUNT);
        token.slot.open_ro()?;
        token.slot.open_ro().fails(CKR_SESSION_COUNT);
        Token::make("second");
        writer.close()?;
        token.slot.open_rw().map(drop)
    });
}

#[test]
fn session_objects_are_shared_and_die_with_the_session_that_made_them() {
    with_token(|token| {
        let maker = token.slot.open_ro()?;
        let (_, key) = symmetric_keys(maker)?;
        token.sign(CKM_SHA256_HMAC, key, b"data")?;
        let copy = token.copy(key, &template![])?;
        let seen = elsewhere((), |()| Token::open().find(&template![CKA_CLASS => CKO_SECRET_KEY]));
        assert_eq!(seen?, [0; 0]);

        maker.close()?;
        token.sign_init(CKM_SHA256_HMAC, key).fails(CKR_KEY_HANDLE_INVALID);
        assert_eq!(token.find(&template![CKA_CLASS => CKO_SECRET_KEY])?, [copy]);
        Ok(())
    });
}

#[test]
fn tokens_keep_their_sessions_logins_and_objects_apart() {
    with_token(|token| {
        let other = Token::make("second");
        for lasting in [false, true] {
            other.create(&data_object("theirs").with(CKA_TOKEN, lasting))?;
            let ours = token.create(&data_object("ours").with(CKA_TOKEN, lasting))?;
            other.get(ours, CKA_LABEL).fails(CKR_OBJECT_HANDLE_INVALID);
        }
        assert_eq!(other.find(&template![CKA_LABEL => "ours"])?, [0; 0]);
        token.slot.close_all_sessions()?;
        assert_eq!(other.state(), CKS_RW_USER_FUNCTIONS);
        assert_eq!(other.find(&template![CKA_LABEL => "theirs"])?.len(), 2);
        Ok(())
    });
}

#[test]
fn a_read_only_session_changes_session_objects_only() {
    with_token(|token| {
        let reader = token.slot.open_ro()?;
        let (lasting, renamed) = (template![CKA_TOKEN => true], template![CKA_LABEL => "new"]);
        let stored = token.create(&data_object("stored").and(&lasting))?;
        let passing = reader.copy(stored, &template![CKA_TOKEN => false])?;
        reader.set(passing, &renamed)?;

        reader.create(&data_object("new").and(&lasting)).fails(CKR_SESSION_READ_ONLY);
        reader.copy(passing, &lasting).fails(CKR_SESSION_READ_ONLY);
        reader.copy(stored, &renamed).fails(CKR_SESSION_READ_ONLY);
        reader.set(stored, &renamed).fails(CKR_SESSION_READ_ONLY);
        reader.destroy(stored).fails(CKR_SESSION_READ_ONLY);
        reader.p256_pair(&lasting).fails(CKR_SESSION_READ_ONLY);
        assert_eq!(key_count(reader)?, 0);
        reader.destroy(passing)
    });
}

#[test]
fn a_session_closed_under_running_calls_never_gives_a_wrong_answer() {
    with_token(|token| {
        let data = seeded_bytes(1, 20_000);
        let expected = sha256(&data);
        for _ in 0..100 {
            let session = token.slot.open_ro()?;
            let (started, has_started) = std::sync::mpsc::channel();
            thread::scope(|scope| {
                scope.spawn(|| {
                    loop {
                        let result = session.digest(CKM_SHA256, &data);
                        started.send(()).unwrap();
                        match &result {
                            Ok(digest) => assert_eq!(*digest, expected),
                            Err(CKR_SESSION_CLOSED | CKR_SESSION_HANDLE_INVALID) => break,
                            Err(code) => panic!("{}", rv_name(*code)),
                        }
                    }
                });
                has_started.recv().unwrap();
                session.close()
            })?;
        }
        assert_eq!(token.slot.token_info()?.ulSessionCount, 1);
        Ok(())
    });
}

#[test]
fn no_validation_is_claimed() {
    with_token(|token| {
        token.digest(CKM_SHA256, b"data")?;
        for kind in [CKS_LAST_VALIDATION_OK, 0] {
            let mut flags = CK_FLAGS::MAX;
            unsafe { call!(C_GetSessionValidationFlags(token.0, kind, &mut flags)) }?;
            assert_eq!(flags, 0);
        }
        Ok(())
    });
}

#[test]
fn closing_all_sessions_logs_out_though_another_thread_opens_one_meanwhile() {
    with_token(|token| {
        let slot = token.slot;
        // So many take long enough to close for the other thread to get its turn. A server allows fewer.
        for _ in 0..if is_served() { 15_000 } else { 50_000 } {
            slot.open_ro()?;
        }
        let opener = thread::spawn(move || {
            while token.info().is_ok() {}
            slot.open_ro()
        });
        slot.close_all_sessions()?;
        opener.join().unwrap()?;
        assert_eq!(slot.open_ro()?.state(), CKS_RO_PUBLIC_SESSION);
        Ok(())
    });
}

/// Runs `calls` while the token has news that cannot be read.
fn during_an_outage(calls: impl FnOnce() -> Rv) -> Rv {
    elsewhere((), |()| Token::open().create(&data_object("news").with(CKA_TOKEN, true)))?;
    let (folder, away) = (token_folder(), sandbox().join("away"));
    std::fs::rename(&folder, &away).unwrap();
    std::os::unix::fs::symlink(&folder, &folder).unwrap();
    let outcome = calls();
    std::fs::remove_file(&folder).unwrap();
    std::fs::rename(away, folder).unwrap();
    outcome
}

#[test]
fn a_search_that_an_outage_breaks_off_does_not_block_the_next() {
    Setup::new().on_files().with_token(|token| {
        token.find_init(&template![])?;
        during_an_outage(|| token.find_final()).fails(CKR_DEVICE_ERROR);
        token.find_one(&template![CKA_LABEL => "news"]);
        Ok(())
    });
}

#[test]
fn cancelling_in_an_outage_ends_only_what_it_names() {
    Setup::new().on_files().with_token(|token| {
        token.digest_init(CKM_SHA256)?;
        during_an_outage(|| token.cancel(CKF_SIGN))?;
        assert_eq!(token.digest_final()?, sha256(b""));
        Ok(())
    });
}

#[test]
fn a_fork_handler_that_waits_for_a_call_does_not_deadlock_the_host() {
    static TURNS: std::sync::Barrier = std::sync::Barrier::new(2);
    // It stands for one that takes a lock which the host holds around its calls. Registered before
    // the module's handler, it runs after it.
    extern "C" fn prepare() {
        TURNS.wait();
        TURNS.wait();
    }
    isolated(|| unsafe {
        libc::pthread_atfork(Some(prepare), None, None);
        initialize()?;
        let caller = thread::spawn(|| {
            TURNS.wait();
            let answer = module_info();
            TURNS.wait();
            answer.map(drop)
        });
        let child = libc::fork();
        if child == 0 {
            libc::_exit(slots().code() as i32);
        }
        let mut status = 1;
        libc::waitpid(child, &mut status, 0);
        assert_eq!(status, 0);
        caller.join().unwrap().fails(CKR_FUNCTION_FAILED);
        assert!(module_log().contains("held up a fork"));
        slots().map(drop)
    });
}
