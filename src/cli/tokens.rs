//! The tokens in the store, how the arguments pick one, and who logs in to it.

use std::cell::Cell;
use std::ffi::{OsStr, OsString};
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde::Serialize;

use crate::audit::Event;
use crate::cli::failure::{Failure, Result, Status, quoted};
use crate::cli::prompt;
use crate::cli::report::Label;
use crate::cli::uri::{Part, Uri};
use crate::config::{Config, KdfCost};
use crate::crypto::Secret;
use crate::engine::{self, Engine, Local, Logged, Options};
use crate::error::Error;
use crate::store::SlotId;
use crate::token::admin::Veto;
use crate::token::{Identity, Make, Pins, Prompt, Token, TokenKeys, Tokens, Who};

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
    pub(crate) fn open(&self) -> Result<Chosen> {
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

/// Chooses whose configuration the command reads.
pub(crate) fn stand_in_for_softhsm(is_wanted: bool) {
    IS_SOFTHSM.store(is_wanted, Relaxed);
}

pub(crate) fn is_softhsm() -> bool {
    IS_SOFTHSM.load(Relaxed)
}

pub(crate) fn load_config() -> crate::error::Result<Config> {
    if is_softhsm() { Config::load_softhsm() } else { Config::load(None) }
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

/// An occupied slot.
pub(crate) struct Entry {
    pub(crate) slot: SlotId,
    pub(crate) identity: Result<Identity>,
}

/// How a token is named in results.
#[derive(Clone, Serialize)]
pub(crate) struct Summary {
    pub(crate) slot: SlotId,
    pub(crate) label: Label,
    pub(crate) serial: Label,
    pub(crate) uri: Uri,
}

impl Setup {
    pub(crate) fn load() -> Result<&'static Self> {
        SETUP.get().map_or_else(|| Self::with(load_config()?), Ok)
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
            |slot| Entry { slot, identity: self.token(slot).map(|it| it.identity().clone()) };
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

    /// The one slot that `wanted` fits. Only a slot ID can name a token that is unreadable.
    pub(crate) fn choose<'a>(&self, entries: &'a [Entry], wanted: &Uri) -> Result<&'a Entry> {
        let fitting: Vec<_> =
            entries.iter().filter(|entry| wanted.fits_token(&entry.describe())).collect();
        let choices = |entries: &mut dyn Iterator<Item = &Entry>| {
            let names: Vec<_> = entries.map(|entry| format!("\n  {}", entry.name())).collect();
            format!("Name one of these with --token:{}", names.concat())
        };
        match fitting[..] {
            [only] => Ok(only),
            [] if entries.is_empty() => {
                Err(failure!(NotFound, "there is no token in {}", self.catalog.location())
                    .advise("Make one with `jeton init --label NAME`."))
            }
            [] => {
                Err(failure!(NotFound, "no token fits {wanted}")
                    .advise(choices(&mut entries.iter())))
            }
            _ => Err(failure!(Usage, "there is more than one token to choose from")
                .advise(choices(&mut fitting.into_iter()))),
        }
    }

    pub(crate) fn open(&self, wanted: &Uri) -> Result<Chosen> {
        let entries = self.entries()?;
        let slot = self.choose(&entries, wanted)?.slot;
        let token = match self.tokens.open(slot) {
            Err(error) if error.is_gone() => {
                return Err(failure!(NotFound, "the token has just been deleted"));
            }
            opened => opened?,
        };
        Ok(Chosen {
            summary: Summary::new(slot, token.identity(), &entries),
            token,
            pin_file: wanted.pin_file().map(Path::to_owned),
        })
    }

    /// Of a token that has just been made.
    pub(crate) fn summary(&self, slot: SlotId) -> Result<Summary> {
        Ok(self.open(&Uri::default().with(Part::SlotId, slot.to_string()))?.summary)
    }
}

impl Entry {
    pub(crate) fn label(&self) -> Option<&[u8]> {
        self.identity.as_ref().ok().map(Identity::label)
    }

    pub(crate) fn has_serial(&self, serial: &[u8; 16]) -> bool {
        self.identity.as_ref().is_ok_and(|identity| identity.serial == *serial)
    }

    pub(crate) fn name(&self) -> String {
        let label = self.label().map_or_else(|| "an unreadable token".into(), quoted);
        format!("{label} (pkcs11:slot-id={})", self.slot)
    }

    /// All that a URI can say of this token, as the C API reports it.
    fn describe(&self) -> Uri {
        let (maker, version) = (Make::JETON.manufacturer.trim_ascii_end(), engine::release());
        let uri = Uri::default()
            .with(Part::LibraryManufacturer, maker)
            .with(Part::LibraryDescription, engine::LIBRARY_DESCRIPTION)
            .with(Part::LibraryVersion, format!("{}.{}", version.major, version.minor))
            .with(Part::SlotManufacturer, maker)
            .with(Part::SlotDescription, engine::slot_description(self.slot.into()))
            .with(Part::SlotId, self.slot.to_string());
        let Ok(identity) = &self.identity else { return uri };
        with_token(uri, identity.label(), &identity.serial, &identity.make)
    }
}

/// Adds what `CK_TOKEN_INFO` says.
pub(crate) fn with_token(uri: Uri, label: &[u8], serial: &[u8], make: &Make) -> Uri {
    uri.with(Part::Token, label)
        .with(Part::Serial, serial.trim_ascii_end())
        .with(Part::Manufacturer, make.manufacturer.trim_ascii_end())
        .with(Part::Model, make.model.trim_ascii_end())
}

impl Summary {
    /// The URI has the serial number only if the label alone would not do.
    pub(crate) fn new(slot: SlotId, identity: &Identity, entries: &[Entry]) -> Self {
        let (label, serial) = (identity.label(), identity.serial.trim_ascii_end());
        let mut uri = Uri::default().with(Part::Token, label);
        if entries.iter().any(|other| other.slot != slot && other.label() == Some(label)) {
            uri = uri.with(Part::Serial, serial);
        }
        Self { slot, label: Label(label.into()), serial: Label(serial.into()), uri }
    }

    pub(crate) fn name(&self) -> String {
        format!("token {}", quoted(&self.label.0))
    }
}

pub(crate) struct Chosen {
    pub(crate) summary: Summary,
    token: Arc<Token>,
    /// From the URI's `pin-source`.
    pin_file: Option<PathBuf>,
}

impl Chosen {
    pub(crate) fn token(&self) -> &Token {
        &self.token
    }

    pub(crate) fn pins(&self) -> Pins<'_> {
        Pins::of(&self.token)
    }

    /// From a file, the environment or the token's settings.
    pub(crate) fn given_pin(&self, who: &Who, file: Option<&Path>) -> Result<Option<Secret>> {
        let file = file.or(self.pin_file.as_deref().filter(|_| *who != Who::Officer));
        match pin_source(who).given(file)? {
            None => Ok(Prompt::on(&self.token, who).ask_configured()?),
            given => Ok(given),
        }
    }

    /// Whether a file or the environment has a user's PIN, whatever the settings say.
    pub(crate) fn is_pin_given(&self, file: Option<&Path>) -> bool {
        file.or(self.pin_file.as_deref()).is_some() || !matches!(prompt::PIN.given(None), Ok(None))
    }

    /// Whether the settings supply the PIN with no person to ask.
    pub(crate) fn is_unattended(&self, who: &Who) -> bool {
        Prompt::on(&self.token, who).is_unattended()
    }

    pub(crate) fn pin(&self, who: &Who, file: Option<&Path>) -> Result<Secret> {
        self.given_pin(who, file)?.map_or_else(|| pin_source(who).ask(self.pin_name(who)), Ok)
    }

    pub(crate) fn pin_name(&self, who: &Who) -> String {
        pin_name(who, &self.summary.label.0)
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

    /// Warns of the lock before it comes.
    pub(crate) fn explain(&self, error: Error, who: &Who, pin: &[u8]) -> Failure {
        if !error.is(cryptoki_sys::CKR_PIN_INCORRECT) {
            return error.into();
        }
        let mut failure = Failure::new(Status::Pin, error);
        // For a named user the count would tell that the name exists.
        let status = self.token().confirm().and_then(|()| self.pins().status(who)).ok().flatten();
        if let (Who::User | Who::Officer, Some(left)) = (who, status.and_then(|it| it.tries_left)) {
            failure.cause += &format!("; tries left: {left}");
        }
        prompt::explain(failure, pin)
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

    pub(crate) fn authenticate(&self, chosen: &Chosen) -> Result<TokenKeys> {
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
