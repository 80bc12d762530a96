//! The client processes that a server knows. Each is one application, whose connections share it.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use cryptoki_sys::*;
use parking_lot::Mutex;

use crate::config::{Config, Peer};
use crate::crypto::random;
use crate::engine::{Engine, Local, Options};
use crate::error::Result;
use crate::service::wire::{ApplicationKey, Hello, VERSION};
use crate::token::Tokens;

pub(super) struct Applications {
    tokens: Arc<Tokens>,
    pub(super) instance: u64,
    by_key: Mutex<HashMap<ApplicationKey, Weak<Application>>>,
}

/// It ends with its last connection, and so with its process.
pub(super) struct Application {
    pub(super) engine: Local,
    pub(super) key: ApplicationKey,
    pub(super) peer: Arc<Peer>,
    all: Arc<Applications>,
}

impl Applications {
    pub(super) fn new(tokens: Tokens) -> Result<Self> {
        let tokens = Arc::new(tokens);
        let trial = Local::new(Some(tokens.clone()));
        trial.initialize(Options::default()).and_then(|()| trial.finalize())?;
        Ok(Self {
            tokens,
            instance: u64::from_ne_bytes(random::array()?),
            by_key: Mutex::default(),
        })
    }

    pub(super) fn config(&self) -> &Config {
        &self.tokens.config
    }

    pub(super) fn admit(self: &Arc<Self>, peer: Peer, hello: &Hello) -> Result<Arc<Application>> {
        ensure!(
            hello.version == VERSION,
            CKR_DEVICE_ERROR,
            "the server speaks version {VERSION} of the protocol, and the client {}",
            hello.version
        );
        ensure!(self.tokens.rules().admits(&peer), CKR_DEVICE_ERROR, "no rule admits {peer}");
        let Some(key) = hello.application else { return self.start(peer, hello) };
        let known = self.by_key.lock().get(&key).and_then(Weak::upgrade);
        known
            .filter(|application| *application.peer == peer)
            .ok_or_else(|| refusal!(CKR_DEVICE_ERROR, "the server does not know this application"))
    }

    fn start(self: &Arc<Self>, peer: Peer, hello: &Hello) -> Result<Arc<Application>> {
        let (engine, peer) = (Local::new(Some(self.tokens.clone())), Arc::new(peer));
        engine.initialize(Options {
            may_start_threads: hello.may_start_threads,
            peer: Some(peer.clone()),
            ..Options::default()
        })?;
        let key = random::array()?;
        let application = Arc::new(Application { engine, key, peer, all: self.clone() });
        self.by_key.lock().insert(key, Arc::downgrade(&application));
        Ok(application)
    }
}

impl Drop for Application {
    fn drop(&mut self) {
        self.all.by_key.lock().remove(&self.key);
        // It fails only if it is not initialised.
        drop(self.engine.finalize());
    }
}
