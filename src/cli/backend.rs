//! Where everyday work goes: to the configured server, or else to the store.

use std::sync::OnceLock;

use crate::cli::entries::{Entry, Summary, choose};
use crate::cli::failure::{Failure, Result};
use crate::cli::served::{Served, addresses, needs_store};
use crate::cli::tokens::{self, Chosen, Setup};
use crate::cli::uri::{Part, Uri};
use crate::engine::Engine;
use crate::store::SlotId;

static SERVED: OnceLock<Served> = OnceLock::new();

#[derive(Clone, Copy)]
pub(crate) enum Backend {
    Store(&'static Setup),
    Server(&'static Served),
}

impl Backend {
    pub(crate) fn load() -> Result<Self> {
        if let Some(loaded) = Setup::loaded().map(Self::Store).or(SERVED.get().map(Self::Server)) {
            return Ok(loaded);
        }
        let config = tokens::load_config()?;
        if config.servers.is_empty() {
            return Setup::with(config).map(Self::Store);
        }
        let served = Served::connect(config)?;
        Ok(Self::Server(SERVED.get_or_init(|| served)))
    }

    pub(crate) fn engine(self) -> &'static dyn Engine {
        match self {
            Self::Store(setup) => setup.engine(),
            Self::Server(served) => served.engine(),
        }
    }

    pub(crate) fn entries(self) -> Result<Vec<Entry>> {
        match self {
            Self::Store(setup) => setup.entries(),
            Self::Server(served) => served.entries(),
        }
    }

    pub(crate) fn choose(self, wanted: &Uri) -> Result<Chosen> {
        let served = match self {
            Self::Store(setup) => return Ok(setup.open(wanted)?.into()),
            Self::Server(served) => served,
        };
        let (entries, place) = (served.entries()?, addresses(&served.config));
        let entry = choose(&entries, wanted, format_args!("the store of {place}"))?;
        let identity = entry.identity.as_ref().map_err(Failure::clone)?;
        Ok(Chosen::on_server(served, Summary::new(entry.slot, identity, &entries), wanted))
    }

    /// Of a token that has just been made.
    pub(crate) fn summary(self, slot: SlotId) -> Result<Summary> {
        Ok(self.choose(&Uri::default().with(Part::SlotId, slot.to_string()))?.summary)
    }
}

/// Ends the work with the store or the server in good order.
pub(crate) fn close() {
    tokens::close();
    SERVED.get().inspect(|served| served.close());
}

/// Refuses `what` if a server is configured, before anything is asked of that.
pub(crate) fn require_store(what: &str) -> Result<()> {
    let config = tokens::load_config()?;
    if config.servers.is_empty() { Ok(()) } else { Err(needs_store(what, &config)) }
}
