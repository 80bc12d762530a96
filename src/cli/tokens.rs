//! The tokens, how the arguments pick one, and who logs in to it.

use std::cell::Cell;
use std::ffi::{OsStr, OsString};
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::audit::Event;
use crate::cli::entries::{Entry, Summary, choose};
use crate::cli::failure::{Failure, Result, Status, quoted};
use crate::cli::prompt;
use crate::cli::served::{self, Served};
use crate::cli::uri::{Part, Uri};
use crate::config::{Config, KdfCost, TokenSettings};
use crate::crypto::Secret;
use crate::engine::{Engine, Local, Logged, Options};
use crate::error::Error;
use crate::store::SlotId;
use crate::token::admin::Veto;
use crate::token::{Pins, Prompt, Token, TokenKeys, Tokens, Who};

#[derive(clap::Args)]
pub(crate) struct TokenName {
    /// The token's label or pkcs11: URI [default: the only token]
    #[arg(short, long)]
    pub(crate) token: Option<OsString>,
}

impl TokenName {
    pub(crate) fn uri(&self) -> Result<Uri> {
        self.token.as_deref().map_or(Ok(Uri::default()), |name| uri_or_label(name, Part::Token))
    }

    /// For the commands that work on a token as a whole.
    pub(crate) fn open(&self) -> Result<StoredToken> {
        Setup::load()?.open(&self.uri()?)
    }
}

pub(crate) fn uri_or_label(name: &OsStr, part: Part) -> Result<Uri> {
    Uri::parse(name.as_encoded_bytes())
        .unwrap_or_else(|| Ok(Uri::default().with(part, name.as_encoded_bytes())))
}

pub(crate) fn kdf_costs() -> impl TypedValueParser<Value = KdfCost> {
    PossibleValuesParser::new(["test", "default", "strong"]).try_map(|name| name.parse::<KdfCost>())
}

static SETUP: OnceLock<Setup> = OnceLock::new();
static IS_SOFTHSM: AtomicBool = AtomicBool::new(false);
static IS_LOCAL: AtomicBool = AtomicBool::new(false);

/// Chooses whose configuration the command reads.
pub(crate) fn stand_in_for_softhsm(is_wanted: bool) {
    IS_SOFTHSM.store(is_wanted, Relaxed);
}

pub(crate) fn is_softhsm() -> bool {
    IS_SOFTHSM.load(Relaxed)
}

/// Chooses the store even if the configuration names a server.
pub(crate) fn ignore_servers(is_wanted: bool) {
    IS_LOCAL.store(is_wanted, Relaxed);
}

pub(crate) fn load_config() -> crate::error::Result<Config> {
    let mut config = if is_softhsm() { Config::load_softhsm() } else { Config::load(None) }?;
    if IS_LOCAL.load(Relaxed) {
        config.servers.clear();
    }
    Ok(config)
}

/// The configuration, the store that it names, and an engine on that store's tokens.
pub(crate) struct Setup {
    tokens: Arc<Tokens>,
    engine: Logged,
}

impl Deref for Setup {
    type Target = Tokens;

    fn deref(&self) -> &Tokens {
        &self.tokens
    }
}

/// Closes the store in good order, if the command has opened it.
pub(crate) fn close() {
    if let Some(setup) = SETUP.get() {
        let _ = setup.engine.finalize();
        setup.tokens.disconnect();
    }
}

impl Setup {
    /// Refuses if a server is configured, since the store here may not be the one that is meant.
    pub(crate) fn load() -> Result<&'static Self> {
        if let Some(setup) = Self::loaded() {
            return Ok(setup);
        }
        let config = load_config()?;
        if !config.servers.is_empty() {
            return Err(served::needs_store("this command", &config));
        }
        Self::with(config)
    }

    pub(crate) fn loaded() -> Option<&'static Self> {
        SETUP.get()
    }

    /// A command does this once.
    pub(crate) fn with(config: Config) -> Result<&'static Self> {
        let tokens = Arc::new(Tokens::new(config)?);
        let setup = SETUP
            .get_or_init(|| Self { engine: Logged::new(Local::new(Some(tokens.clone()))), tokens });
        setup.engine.initialize(Options::default())?;
        Ok(setup)
    }

    pub(crate) fn engine(&self) -> &dyn Engine {
        &self.engine
    }

    /// For work that needs no session.
    pub(crate) fn token(&self, slot: SlotId) -> Result<Arc<Token>> {
        Ok(self.tokens.open(slot)?)
    }

    pub(crate) fn entries(&self) -> Result<Vec<Entry>> {
        let entry =
            |slot| Entry { slot, identity: self.token(slot).map(|it| it.identity().into()) };
        Ok(self.catalog.slots()?.into_iter().map(entry).collect())
    }

    /// Runs `create`, which makes a token. `check` gets the other tokens just before that appears,
    /// when no other command can add one.
    pub(crate) fn create_checked<T>(
        &self,
        check: impl Fn(&[Entry]) -> Result<()>,
        create: impl FnOnce(Veto) -> crate::error::Result<T>,
    ) -> Result<crate::error::Result<T>> {
        let refusal = Cell::new(None);
        let veto = || {
            self.entries().and_then(|entries| check(&entries)).map_err(|failure| {
                refusal.set(Some(failure));
                Error::refused(cryptoki_sys::CKR_FUNCTION_REJECTED, format_args!("it is refused"))
            })
        };
        let created = create(Some(&veto));
        refusal.take().map_or(Ok(created), Err)
    }

    pub(crate) fn open(&self, wanted: &Uri) -> Result<StoredToken> {
        let entries = self.entries()?;
        let slot = choose(&entries, wanted, self.catalog.location())?.slot;
        let token = match self.tokens.open(slot) {
            Err(error) if error.is_gone() => {
                return Err(failure!(NotFound, "the token has just been deleted"));
            }
            opened => opened?,
        };
        let chosen = Chosen {
            summary: Summary::new(slot, &token.identity().into(), &entries),
            place: Place::Store(token.clone()),
            pin_file: wanted.pin_file().map(Path::to_owned),
        };
        Ok(StoredToken { chosen, token })
    }
}

/// A token in the store, for work that bypasses the engine.
pub(crate) struct StoredToken {
    chosen: Chosen,
    token: Arc<Token>,
}

impl Deref for StoredToken {
    type Target = Chosen;

    fn deref(&self) -> &Chosen {
        &self.chosen
    }
}

impl From<StoredToken> for Chosen {
    fn from(stored: StoredToken) -> Self {
        stored.chosen
    }
}

impl StoredToken {
    pub(crate) fn token(&self) -> &Token {
        &self.token
    }

    pub(crate) fn pins(&self) -> Pins<'_> {
        Pins::of(&self.token)
    }

    pub(crate) fn authenticate(&self, who: &Who, pin: &[u8]) -> Result<TokenKeys> {
        let keys = self.pins().authenticate(who, pin);
        self.event("login").by(self.pins().name_for_record(who)).record(keys.as_ref().err())?;
        keys.map_err(|error| self.explain(error, who, pin))
    }

    /// Begins the audit record of work that bypasses the engine.
    pub(crate) fn event(&self, function: &'static str) -> Event {
        self.token.event(None, function)
    }
}

/// The token that the arguments name, in the store or on a server.
pub(crate) struct Chosen {
    pub(crate) summary: Summary,
    place: Place,
    /// From the URI's `pin-source`.
    pin_file: Option<PathBuf>,
}

enum Place {
    Store(Arc<Token>),
    /// With this host's settings for the token, which say where its PINs come from.
    Server(&'static Served, Box<TokenSettings>),
}

impl Chosen {
    pub(crate) fn on_server(served: &'static Served, summary: Summary, wanted: &Uri) -> Self {
        let settings = served.config.token(&String::from_utf8_lossy(&summary.label.0));
        let pin_file = wanted.pin_file().map(Path::to_owned);
        Self { summary, place: Place::Server(served, settings.into()), pin_file }
    }

    fn prompt<'a>(&'a self, who: &'a Who) -> Option<Prompt<'a>> {
        match &self.place {
            Place::Store(token) => Some(Prompt::on(token, who)),
            Place::Server(_, settings) => {
                Prompt::for_served_token(settings, &self.summary.label.0, who)
            }
        }
    }

    /// From a file, the environment or the token's settings.
    pub(crate) fn given_pin(&self, who: &Who, file: Option<&Path>) -> Result<Option<Secret>> {
        let file = file.or(self.pin_file.as_deref().filter(|_| *who != Who::Officer));
        match pin_source(who).given(file)? {
            None => Ok(self.prompt(who).map_or(Ok(None), |prompt| prompt.ask_configured())?),
            given => Ok(given),
        }
    }

    /// Whether a file or the environment has a user's PIN, whatever the settings say.
    pub(crate) fn is_pin_given(&self, file: Option<&Path>) -> bool {
        file.or(self.pin_file.as_deref()).is_some() || !matches!(prompt::PIN.given(None), Ok(None))
    }

    /// Whether the settings supply the PIN with no person to ask.
    pub(crate) fn is_unattended(&self, who: &Who) -> bool {
        self.prompt(who).is_some_and(|prompt| prompt.is_unattended())
    }

    pub(crate) fn pin(&self, who: &Who, file: Option<&Path>) -> Result<Secret> {
        self.given_pin(who, file)?.map_or_else(|| pin_source(who).ask(self.pin_name(who)), Ok)
    }

    pub(crate) fn pin_name(&self, who: &Who) -> String {
        pin_name(who, &self.summary.label.0)
    }

    /// Warns of the lock before it comes.
    pub(crate) fn explain(&self, error: Error, who: &Who, pin: &[u8]) -> Failure {
        if !error.is(cryptoki_sys::CKR_PIN_INCORRECT) {
            return error.into();
        }
        let mut failure = Failure::new(Status::Pin, error);
        // For a named user the count would tell that the name exists.
        if let (Who::User | Who::Officer, Some(left)) = (who, self.tries_left(who)) {
            failure.cause += &format!("; tries left: {left}");
        }
        prompt::explain(failure, pin)
    }

    fn tries_left(&self, who: &Who) -> Option<u32> {
        match &self.place {
            Place::Store(token) => {
                token.confirm().and_then(|()| Pins::of(token).status(who)).ok()??.tries_left
            }
            Place::Server(served, _) => served.tries_left(self.summary.slot, who),
        }
    }
}

pub(crate) fn pin_source(who: &Who) -> &'static prompt::Source {
    if *who == Who::Officer { &prompt::SO_PIN } else { &prompt::PIN }
}

pub(crate) fn pin_name(who: &Who, label: &[u8]) -> String {
    match who {
        Who::Officer => format!("SO PIN for {}", quoted(label)),
        Who::User => format!("user PIN for {}", quoted(label)),
        Who::Named(_) => format!("PIN of {who} for {}", quoted(label)),
    }
}

#[derive(clap::Args)]
pub(crate) struct UserLogin {
    /// Act as this named user
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// Read the PIN from this file, not from JETON_PIN or a prompt
    #[arg(long, value_name = "FILE")]
    pub(crate) pin_file: Option<PathBuf>,
}

impl UserLogin {
    /// As if neither option were given.
    pub(crate) const ORDINARY: &Self = &Self { user: None, pin_file: None };

    pub(crate) fn ordinary(pin_file: Option<PathBuf>) -> Self {
        Self { user: None, pin_file }
    }

    pub(crate) fn who(&self) -> Who {
        user_named(self.user.as_deref())
    }

    pub(crate) fn pin(&self, chosen: &Chosen) -> Result<Secret> {
        chosen.pin(&self.who(), self.pin_file.as_deref())
    }
}

/// As in `C_LoginUser`, an empty name is the ordinary user.
pub(crate) fn user_named(name: Option<&str>) -> Who {
    name.filter(|name| !name.is_empty()).map_or(Who::User, |name| Who::Named(name.into()))
}

#[derive(clap::Args)]
pub(crate) struct OfficerLogin {
    /// Read the security officer's PIN from this file, not from JETON_SO_PIN or a prompt
    #[arg(long, value_name = "FILE")]
    pub(crate) so_pin_file: Option<PathBuf>,
}

impl OfficerLogin {
    pub(crate) fn pin(&self, chosen: &Chosen) -> Result<Secret> {
        chosen.pin(&Who::Officer, self.so_pin_file.as_deref())
    }

    pub(crate) fn authenticate(&self, chosen: &StoredToken) -> Result<TokenKeys> {
        chosen.authenticate(&Who::Officer, &self.pin(chosen)?)
    }
}

#[derive(clap::Args)]
pub(crate) struct NewPin {
    /// Read the new PIN from this file, not from JETON_NEW_PIN or a prompt
    #[arg(long, value_name = "FILE")]
    new_pin_file: Option<PathBuf>,
    /// How hard the new PIN is to guess from a copy of the token [default: as before]
    #[arg(long, value_name = "COST", value_parser = kdf_costs())]
    pub(crate) kdf_cost: Option<KdfCost>,
}

impl NewPin {
    pub(crate) fn get(&self, chosen: &Chosen, who: &Who) -> Result<Secret> {
        let what = format!("new {}", chosen.pin_name(who));
        prompt::NEW_PIN.get_new(self.new_pin_file.as_deref(), what)
    }
}
