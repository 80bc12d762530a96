//! Sessions opened with `CKF_ASYNC_SESSION`.

use std::time::Duration;

use super::*;

const GENERATE_PAIR: &[u8] = b"C_GenerateKeyPair\0";
const ASYNC_RW: CK_FLAGS = CKF_SERIAL_SESSION | CKF_RW_SESSION | CKF_ASYNC_SESSION;
const QUICK: usize = 1024;
/// Takes many seconds, so the work is still running when a test stops it.
const SLOW: usize = 8192;

/// Starts generating a token key pair, from arguments that are freed on return.
fn start(slot: Slot, bits: usize) -> Rv<Session> {
    let session = slot.open(ASYNC_RW)?;
    let public = template![CKA_TOKEN => true, CKA_MODULUS_BITS => bits, CKA_VERIFY => true];
    let private = template![CKA_TOKEN => true, CKA_SIGN => true];
    session.generate_pair(CKM_RSA_PKCS_KEY_PAIR_GEN, &public, &private).fails(CKR_PENDING);
    Ok(session)
}

fn poll(session: Session, function: &[u8]) -> Rv<CK_ASYNC_DATA> {
    let mut result = CK_ASYNC_DATA { hObject: 77, hAdditionalObject: 77, ..Default::default() };
    let outcome = unsafe { call!(C_AsyncComplete(session.0, ptr(function), &mut result)) };
    if outcome == Err(CKR_PENDING) {
        assert_eq!((result.hObject, result.hAdditionalObject), (77, 77));
    }
    outcome.map(|()| result)
}

/// Waits for the pair, and shows that it works.
fn complete(session: Session) -> Rv {
    let result = loop {
        match poll(session, GENERATE_PAIR) {
            Err(CKR_PENDING) => std::thread::sleep(Duration::from_millis(10)),
            done => break done?,
        }
    };
    assert_eq!(result.ulVersion, 0);
    let signature = session.sign(CKM_SHA256_RSA_PKCS, result.hAdditionalObject, b"data")?;
    session.verify(CKM_SHA256_RSA_PKCS, result.hObject, b"data", &signature)
}

fn id_of(session: Session) -> Rv<CK_ULONG> {
    filled(|id| unsafe { call!(C_AsyncGetID(session.0, ptr(GENERATE_PAIR), id)) })
}

fn join(session: Session, function: &[u8], id: CK_ULONG) -> Rv {
    unsafe { call!(C_AsyncJoin(session.0, ptr(function), id, null_mut(), 0)) }
}

fn thread_count() -> usize {
    std::fs::read_dir("/proc/self/task").unwrap().count()
}

#[test]
fn rsa_generation_is_pending_and_completes_once() {
    with_token(|token| {
        let session = start(token.slot, QUICK)?;
        poll(session, b"C_Sign\0").fails(CKR_OPERATION_NOT_INITIALIZED);
        complete(session)?;
        poll(session, GENERATE_PAIR).fails(CKR_OPERATION_NOT_INITIALIZED);
        assert_eq!(key_count(*token.reopen())?, 2);
        Ok(())
    });
}

#[test]
fn quick_calls_and_ordinary_sessions_answer_at_once_and_start_no_thread() {
    with_token(|token| {
        let threads = thread_count();
        let session = token.slot.open(ASYNC_RW)?;
        let pair = session.p256_pair(&template![])?;
        session.sign(CKM_ECDSA_SHA256, pair.private, b"data")?;
        token.rsa_pair(1024, &template![])?;
        assert_eq!(thread_count(), threads);
        Ok(())
    });
}

#[test]
fn a_host_that_forbids_threads_gets_none() {
    with_token(|token| {
        finalize()?;
        let flags = CKF_OS_LOCKING_OK | CKF_LIBRARY_CANT_CREATE_OS_THREADS;
        let mut args = CK_C_INITIALIZE_ARGS { flags, ..Default::default() };
        unsafe { call!(C_Initialize((&raw mut args).cast())) }?;
        Token::log_in(token.slot);
        token.slot.open(ASYNC_RW).fails(CKR_SESSION_ASYNC_NOT_SUPPORTED);
        Ok(())
    });
}

#[test]
fn pending_work_blocks_a_second_generation_but_no_other_session() {
    with_token(|token| {
        let session = start(token.slot, SLOW)?;
        session.rsa_pair(QUICK, &template![]).fails(CKR_OPERATION_ACTIVE);
        token.p256_pair(&template![CKA_TOKEN => true])?;
        session.cancel(CKF_SIGN)?;
        poll(session, GENERATE_PAIR).fails(CKR_PENDING);
        session.close()
    });
}

#[test]
fn cancelling_closing_and_finalize_stop_the_work_and_leave_no_key() {
    let endings: [fn(Slot, Session) -> Rv; 5] = [
        |_, session| {
            session.cancel(CKF_GENERATE_KEY_PAIR)?;
            poll(session, GENERATE_PAIR).fails(CKR_OPERATION_NOT_INITIALIZED);
            Ok(())
        },
        |slot, session| {
            let id = id_of(session)?;
            session.cancel(CKF_GENERATE_KEY_PAIR)?;
            join(slot.open(ASYNC_RW)?, GENERATE_PAIR, id).fails(CKR_SAVED_STATE_INVALID);
            Ok(())
        },
        |_, session| session.close(),
        |slot, _| slot.close_all_sessions(),
        |_, _| finalize(),
    ];
    for ending in endings {
        with_token(|token| {
            let threads = thread_count();
            ending(token.slot, start(token.slot, SLOW)?)?;
            while thread_count() > threads {
                std::thread::sleep(Duration::from_millis(10));
            }
            assert_eq!(elsewhere((), |()| key_count(*Token::open()))?, 0);
            Ok(())
        });
    }
}

#[test]
fn work_with_an_id_outlives_its_session_and_finalize() {
    with_token(|token| {
        let session = start(token.slot, QUICK)?;
        let id = id_of(session)?;
        session.close()?;
        let token = token.reopen();

        let session = token.slot.open(ASYNC_RW)?;
        join(session, GENERATE_PAIR, id)?;
        complete(session)?;
        join(session, GENERATE_PAIR, id).fails(CKR_SAVED_STATE_INVALID);
        assert_eq!(key_count(*token)?, 2);
        Ok(())
    });
}

#[test]
fn joining_needs_the_same_function_token_and_session_state() {
    with_token(|token| {
        let session = start(token.slot, QUICK)?;
        let id = id_of(session)?;
        session.close()?;

        let session = token.slot.open(ASYNC_RW)?;
        let foreign = Token::make("second").slot.open(ASYNC_RW)?;
        let reader = token.slot.open(ASYNC_RW & !CKF_RW_SESSION)?;
        join(session, GENERATE_PAIR, id.wrapping_add(1)).fails(CKR_SAVED_STATE_INVALID);
        join(session, b"C_GenerateKey\0", id).fails(CKR_SAVED_STATE_INVALID);
        join(foreign, GENERATE_PAIR, id).fails(CKR_SAVED_STATE_INVALID);
        join(reader, GENERATE_PAIR, id).fails(CKR_SAVED_STATE_INVALID);
        token.logout()?;
        join(session, GENERATE_PAIR, id).fails(CKR_SAVED_STATE_INVALID);

        token.login(CKU_USER, USER_PIN)?;
        join(session, GENERATE_PAIR, id)?;
        complete(session)
    });
}

#[test]
fn a_logout_keeps_pending_work_from_storing_a_private_key() {
    with_token(|token| {
        let session = start(token.slot, QUICK)?;
        token.logout()?;
        complete(session).fails_with_any(&[
            CKR_USER_NOT_LOGGED_IN,
            CKR_FUNCTION_CANCELED,
            CKR_OPERATION_NOT_INITIALIZED,
        ]);
        assert_eq!(key_count(*token.reopen())?, 0);
        Ok(())
    });
}

#[test]
fn a_bad_request_ends_in_its_own_error_and_frees_the_session() {
    with_token(|token| {
        let session = token.slot.open(ASYNC_RW)?;
        let outcome = match session.rsa_pair(100, &template![]) {
            Err(CKR_PENDING) => complete(session),
            at_once => at_once.map(drop),
        };
        outcome.fails(token.rsa_pair(100, &template![]).unwrap_err());
        session.rsa_pair(QUICK, &template![]).fails(CKR_PENDING);
        complete(session)
    });
}

#[test]
fn a_length_query_or_short_buffer_is_never_pending() {
    with_token(|token| {
        let session = token.slot.open(ASYNC_RW)?;
        session.sign_init(CKM_RSA_PKCS, token.rsa_pair(1024, &template![])?.private)?;
        let sign = |out, size| unsafe { call!(C_Sign(session.0, ptr(b"data"), 4, out, size)) };
        assert_eq!(attempt(None, sign).length, 128);
        attempt(Some(127), sign).fails(CKR_BUFFER_TOO_SMALL);
        Ok(())
    });
}

#[test]
fn work_that_another_session_has_ended_is_pending_in_neither() {
    let endings: [fn(Session) -> Rv; 2] = [complete, |other| other.cancel(CKF_GENERATE_KEY_PAIR)];
    with_token(|token| {
        for ending in endings {
            let (first, second) = (start(token.slot, QUICK)?, token.slot.open(ASYNC_RW)?);
            let id = id_of(first)?;
            join(second, GENERATE_PAIR, id)?;
            ending(second)?;
            id_of(first).fails(CKR_OPERATION_NOT_INITIALIZED);
            join(second, GENERATE_PAIR, id).fails(CKR_SAVED_STATE_INVALID);
            first.rsa_pair(QUICK, &template![]).fails(CKR_PENDING);
            complete(first)?;
        }
        Ok(())
    });
}
