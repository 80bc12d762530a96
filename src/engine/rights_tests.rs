//! What rules do that a client on a Unix socket cannot show: to the holder of a certificate, and at
//! the very next call after they are replaced.

use cryptoki_sys::*;

use super::testing::*;
use super::{Changes, Engine, Kind, Local, ObjectHandle, Request, SessionHandle};
use crate::crypto::Secret;
use crate::error::Result;
use crate::mechanism::params::Params;
use crate::object::Attributes;

fn rule(rest: &str) -> String {
    format!("[[rule]]\ncertificate = 'web.example'\ntokens = 'test'\n{rest}\n")
}

fn client(rest: &str) -> (Store, Local, SessionHandle, ObjectHandle) {
    let store = Store::new();
    store.replace_rules(&rule(rest));
    let engine = store.client(&["other.example", "web.example"]);
    let session = engine.open_session(0, CKF_SERIAL_SESSION | CKF_RW_SESSION, None).unwrap();
    let key = log_in_and_find_key(&engine, session);
    (store, engine, session, key)
}

fn finish(engine: &Local, session: SessionHandle, kind: Kind) -> Result<()> {
    engine.finish(session, kind, Some(b"data"), &mut Secret::default())
}

#[test]
fn a_certificate_gets_only_the_tokens_of_its_names() {
    let (store, engine, ..) = client("rights = 'sign'");
    assert_eq!(engine.slot_list(true).unwrap(), [0]);
    let stranger = store.client(&["web.example.org"]);
    assert!(stranger.slot_list(true).unwrap().is_empty());
    assert!(stranger.slot_info(0).unwrap_err().is(CKR_SLOT_ID_INVALID));
}

#[test]
fn a_withdrawn_right_ends_running_and_reused_operations_and_the_use_of_copies() {
    let (store, engine, session, key) = client("rights = 'sign'");
    let copy = engine.copy_object(session, key, Attributes::default().with(CKA_TOKEN, false));
    let start = |key| engine.start(session, Kind::Sign, hmac(), key, &[]);
    for key in [key, copy.unwrap()] {
        store.replace_rules(&rule("rights = 'sign'"));
        start(key).unwrap();
        store.replace_rules(&rule("rights = ['sign', 'derive']"));
        finish(&engine, session, Kind::Sign).unwrap();

        start(key).unwrap();
        store.replace_rules(&rule("rights = 'derive'"));
        let ended = finish(&engine, session, Kind::Sign).unwrap_err();
        assert!(ended.is(CKR_OPERATION_NOT_INITIALIZED));

        store.replace_rules(&rule("rights = 'sign'"));
        start(key).and_then(|()| finish(&engine, session, Kind::Sign)).unwrap();
        store.replace_rules(&rule("rights = 'derive'"));
        assert!(start(key).unwrap_err().is(CKR_KEY_FUNCTION_NOT_PERMITTED));
        store.replace_rules(&rule("rights = 'sign'\nkeys = 'other'"));
        assert!(start(key).unwrap_err().is(CKR_KEY_HANDLE_INVALID));
    }
}

#[test]
fn a_digest_ends_with_the_right_to_the_key_in_it() {
    let (store, engine, session, key) = client("rights = ['sign', 'decrypt', 'derive', 'wrap']");
    let sha256 = Request::new(CKM_SHA256, Params::None);
    engine.start(session, Kind::Digest, sha256, ObjectHandle::INVALID, &[]).unwrap();
    engine.digest_key(session, key).unwrap();
    store.replace_rules(&rule("rights = 'sign'"));
    let ended = engine.finish(session, Kind::Digest, None, &mut Secret::default());
    assert!(ended.unwrap_err().is(CKR_OPERATION_NOT_INITIALIZED));
}

#[test]
fn saved_state_brings_no_right_back() {
    let (store, engine, session, key) = client("rights = 'sign'");
    let mut state = Secret::default();
    engine.start(session, Kind::Sign, hmac(), key, &[]).unwrap();
    engine.save_state(session, &mut state).unwrap();
    store.replace_rules(&rule("rights = 'derive'"));
    let restored = engine.restore_state(session, &state, [ObjectHandle::INVALID, key]);
    assert!(restored.unwrap_err().is(CKR_KEY_FUNCTION_NOT_PERMITTED));
}

#[test]
fn a_login_ends_with_the_grant_that_it_may_rest_on() {
    let (store, engine, session, _) = client("rights = 'sign'\nlogin = 'automatic'");
    store.replace_rules(&rule("rights = 'sign'"));
    assert_eq!(engine.session_info(session).unwrap().state, CKS_RW_PUBLIC_SESSION);
}

#[test]
fn a_withdrawn_token_is_as_if_it_had_been_deleted() {
    let (store, engine, session, _) = client("rights = 'sign'");
    store.replace_rules(&rule("rights = 'sign'").replace("'test'", "'other'"));
    assert!(engine.session_info(session).unwrap_err().is(CKR_SESSION_HANDLE_INVALID));
    assert!(engine.token_info(0).unwrap_err().is(CKR_TOKEN_NOT_PRESENT));
    assert_eq!(engine.wait_for_slot_event(false).unwrap(), 0);
    assert!(engine.slot_list(true).unwrap().is_empty());

    store.replace_rules(&rule("rights = 'sign'"));
    assert_eq!(engine.wait_for_slot_event(false).unwrap(), 0);
    engine.open_session(0, CKF_SERIAL_SESSION, None).unwrap();
}

#[test]
fn a_copy_in_a_transaction_is_recorded_with_its_original() {
    let trail = tempfile::tempdir().unwrap();
    let store = Store::with_settings(&format!("audit = {:?}", trail.path()));
    let (engine, session) = store.application();
    let key = log_in_and_find_key(&engine, session);
    let in_session = Attributes::default().with(CKA_TOKEN, false);
    engine.apply(session, Changes { copy: vec![(key, in_session)], ..Changes::default() }).unwrap();

    let mut files = trail.path().read_dir().unwrap().map(|entry| entry.unwrap().path());
    let file = files.find(|file| file.extension().is_some_and(|it| it == "jsonl")).unwrap();
    let mut lines = Vec::new();
    crate::os::files::read(&file, 1 << 20, &mut lines).unwrap();
    assert!(String::from_utf8_lossy(&lines).contains(r#""function":"transaction","key":"#));
}
