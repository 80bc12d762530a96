//! Servers that go back in time or turn read-only, as an application sees them.

use crate::module::{stored_key, with_server};
use crate::relay::Relay;
use crate::server::Server;
use crate::support::*;

const ALWAYS_ASKING: &str = "staleness = 0\ngrace = 0";
const READ_ONLY: &str = "default_transaction_read_only";

fn failures_lock_the_user(session: Session) {
    (0..10).for_each(|_| session.login(CKU_USER, b"a wrong PIN").fails(CKR_PIN_INCORRECT));
    session.login(CKU_USER, USER_PIN).fails(CKR_PIN_LOCKED);
}

/// Starts again with another URL.
fn move_to(url: &str) -> Rv<Token> {
    finalize()?;
    configure(&format!("store = '{url}'\n[postgres]\n{ALWAYS_ASKING}"));
    Ok(Token::open())
}

fn started_copy(server: &Server) -> Server {
    let mut copy = server.backup();
    copy.start();
    copy
}

#[test]
fn a_handle_names_no_other_key_after_a_backup_is_restored() {
    with_server(ALWAYS_ASKING, |token, server, relay| {
        let kept = token.create(&stored_key("kept"))?;
        let restored = started_copy(server);
        let lost = token.create(&stored_key("lost"))?;
        let mac = token.sign(CKM_SHA256_HMAC, lost, b"data")?;
        let head = "SELECT revision, last_id FROM jeton_tokens";
        let known = server.sql(head);
        server.kill();
        relay.lead_to(&restored);
        let other = |()| Token::open().create(&stored_key("other").with(CKA_VALUE, [8; 32]));
        elsewhere((), other)?;
        assert_eq!(restored.sql(head), known);

        token.sign_init(CKM_SHA256_HMAC, lost).fails(CKR_KEY_HANDLE_INVALID);
        assert!(module_log().contains("has forked"));
        assert!(token.find(&template![CKA_LABEL => "lost"])?.is_empty());
        let other = token.find_one(&template![CKA_LABEL => "other"]);
        assert_ne!(token.sign(CKM_SHA256_HMAC, other, b"data")?, mac);
        token.destroy(lost).fails(CKR_OBJECT_HANDLE_INVALID);
        assert_eq!(token.sign(CKM_SHA256_HMAC, kept, b"data")?, mac);
        Ok(())
    });
}

#[test]
fn a_host_that_turns_read_only_is_left_for_a_writable_one() {
    with_server("", |_, server, _| {
        for (query, begins_with_a_write) in [("", true), ("target_session_attrs=any", false)] {
            server.set(READ_ONLY, "off");
            let next = started_copy(server);
            let hosts = format!("127.0.0.1:{},127.0.0.1:{}", server.port, next.port);
            let token = move_to(&format!("postgresql://jeton@{hosts}/postgres?{query}"))?;
            server.set(READ_ONLY, "on");
            if begins_with_a_write {
                token.create(&stored_key("moved"))?;
                assert_eq!(next.sql("SELECT count(*) FROM jeton_objects"), "1");
            }
            token.logout()?;
            failures_lock_the_user(*token);
        }
        Ok(())
    });
}

#[test]
fn a_host_that_prefers_a_standby_counts_wrong_pins_on_the_primary() {
    with_server("", |_, server, _| {
        let standby = server.synchronous_standby();
        let hosts = format!("127.0.0.1:{},127.0.0.1:{}", server.port, standby.port);
        let query = "target_session_attrs=prefer-standby";
        finalize()?;
        configure(&format!("store = 'postgresql://jeton@{hosts}/postgres?{query}'"));
        initialize()?;
        let slot = Slot::labelled(LABEL);
        slot.open_rw().fails(CKR_TOKEN_WRITE_PROTECTED);
        slot.open_ro().map(failures_lock_the_user)
    });
}

#[test]
fn no_pin_is_checked_until_a_writable_server_is_behind_the_name_again() {
    with_server("", |token, server, _| {
        token.create(&stored_key("in use"))?;
        let (next, relay) = (started_copy(server), Relay::to(server));
        let token = move_to(&format!("{}&target_session_attrs=read-write", relay.url()))?;
        server.set(READ_ONLY, "on");
        token.sign(CKM_SHA256_HMAC, token.find_one(&template![CKA_LABEL => "in use"]), b"data")?;
        token.create(&stored_key("refused")).fails(CKR_TOKEN_WRITE_PROTECTED);
        token.logout()?;
        for pin in [USER_PIN, b"a wrong PIN"] {
            token.login(CKU_USER, pin).fails(CKR_DEVICE_ERROR);
        }
        relay.lead_to(&next);
        failures_lock_the_user(*token);
        Ok(())
    });
}
