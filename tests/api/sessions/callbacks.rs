//! `CKN_SURRENDER` during RSA generation.

use std::cell::Cell;
use std::ffi::c_void;

use super::*;

type Callback<'a> = &'a dyn Fn(Session) -> CK_RV;

unsafe extern "C" fn notify(
    session: CK_SESSION_HANDLE,
    event: CK_NOTIFICATION,
    application: *mut c_void,
) -> CK_RV {
    assert_eq!(event, CKN_SURRENDER);
    unsafe { (*application.cast::<Callback>())(Session(session)) }
}

/// Generates a token key pair in a new session with the callback, which must be called.
pub(super) fn generate_with(slot: Slot, callback: Callback) -> Rv<KeyPair> {
    let (calls, opened) = (Cell::new(0), Cell::new(0));
    let counting: Callback = &|session| {
        assert_eq!(session.0, opened.get());
        calls.set(calls.get() + 1);
        callback(session)
    };
    let application = (&raw const counting).cast_mut().cast();
    let flags = CKF_SERIAL_SESSION | CKF_RW_SESSION;
    unsafe { call!(C_OpenSession(slot.0, flags, application, Some(notify), opened.as_ptr())) }?;
    let pair = Session(opened.get()).rsa_pair(1024, &template![CKA_TOKEN => true]);
    assert!(calls.get() > 0);
    pair
}

#[test]
fn generation_surrenders_and_goes_on() {
    with_token(|token| {
        let pair = generate_with(token.slot, &|_| CKR_OK)?;
        token.sign(CKM_SHA256_RSA_PKCS, pair.private, b"data").map(drop)
    });
}

#[test]
fn cancel_from_the_callback_leaves_no_object() {
    with_token(|token| {
        generate_with(token.slot, &|_| CKR_CANCEL).fails(CKR_FUNCTION_CANCELED);
        assert_eq!(key_count(*token)?, 0);
        Ok(())
    });
}

#[test]
fn the_callback_may_call_the_module_but_not_session_cancel() {
    with_token(|token| {
        token.digest_init(CKM_SHA256)?;
        let first = Cell::new(true);
        generate_with(token.slot, &|session| {
            if first.replace(false) {
                session.cancel(CKF_GENERATE_KEY_PAIR).fails(CKR_FUNCTION_FAILED);
                token.cancel(CKF_DIGEST).fails(CKR_FUNCTION_FAILED);
                session.info().fails_with_any(&[CKR_OK, CKR_OPERATION_ACTIVE]);
                session.random(1).fails_with_any(&[CKR_OK, CKR_OPERATION_ACTIVE]);
                token.create(&data_object("meanwhile").with(CKA_TOKEN, true)).unwrap();
                slots().unwrap();
                token.slot.open_ro().unwrap().close().unwrap();
            }
            CKR_OK
        })?;
        assert_eq!(token.digest_final()?, sha256(b""));
        token.cancel(CKF_DIGEST)
    });
}

#[test]
fn the_callback_may_pull_the_session_away_and_no_key_is_left() {
    let endings: [fn(Slot, Session) -> Rv; 4] = [
        |_, session| session.close(),
        |slot, _| slot.close_all_sessions(),
        |slot, _| slot.open_ro()?.logout(),
        |_, _| finalize(),
    ];
    for ending in endings {
        with_token(|token| {
            let ended = Cell::new(None);
            let pair = generate_with(token.slot, &|session| {
                ended.set(ended.get().or_else(|| Some(ending(token.slot, session))));
                CKR_OK
            });
            assert_eq!(ended.get(), Some(Ok(())));
            pair.fails_with_any(&[
                CKR_SESSION_CLOSED,
                CKR_USER_NOT_LOGGED_IN,
                CKR_FUNCTION_CANCELED,
                CKR_CRYPTOKI_NOT_INITIALIZED,
            ]);
            assert_eq!(elsewhere((), |()| key_count(*Token::open()))?, 0);
            Ok(())
        });
    }
}

#[test]
fn another_thread_can_cancel_a_generation() {
    with_token(|token| {
        let cancel = |session: Session| {
            let thread = std::thread::spawn(move || session.cancel(CKF_GENERATE_KEY_PAIR));
            thread.join().unwrap().code()
        };
        generate_with(token.slot, &cancel).fails(CKR_FUNCTION_CANCELED);
        assert_eq!(key_count(*token)?, 0);
        Ok(())
    });
}
