//! The tokens of a server, as far as the engine's calls show them.

use cryptoki_sys::*;

use crate::cli::entries::{Entry, PublicIdentity};
use crate::cli::failure::{Failure, Result};
use crate::config::Config;
use crate::engine::{Engine, Logged, Options, SessionHandle};
use crate::service::Client;
use crate::store::SlotId;
use crate::token::Who;

/// A connection to the first of the configured servers that answers.
pub(crate) struct Served {
    pub(crate) config: Config,
    engine: Logged,
}

impl Served {
    pub(crate) fn connect(config: Config) -> Result<Self> {
        let served = Self { config: config.clone(), engine: Logged::new(Client::new()) };
        served.engine.initialize(Options { config: Some(config), ..Options::default() })?;
        // A client starts even if no server answers.
        served.engine.slot_list(false).map_err(|error| {
            Failure::from(error)
                .advise("Check that `jeton serve` runs at that address, and admits this user.")
        })?;
        Ok(served)
    }

    pub(crate) fn engine(&self) -> &dyn Engine {
        &self.engine
    }

    pub(crate) fn close(&self) {
        let _ = self.engine.finalize();
    }

    /// An ejected token does not tell its label, so it is like an unreadable one.
    pub(crate) fn entries(&self) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        for id in self.engine.slot_list(true)? {
            let slot = SlotId::new(id)?;
            let identity = match self.engine.token_info(id) {
                Ok(info) if info.flags & CKF_TOKEN_INITIALIZED == 0 => continue,
                // Another process has just deleted it.
                Err(error) if error.is(CKR_TOKEN_NOT_PRESENT) && !self.is_ejected(slot)? => {
                    continue;
                }
                info => info.map(PublicIdentity::from).map_err(Failure::from),
            };
            entries.push(Entry { slot, identity });
        }
        Ok(entries)
    }

    /// As of the last look at the slots.
    pub(crate) fn is_ejected(&self, slot: SlotId) -> Result<bool> {
        Ok(self.engine.ejected_slots(false)?.contains(&slot.into()))
    }

    /// Those of `CK_TOKEN_INFO`.
    pub(crate) fn flags(&self, slot: SlotId) -> Result<CK_FLAGS> {
        Ok(self.engine.token_info(slot.into())?.flags)
    }

    /// The flags tell the number only when it is one or none.
    pub(crate) fn tries_left(&self, slot: SlotId, who: &Who) -> Option<u32> {
        let counted = match who {
            Who::Officer => [CKF_SO_PIN_LOCKED, CKF_SO_PIN_FINAL_TRY],
            _ => [CKF_USER_PIN_LOCKED, CKF_USER_PIN_FINAL_TRY],
        };
        let flags = self.flags(slot).ok()?;
        (0..).zip(counted).find(|(_, flag)| flags & flag != 0).map(|(left, _)| left)
    }

    pub(crate) fn open_for_writing(&self, slot: SlotId) -> Result<SessionHandle> {
        Ok(self.engine.open_session(slot.into(), CKF_SERIAL_SESSION | CKF_RW_SESSION, None)?)
    }

    pub(crate) fn log_in(
        &self,
        session: SessionHandle,
        who: &Who,
        pin: &[u8],
    ) -> crate::error::Result<()> {
        let (user_type, name) = match who {
            Who::Officer => (CKU_SO, ""),
            Who::User => (CKU_USER, ""),
            Who::Named(name) => (CKU_USER, name.as_str()),
        };
        self.engine.log_in(session, user_type, name.as_bytes(), Some(pin))
    }
}

pub(crate) fn needs_store(what: &str, config: &Config) -> Failure {
    let servers = addresses(config);
    failure!(Refused, "{what} needs the store itself, but a server is configured: {servers}")
        .advise("Run it on the server's host, with the server's configuration and `jeton --local`.")
}

pub(crate) fn addresses(config: &Config) -> String {
    Vec::from_iter(config.servers.iter().map(ToString::to_string)).join(", ")
}
