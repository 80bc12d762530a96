//! The settings, and where they come from. `docs/configuration.md` describes them.

mod file;
pub mod keywords;
mod reserved;

use std::collections::BTreeMap;
use std::fmt;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use cryptoki_sys::{CK_RV, CKR_FUNCTION_FAILED};

use crate::error::Result;
use crate::log::{self, Level};
use crate::os::{self, FileStatus};

/// What `C_Initialize` answers to a fault in the configuration.
const BAD_CONFIGURATION: CK_RV = CKR_FUNCTION_FAILED;
const SYSTEM_FILE: &str = "/etc/jeton/config.toml";
/// For hosts with no home folder, and set-uid ones.
const SYSTEM_FOLDER: &str = "/var/lib/jeton";

#[derive(Clone, Debug)]
pub struct Config {
    /// The file that was read, if any.
    pub source: Option<PathBuf>,
    pub store: StoreLocation,
    pub postgres: PostgresSettings,
    pub file_mode: u32,
    pub blank_slot: bool,
    /// For the PINs of tokens that `C_InitToken` makes.
    pub kdf_cost: KdfCost,
    pub legacy_mechanisms: bool,
    /// The `CKM_` names of the only mechanisms to offer.
    pub mechanisms: Option<Vec<String>>,
    pub strict: bool,
    pub raw_edwards_points: bool,
    pub key_wrap_pad_is_kwp: bool,
    pub cached_objects: usize,
    every_token: TokenSettings,
    by_label: BTreeMap<String, TokenSettings>,
}

#[derive(Clone, PartialEq)]
pub enum StoreLocation {
    Folder(PathBuf),
    /// A URL or a `key=value` string, which may hold a password.
    Postgres(String),
}

#[derive(Clone, Debug)]
pub struct PostgresSettings {
    pub password_file: Option<PathBuf>,
    /// How long another host's change may go unseen.
    pub staleness: Duration,
    /// How long keys in use keep working while the server is away.
    pub grace: Duration,
    pub timeout: Duration,
    /// How long the server keeps a connection that is not used; zero is for ever.
    pub idle_timeout: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum KdfCost {
    Test,
    Default,
    Strong,
}

#[derive(Clone, Debug)]
pub struct TokenSettings {
    pub max_sessions: Option<u64>,
    pub max_rw_sessions: Option<u64>,
    pub write_protected: bool,
    /// Wrong PINs before the PIN locks; 0 is no limit.
    pub user_pin_tries: u32,
    pub so_pin_tries: u32,
    /// A program and its arguments; never empty.
    pub pin_command: Option<Vec<String>>,
    /// For the SO, in place of `pin_command`.
    pub so_pin_command: Option<Vec<String>>,
    pub pin_command_timeout: Duration,
}

impl Config {
    /// `reserved` is the string that some hosts pass to `C_Initialize`. It only replaces the
    /// default folder: behind `p11-kit server` it comes from the application, which must not
    /// overrule the service's settings.
    pub fn load(reserved: Option<&str>) -> Result<Self> {
        let mut config = Self::default();
        if let Some(folder) = reserved.and_then(|text| reserved::value(text, "dir")) {
            config.store = StoreLocation::Folder(absolute(folder.as_ref()));
        }
        if let Some(path) = os::env("JETON_CONF").map(PathBuf::from).or_else(usual_file) {
            file::apply(&absolute(&path), &mut config)?;
        }
        if let Some(url) = os::env("JETON_STORE") {
            config.store = StoreLocation::from_url(url.to_string_lossy().trim())
                .map_err(|cause| refusal!(BAD_CONFIGURATION, "JETON_STORE: {cause}"))?;
        } else if let Some(folder) = os::env("JETON_DIR") {
            config.store = StoreLocation::Folder(absolute(folder.as_ref()));
        }
        Ok(config)
    }

    pub fn token(&self, label: &str) -> TokenSettings {
        self.by_label.get(label).unwrap_or(&self.every_token).clone()
    }
}

impl Default for Config {
    fn default() -> Self {
        let folder = user_folder("XDG_DATA_HOME", ".local/share");
        Self {
            source: None,
            store: StoreLocation::Folder(folder.unwrap_or_else(|| SYSTEM_FOLDER.into())),
            postgres: PostgresSettings {
                password_file: None,
                staleness: Duration::from_secs(1),
                grace: Duration::from_secs(60),
                timeout: Duration::from_secs(5),
                idle_timeout: Duration::from_secs(60),
            },
            file_mode: 0o600,
            blank_slot: true,
            kdf_cost: KdfCost::Default,
            legacy_mechanisms: false,
            mechanisms: None,
            strict: false,
            raw_edwards_points: false,
            key_wrap_pad_is_kwp: false,
            cached_objects: 8192,
            every_token: TokenSettings {
                max_sessions: None,
                max_rw_sessions: None,
                write_protected: false,
                user_pin_tries: 10,
                so_pin_tries: 0,
                pin_command: None,
                so_pin_command: None,
                pin_command_timeout: Duration::from_secs(60),
            },
            by_label: BTreeMap::new(),
        }
    }
}

/// The user's file, or else the system's.
fn usual_file() -> Option<PathBuf> {
    if let Some(path) = user_folder("XDG_CONFIG_HOME", ".config").map(|at| at.join("config.toml")) {
        match FileStatus::of_entry(&path) {
            Ok(_) => return Some(path),
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            // A daemon that has changed its user often keeps the former one's HOME.
            Err(error) => {
                log::write(Level::Info, format_args!("passing over {}: {error}", path.display()));
            }
        }
    }
    // If the system's file may be there, failing to read it must not drop its restrictions.
    let absent =
        FileStatus::of_entry(SYSTEM_FILE.as_ref()).is_err_and(|e| e.kind() == ErrorKind::NotFound);
    (!absent).then(|| SYSTEM_FILE.into())
}

/// Jeton's folder in an XDG base directory. That specification ignores relative paths.
fn user_folder(variable: &str, under_home: &str) -> Option<PathBuf> {
    let base = os::env(variable).map(PathBuf::from).filter(|base| base.is_absolute());
    Some(base.or_else(|| Some(os::home()?.join(under_home)))?.join("jeton"))
}

/// Expands a leading `~`, which no shell has seen.
fn expand_home(path: &Path) -> PathBuf {
    let expanded = path.strip_prefix("~").ok().and_then(|rest| Some(os::home()?.join(rest)));
    expanded.unwrap_or_else(|| path.into())
}

/// The host may change its working directory later.
fn absolute(path: &Path) -> PathBuf {
    let path = expand_home(path);
    os::files::absolute(&path).unwrap_or(path)
}

impl StoreLocation {
    /// The cause leaves the text out, since it may hold a password.
    fn from_url(url: &str) -> Result<Self, &'static str> {
        if after_scheme(url).is_none() {
            keywords::split(url)?;
        }
        Ok(Self::Postgres(url.into()))
    }
}

fn after_scheme(url: &str) -> Option<&str> {
    url.strip_prefix("postgresql://").or_else(|| url.strip_prefix("postgres://"))
}

/// The pairs that say where a database is.
fn place_in_keywords(text: &str) -> String {
    let mut pairs = keywords::split(text).unwrap_or_default();
    pairs.retain(|(name, _)| matches!(&**name, "host" | "hostaddr" | "port" | "dbname"));
    let pairs = Vec::from_iter(pairs.iter().map(|(name, value)| format!("{name}={value}")));
    if pairs.is_empty() { "postgresql://".into() } else { pairs.join(" ") }
}

/// Shows a URL without its credentials and parameters.
impl fmt::Display for StoreLocation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let url = match self {
            Self::Folder(path) => return path.display().fmt(f),
            Self::Postgres(text) => match after_scheme(text) {
                Some(url) => url,
                None => return place_in_keywords(text).fmt(f),
            },
        };
        let before_parameters = url.split('?').next().unwrap_or_default();
        // An `@` after a `?` leaves it unclear which of the two is part of a password.
        let place = match url.rfind('@') {
            Some(at) => before_parameters.get(at + 1..).unwrap_or("..."),
            None => before_parameters,
        };
        write!(f, "postgresql://{place}")
    }
}

impl fmt::Debug for StoreLocation {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for KdfCost {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        match name {
            "test" => Ok(Self::Test),
            "default" => Ok(Self::Default),
            "strong" => Ok(Self::Strong),
            _ => Err("expected test, default or strong"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_location_never_shows_its_password() {
        for (url, shown) in [
            ("postgres://me:secret@a:1,b/db", "a:1,b/db"),
            ("postgresql://me:se@c/ret@host/db?sslmode=require", "host/db"),
            ("postgresql:///db?password=secret", "/db"),
            ("postgresql://me:se?cret@host/db", "..."),
            ("postgresql://host/db?password=se@cret", "..."),
        ] {
            let location = StoreLocation::from_url(url).unwrap();
            assert_eq!(format!("{location:?}"), format!("postgresql://{shown}"));
        }
        let location = StoreLocation::from_url("host=a password='se://c ret' user=me dbname=db");
        assert_eq!(location.unwrap().to_string(), "host=a dbname=db");
    }
}
