//! A client of `jeton serve` whose server goes away.

use crate::support::*;
use crate::symmetric::nonces::count_once;

const DATA: &[u8] = b"data";

fn serve(name: &str) -> Server {
    Server::start(jeton(&[]), &sandbox().join(name))
}

/// Runs a test as a client of the server `first`, with `second` next on its list.
fn as_client(body: impl FnOnce(Server, Token, Handle) -> Rv) {
    Setup::new().setting("server_timeout = 2").isolated(|| {
        let list = ["first", "second"].map(|name| address(&sandbox().join(name))).join(",");
        unsafe { std::env::set_var("JETON_SERVER", list) };
        let server = serve("first");
        initialize()?;
        let token = Token::make(LABEL);
        body(server, token, token.create(&key(1))?)
    });
}

fn key(byte: u8) -> Template {
    let key = secret_key(CKK_GENERIC_SECRET, &[byte; 32]).with(CKA_ID, &[byte][..]);
    key.with(CKA_TOKEN, true).with(CKA_PRIVATE, true)
}

fn mac(session: Session, key: Handle) -> Rv<Vec<u8>> {
    session.sign(CKM_SHA256_HMAC, key, DATA)
}

fn restart(server: Server) -> Server {
    drop(server);
    serve("first")
}

#[test]
fn sessions_login_and_handles_outlive_a_restart() {
    as_client(|mut server, token, first| {
        let (second, reader) = (token.create(&key(2))?, token.slot.open_ro()?);
        let expected = [mac(*token, first)?, mac(reader, second)?];
        for _ in 0..3 {
            server = restart(server);
            // In the other order, so that the server numbers them differently.
            assert_eq!(mac(reader, second)?, expected[1]);
            assert_eq!(mac(*token, first)?, expected[0]);
            assert_eq!(reader.state(), CKS_RO_USER_FUNCTIONS);
            assert_eq!(token.find_one(&template![CKA_ID => &[1u8][..]]), first);
        }
        Ok(())
    });
}

#[test]
fn the_next_address_takes_over() {
    as_client(|first, token, key| {
        let (_second, expected) = (serve("second"), mac(*token, key)?);
        drop(first);
        assert_eq!(mac(*token, key)?, expected);
        Ok(())
    });
}

#[test]
fn calls_fail_while_there_is_no_server_and_work_once_there_is_one() {
    as_client(|server, token, key| {
        drop(server);
        mac(*token, key).fails(CKR_DEVICE_ERROR);
        slots().fails(CKR_DEVICE_ERROR);
        assert!(module_log().contains("no server can be used: unix:"));
        let _server = serve("first");
        mac(*token, key).map(drop)
    });
}

#[test]
fn a_session_on_a_known_token_opens_while_there_is_no_server() {
    as_client(|server, token, _| {
        drop(server);
        finalize().and_then(|()| initialize())?;
        Slot(token.slot.0 + 1).open_ro().fails(CKR_DEVICE_ERROR);
        let session = token.slot.open_ro()?;
        session.login(CKU_USER, USER_PIN).fails(CKR_DEVICE_ERROR);
        let _server = serve("first");
        session.login(CKU_USER, USER_PIN)?;
        mac(session, session.find_one(&template![CKA_CLASS => CKO_SECRET_KEY])).map(drop)
    });
}

#[test]
fn a_silent_server_is_given_up_and_its_write_is_not_repeated() {
    as_client(|first, token, key| {
        let _second = serve("second");
        first.signal(libc::SIGSTOP);
        token.create(&data_object("once").with(CKA_TOKEN, true)).fails(CKR_DEVICE_ERROR);
        assert!(module_log().contains("may or may not have been made"));
        mac(*token, key)?;
        assert!(token.find(&template![CKA_LABEL => "once"])?.is_empty());
        Ok(())
    });
}

#[test]
fn operations_and_session_objects_end_and_their_handles_name_nothing_else() {
    as_client(|server, token, key| {
        let transient = token.create(&secret_key(CKK_GENERIC_SECRET, &[3; 32]))?;
        token.sign_init(CKM_SHA256_HMAC, key)?;
        token.sign_update(DATA)?;
        let _server = restart(server);
        token.sign_final().fails(CKR_OPERATION_NOT_INITIALIZED);
        for byte in 4..20 {
            assert_ne!(token.create(&secret_key(CKK_GENERIC_SECRET, &[byte; 32]))?, transient);
        }
        mac(*token, transient).fails(CKR_KEY_HANDLE_INVALID);
        Ok(())
    });
}

#[test]
fn a_nonce_counter_does_not_start_again() {
    as_client(|server, token, _| {
        let key = token.create(&secret_key(CKK_AES, &[1; 16]).with(CKA_TOKEN, true))?;
        assert_eq!(count_once(token, key)?, 0);
        assert_eq!(in_child(|| count_once(token, key))?, 1);
        let _server = restart(server);
        count_once(token, key).fails(CKR_FUNCTION_FAILED);
        in_child(|| count_once(token, key)).fails(CKR_FUNCTION_FAILED);
        Ok(())
    });
}

#[test]
fn a_logout_holds_on_the_next_server() {
    as_client(|server, token, key| {
        drop(server);
        token.logout()?;
        let _server = serve("first");
        assert_eq!(token.state(), CKS_RW_PUBLIC_SESSION);
        token.login(CKU_USER, USER_PIN)?;
        mac(*token, key).fails(CKR_KEY_HANDLE_INVALID);
        Ok(())
    });
}

#[test]
fn a_login_is_not_restored_once_its_pin_has_been_set_and_counts_as_no_wrong_pin() {
    as_client(|server, token, _| {
        elsewhere((), |()| Token::open().set_pin(USER_PIN, b"another PIN"))?;
        let _server = restart(server);
        assert_eq!(token.state(), CKS_RW_PUBLIC_SESSION);
        assert_eq!(token.slot.token_flags() & CKF_USER_PIN_COUNT_LOW, 0);
        Ok(())
    });
}

#[test]
fn sessions_do_not_pass_to_a_token_that_has_taken_the_slot() {
    as_client(|server, token, key| {
        elsewhere((), |()| {
            initialize()?;
            let slot = Slot::labelled(LABEL);
            slot.init_token(SO_PIN, "other")
        })?;
        let _server = restart(server);
        mac(*token, key).fails(CKR_SESSION_HANDLE_INVALID);
        Ok(())
    });
}

#[test]
fn a_token_that_came_unseen_is_not_erased_after_a_restart() {
    as_client(|server, _, _| {
        let blank = Slot::blank();
        elsewhere((), |()| initialize().map(|()| Slot::provision("theirs").0))?;
        let _server = restart(server);
        blank.init_token(SO_PIN, "mine").fails(CKR_DEVICE_ERROR);
        assert_eq!(Slot::labelled("theirs"), blank);
        Ok(())
    });
}

#[test]
fn a_forked_child_goes_on_as_an_application_of_its_own() {
    as_client(|_server, token, key| {
        let expected = mac(*token, key)?;
        let in_a_child = in_child(|| {
            let signature = mac(*token, key)?;
            token.logout().and_then(|()| finalize()).map(|()| signature)
        })?;
        assert_eq!(in_a_child, expected);
        assert_eq!(mac(*token, key)?, expected);
        Ok(())
    });
}

#[test]
fn a_logout_holds_while_another_thread_restores_the_login() {
    as_client(|mut server, token, _| {
        let others = (0..200).map(|_| token.slot.open_ro()).collect::<Rv<Vec<_>>>()?;
        for delay in [1, 3, 10, 30] {
            server = restart(server);
            std::thread::scope(|scope| {
                scope.spawn(|| others[0].info());
                std::thread::sleep(std::time::Duration::from_millis(delay));
                assert!(matches!(token.logout(), Ok(()) | Err(CKR_USER_NOT_LOGGED_IN)));
            });
            assert_eq!(token.state(), CKS_RW_PUBLIC_SESSION);
            token.login(CKU_USER, USER_PIN)?;
        }
        Ok(())
    });
}

#[test]
fn changes_in_one_thread_leave_the_signatures_of_others_alone() {
    as_client(|_server, token, key| {
        let sign = || {
            let session = token.slot.open_ro()?;
            (0..500).try_for_each(|_| mac(session, key).map(drop))
        };
        std::thread::scope(|scope| {
            let signers = [(); 4].map(|()| scope.spawn(sign));
            while !signers.iter().all(|signer| signer.is_finished()) {
                token.destroy(token.create(&data_object("passing"))?)?;
            }
            signers.into_iter().try_for_each(|signer| signer.join().unwrap())
        })
    });
}

#[test]
fn a_repeated_signature_outlasts_the_session_of_its_key() {
    as_client(|_server, token, _| {
        let owner = token.slot.open_rw()?;
        let key = owner.create(&secret_key(CKK_GENERIC_SECRET, &[3; 32]))?;
        let expected = mac(*token, key)?;
        token.sign_init(CKM_SHA256_HMAC, key)?;
        owner.close()?;
        assert_eq!(token.sign_once(DATA)?, expected);
        Ok(())
    });
}

#[test]
fn each_process_logs_in_for_itself() {
    as_client(|_server, _, _| {
        elsewhere((), |()| {
            initialize()?;
            let session = Slot::labelled(LABEL).open_ro()?;
            assert_eq!(session.state(), CKS_RO_PUBLIC_SESSION);
            assert!(session.find(&template![CKA_CLASS => CKO_SECRET_KEY])?.is_empty());
            Ok(())
        })
    });
}
