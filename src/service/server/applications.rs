//! The client processes that a server knows. Each is one application, whose connections share it.

use std::collections::HashMap;
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::Duration;

use cryptoki_sys::*;
use parking_lot::Mutex;
use rustls::ServerConfig;

use super::allowance::Allowance;
use super::metrics::Metrics;
use super::quota::{Quota, Share};
use crate::config::{Config, Peer};
use crate::crypto::random;
use crate::engine::{Engine, Local, Options};
use crate::error::{Error, Result};
use crate::limits;
use crate::service::tls;
use crate::service::wire::{ApplicationKey, Hello, VERSION};
use crate::token::Tokens;

pub(super) struct Applications {
    pub(super) metrics: Metrics,
    pub(super) tokens: Arc<Tokens>,
    pub(super) instance: u64,
    by_key: Mutex<HashMap<ApplicationKey, Weak<Application>>>,
    /// By the peer's name. Each outlasts its processes, as the count of its wrong PINs must.
    allowances: Mutex<HashMap<String, Arc<Allowance>>>,
    /// `None` unless the server listens on TCP.
    tls: Mutex<Option<Arc<ServerConfig>>>,
}

/// It ends with its last connection, and so with its process.
pub(super) struct Application {
    pub(super) engine: Local,
    pub(super) key: ApplicationKey,
    pub(super) peer: Arc<Peer>,
    pub(super) allowance: Arc<Allowance>,
    connections: Arc<Quota>,
    _share: Share,
    all: Arc<Applications>,
}

impl Applications {
    pub(super) fn new(tokens: Tokens) -> Result<Self> {
        let tokens = Arc::new(tokens);
        let trial = Local::new(Some(tokens.clone()));
        trial.initialize(Options::default()).and_then(|()| trial.finalize())?;
        let instance = u64::from_ne_bytes(random::array()?);
        Ok(Self {
            tokens,
            instance,
            metrics: Metrics::default(),
            by_key: Mutex::default(),
            allowances: Mutex::default(),
            tls: Mutex::default(),
        })
    }

    pub(super) fn config(&self) -> &Config {
        &self.tokens.config
    }

    /// Lists the slots, as a new client would.
    pub(super) fn check_health(&self) -> Result<()> {
        self.tokens.event(None, "").check_trail()?;
        let trial = Local::new(Some(self.tokens.clone()));
        trial.initialize(Options::default())?;
        trial.slot_list(true).and(trial.finalize())
    }

    pub(super) fn metrics_page(&self) -> String {
        let mut peers = Vec::from_iter(self.allowances.lock().values().cloned());
        peers.sort_by_key(|peer| peer.first_seen);
        self.metrics.page(&peers)
    }

    pub(super) fn start_tls(&self) -> io::Result<()> {
        tls::server_config(&self.config().tls).map(|it| *self.tls.lock() = Some(it))
    }

    pub(super) fn tls(&self) -> Option<Arc<ServerConfig>> {
        self.tls.lock().clone()
    }

    /// Takes what can change while the server runs: all of that, or nothing.
    pub(super) fn reload(&self, config: &Config) -> Result<()> {
        let tls = self.tls().map(|_| tls::server_config(&config.tls)).transpose();
        *self.tls.lock() = tls.map_err(|cause| refusal!(CKR_FUNCTION_FAILED, "{cause}"))?;
        self.tokens.replace_rules(config.rules.clone());
        self.allowances.lock().values().for_each(|allowance| allowance.pins.forgive());
        Ok(())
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
        let allowance = self.allowance_of(&peer);
        let Some(_share) = allowance.applications.take(1) else {
            refuse!(CKR_DEVICE_ERROR, "{peer} has {} processes already", limits::PEER_APPLICATIONS);
        };
        let (engine, peer) = (Local::new(Some(self.tokens.clone())), Arc::new(peer));
        engine.initialize(Options {
            may_start_threads: hello.may_start_threads,
            peer: Some(peer.clone()),
            ..Options::default()
        })?;
        let key = random::array()?;
        let (connections, all) = (Quota::new(limits::APPLICATION_CONNECTIONS), self.clone());
        let application =
            Arc::new(Application { engine, key, peer, allowance, connections, _share, all });
        self.by_key.lock().insert(key, Arc::downgrade(&application));
        Ok(application)
    }

    fn allowance_of(&self, peer: &Peer) -> Arc<Allowance> {
        let new =
            |name: &String| Allowance::new(name.clone(), self.config().client_pin_tries).into();
        self.allowances.lock().entry(peer.to_string()).or_insert_with_key(new).clone()
    }
}

impl Application {
    pub(super) fn count_call(&self, time: Duration, failure: Option<&Error>) {
        self.allowance.calls.fetch_add(1, Relaxed);
        self.all.metrics.count_call(time, failure);
    }

    /// Counts a connection for as long as the shares are held.
    pub(super) fn connect(self: Arc<Self>) -> Result<(Arc<Self>, [Share; 2])> {
        match (self.connections.take(1), self.allowance.connections.take(1)) {
            (Some(own), Some(peers)) => Ok((self, [own, peers])),
            (None, _) => refuse!(CKR_DEVICE_ERROR, "this process has too many connections"),
            (_, None) => refuse!(CKR_DEVICE_ERROR, "{} has too many connections", self.peer),
        }
    }
}

impl Drop for Application {
    fn drop(&mut self) {
        self.all.by_key.lock().remove(&self.key);
        // It fails only if it is not initialised.
        drop(self.engine.finalize());
    }
}
