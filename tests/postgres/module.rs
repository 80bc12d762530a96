//! What an application sees of the server, through the C API.

use std::thread;
use std::time::Duration;

use jeton::store::{Catalog, RowId};

use crate::relay::{Loses, Relay};
use crate::server::Server;
use crate::stores::slot;
use crate::support::*;
use crate::{database, eventually};

/// Runs a test with a token on a server of its own, reached through a relay.
pub fn with_server(settings: &str, body: impl FnOnce(Token, &mut Server, &Relay) -> Rv) {
    Setup::new().on_files().env("JETON_DIR", "").isolated(|| {
        let mut server = Server::started();
        let relay = Relay::to(&server);
        configure(&format!("store = '{}&password=hunter2'\n[postgres]\n{settings}", relay.url()));
        initialize()?;
        body(Token::make(LABEL), &mut server, &relay)?;
        assert!(!module_log().contains("hunter2"));
        Ok(())
    });
}

pub fn stored_key(label: &str) -> Template {
    secret_key(CKK_GENERIC_SECRET, &[7; 32]).with(CKA_TOKEN, true).with(CKA_LABEL, label)
}

#[test]
fn keys_in_use_need_no_server_and_new_ones_are_found_at_once() {
    with_server("staleness = 31536000\ngrace = 0", |token, server, _| {
        let labelled = template![CKA_LABEL => "new"];
        assert!(token.find(&labelled)?.is_empty());
        elsewhere((), |()| Token::open().create(&stored_key("new")).map(drop))?;
        let key = token.find_one(&labelled);
        let mac = token.sign(CKM_SHA256_HMAC, key, b"data")?;
        server.kill();
        assert_eq!(token.sign(CKM_SHA256_HMAC, key, b"data")?, mac);
        Ok(())
    });
}

#[test]
fn another_hosts_change_takes_effect() {
    with_server("", |token, _, _| {
        let key = token.create(&stored_key("doomed"))?;
        token.sign(CKM_SHA256_HMAC, key, b"data")?;
        elsewhere((), |()| {
            let token = Token::open();
            token.destroy(token.find_one(&template![CKA_LABEL => "doomed"]))
        })?;
        eventually(|| token.sign(CKM_SHA256_HMAC, key, b"data") == Err(CKR_KEY_HANDLE_INVALID));
        Ok(())
    });
}

#[test]
fn keys_in_use_outlast_a_silent_server() {
    with_server("staleness = 0\ngrace = 3600\ntimeout = 2", |token, _, relay| {
        let key = token.create(&stored_key("in use"))?;
        let mac = token.sign(CKM_SHA256_HMAC, key, b"data")?;
        relay.lose(Loses::Everything);
        assert_eq!(token.sign(CKM_SHA256_HMAC, key, b"data")?, mac);
        token.create(&stored_key("refused")).fails(CKR_DEVICE_ERROR);
        assert!(module_log().contains("the server did not answer"));
        Ok(())
    });
}

/// A call that waited for the server would wait for a year.
#[test]
fn neither_signers_nor_forks_wait_for_a_silent_server() {
    with_server("staleness = 0\ngrace = 3600\ntimeout = 31536000", |token, _, relay| {
        let key = token.create(&stored_key("in use"))?;
        let sign = move |session: Session| session.sign(CKM_SHA256_HMAC, key, b"data");
        let (mac, other) = (sign(*token)?, token.slot.open_rw()?);
        relay.lose(Loses::Everything);
        let writer = thread::spawn(move || other.create(&stored_key("stuck")));
        for _ in 0..15 {
            assert_eq!(sign(*token)?, mac);
            assert_eq!(in_child(|| sign(*token))?, mac);
            thread::sleep(Duration::from_millis(100));
        }
        assert!(!writer.is_finished());
        Ok(())
    });
}

#[test]
fn a_distant_server_s_news_is_awaited() {
    with_server("staleness = 0", |token, server, relay| {
        token.create(&stored_key("doomed"))?;
        finalize()?;
        relay.delay_answers(Duration::from_millis(150));
        let token = Token::open();
        let key = token.find_one(&template![CKA_LABEL => "doomed"]);
        token.sign(CKM_SHA256_HMAC, key, b"data")?;
        let store = database(&server.url(""), |_| ()).open(slot(0)).unwrap();
        let mut removal = store.write().unwrap();
        removal.remove(RowId(1)).and_then(|()| removal.commit()).unwrap();
        token.sign_init(CKM_SHA256_HMAC, key).fails(CKR_KEY_HANDLE_INVALID);
        Ok(())
    });
}

#[test]
fn keys_stop_after_the_grace_period_and_return_with_the_server() {
    with_server("staleness = 0.1\ngrace = 0.5", |token, server, _| {
        let key = token.create(&stored_key("in use"))?;
        let mac = token.sign(CKM_SHA256_HMAC, key, b"data")?;
        server.kill();
        eventually(|| token.sign(CKM_SHA256_HMAC, key, b"data") == Err(CKR_DEVICE_ERROR));
        server.start();
        // The failure may have struck between the two calls of a signature.
        token.cancel(CKF_SIGN)?;
        assert_eq!(token.sign(CKM_SHA256_HMAC, key, b"data")?, mac);
        token.create(&stored_key("later")).map(drop)
    });
}

#[test]
fn parent_and_child_each_get_their_own_connection() {
    with_server("", |token, _, _| {
        let write = || (0..20).try_for_each(|_| token.create(&stored_key("key")).map(drop));
        let child = unsafe { libc::fork() };
        if child == 0 {
            unsafe { libc::_exit(write().and_then(|()| finalize()).is_err().into()) };
        }
        write()?;
        let mut status = -1;
        unsafe { libc::waitpid(child, &mut status, 0) };
        assert_eq!(status, 0);
        write()?;
        assert_eq!(token.find(&template![CKA_LABEL => "key"])?.len(), 60);
        Ok(())
    });
}

#[test]
fn threads_share_one_wait_for_a_silent_server() {
    with_server("", |_, _, relay| {
        let catalog = database(&relay.url(), |it| it.timeout = Duration::from_secs(2));
        let store = catalog.open(catalog.slots().unwrap()[0]).unwrap();
        let token = jeton::token::Token::open(store.into(), &Default::default()).unwrap();
        catalog.disconnect();
        relay.lose(Loses::Everything);
        let causes = thread::scope(|scope| {
            let askers = [(); 8].map(|()| scope.spawn(|| token.confirm().unwrap_err().to_string()));
            askers.map(|asker| asker.join().unwrap())
        });
        // A try of a thread's own would report the shorter limit of a host known to be silent.
        assert!(causes.iter().all(|cause| cause.contains("within 2s")), "{causes:?}");
        relay.lose(Loses::Nothing);
        eventually(|| token.confirm().is_ok());
        Ok(())
    });
}
