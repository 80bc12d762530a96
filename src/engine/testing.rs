//! A throwaway token, for the tests that the C API cannot make.

use std::sync::Arc;

use cryptoki_sys::*;

use super::{Engine, Local, ObjectHandle, Options, Request, SessionHandle};
use crate::config::{self, Config, KdfCost, Peer, StoreLocation};
use crate::mechanism::params::Params;
use crate::object::{Attributes, Object, Origin, Policy};
use crate::store::SlotId;
use crate::token::admin::{self, NewToken};
use crate::token::{Make, Tokens};

const PIN: &[u8] = b"1234";

/// It has one token, with one private and readable HMAC key.
pub(crate) struct Store {
    tokens: Arc<Tokens>,
    _folder: tempfile::TempDir,
}

impl Store {
    pub(crate) fn new() -> Self {
        Self::with_settings("")
    }

    pub(crate) fn with_settings(settings: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut config = Config::default();
        config.store = StoreLocation::Folder(folder.path().into());
        // For the clients that a rule logs in.
        config::apply_text(
            "/test.toml".as_ref(),
            &format!("pin_command = ['echo', '1234']\n{settings}"),
            &mut config,
        )
        .unwrap();
        let tokens = Tokens::new(config).unwrap();
        let key = Attributes::default()
            .with(CKA_CLASS, CKO_SECRET_KEY)
            .with(CKA_KEY_TYPE, CKK_GENERIC_SECRET)
            .with(CKA_VALUE, vec![7; 32])
            .with(CKA_TOKEN, true)
            .with(CKA_SENSITIVE, false)
            .with(CKA_EXTRACTABLE, true);
        let key = Object::new(key, Attributes::default(), Origin::Created, Policy::default());
        let token = NewToken {
            slot: Some(SlotId::default()),
            label: b"test",
            serial: None,
            make: Make::JETON,
            so_pin: PIN,
            user_pin: Some(PIN),
            cost: KdfCost::Test,
            objects: &[key.unwrap()],
        };
        admin::create(&*tokens.catalog, &token, &mut |_, _| {}).unwrap();
        Self { tokens: tokens.into(), _folder: folder }
    }

    /// By the text of a configuration file.
    pub(crate) fn replace_rules(&self, text: &str) {
        let mut config = Config::default();
        config::apply_text("/rules.toml".as_ref(), text, &mut config).unwrap();
        self.tokens.replace_rules(config.rules);
    }

    /// What a server would make for the holder of a certificate with these names.
    pub(crate) fn client(&self, names: &[&str]) -> Local {
        let peer = Peer::Certificate { names: names.iter().map(ToString::to_string).collect() };
        let engine = Local::new(Some(self.tokens.clone()));
        engine.initialize(Options { peer: Some(peer.into()), ..Options::default() }).unwrap();
        engine
    }

    /// A further application in this process, with a read-write session.
    pub(crate) fn application(&self) -> (Local, SessionHandle) {
        let engine = Local::new(Some(self.tokens.clone()));
        engine.initialize(Options::default()).unwrap();
        let session = engine.open_session(0, CKF_SERIAL_SESSION | CKF_RW_SESSION, None).unwrap();
        (engine, session)
    }
}

pub(crate) fn find_keys(engine: &Local, session: SessionHandle) -> Vec<ObjectHandle> {
    let (template, mut found) = (Attributes::default().with(CKA_CLASS, CKO_SECRET_KEY), Vec::new());
    engine.start_search(session, Some(template)).unwrap();
    engine.continue_search(session, usize::MAX, &mut |key| found.push(key)).unwrap();
    engine.end_search(session).map(|()| found).unwrap()
}

pub(crate) fn log_in_and_find_key(engine: &Local, session: SessionHandle) -> ObjectHandle {
    engine.log_in(session, CKU_USER, b"", Some(PIN)).unwrap();
    find_keys(engine, session)[0]
}

pub(crate) fn hmac() -> Request<'static> {
    Request::new(CKM_SHA256_HMAC, Params::None)
}
