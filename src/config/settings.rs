//! The settings and their defaults.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use super::address::{Address, TlsFiles};
use super::audit::AuditSettings;
use super::fail_rules::FailRule;
use super::location::StoreLocation;
use super::paths;
use super::pin_source::PinSource;
use super::rules::Rules;

#[derive(Clone, Debug)]
pub struct Config {
    /// The file that was read, if any.
    pub(crate) source: Option<PathBuf>,
    pub store: StoreLocation,
    pub postgres: PostgresSettings,
    /// If there are any, an application works through the first that answers, and not on the store.
    pub(crate) servers: Vec<Address>,
    /// How long a server may stay silent.
    pub(crate) server_timeout: Duration,
    pub(crate) tls: TlsFiles,
    /// A client's wrong PINs in a row before a server makes it wait; 0 is no limit.
    pub(crate) client_pin_tries: u32,
    pub(crate) file_mode: u32,
    pub(crate) blank_slot: bool,
    /// For the PINs of tokens that `C_InitToken` makes.
    pub(crate) kdf_cost: KdfCost,
    pub(crate) legacy_mechanisms: bool,
    /// The `CKM_` names of the only mechanisms to offer.
    pub(crate) mechanisms: Option<Vec<String>>,
    pub(crate) strict: bool,
    pub(crate) raw_edwards_points: bool,
    pub(crate) key_wrap_pad_is_kwp: bool,
    /// Whether bad RSA PKCS #1 v1.5 padding decrypts to a substitute message.
    pub(crate) implicit_rejection: bool,
    /// Whether saved state passes between read-only and read/write sessions.
    pub(crate) bind_state_to_login: bool,
    pub(crate) cached_objects: usize,
    pub(crate) audit: AuditSettings,
    /// Whether new tokens are marked as made for testing.
    pub(crate) for_testing: bool,
    /// Which calls on such tokens fail or stall.
    pub(crate) fail: Vec<FailRule>,
    /// As they were read. A server goes by `Tokens::rules`, which a reload replaces.
    pub(crate) rules: Rules,
    /// Present if Jeton stands in for SoftHSM.
    pub(crate) softhsm: Option<SoftHsmSettings>,
    pub(super) every_token: TokenSettings,
    pub(super) by_label: BTreeMap<String, TokenSettings>,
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

#[derive(Clone, Debug, Default)]
pub(crate) struct SoftHsmSettings {
    pub(crate) is_removable: bool,
    pub(crate) resets_on_fork: bool,
    /// `CKM_` names, which need not be Jeton's.
    pub(crate) mechanisms: Vec<String>,
    /// Otherwise it offers all but those.
    pub(super) offers_only_those: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum KdfCost {
    Test,
    Default,
    Strong,
}

#[derive(Clone, Debug)]
pub(crate) struct TokenSettings {
    pub(crate) max_sessions: Option<u64>,
    pub(crate) max_rw_sessions: Option<u64>,
    pub(crate) write_protected: bool,
    /// Wrong PINs before the PIN locks; 0 is no limit.
    pub(crate) user_pin_tries: u32,
    pub(crate) so_pin_tries: u32,
    pub(crate) pin_source: Option<PinSource>,
    pub(crate) so_pin_source: Option<PinSource>,
    pub(crate) logs_in_automatically: bool,
    pub(crate) pin_command_timeout: Duration,
}

impl Config {
    /// Whether the lists of mechanisms admit the one with this `CKM_` name.
    pub(crate) fn admits_mechanism(&self, name: &str) -> bool {
        let lists = |names: &[String]| names.iter().any(|listed| listed == name);
        self.mechanisms.as_deref().is_none_or(lists)
            && self.softhsm.as_ref().is_none_or(|it| lists(&it.mechanisms) == it.offers_only_those)
    }

    pub(crate) fn token(&self, label: &str) -> TokenSettings {
        self.by_label.get(label).unwrap_or(&self.every_token).clone()
    }
}

impl Default for Config {
    fn default() -> Self {
        Self {
            source: None,
            store: StoreLocation::Folder(paths::usual_token_folder()),
            postgres: PostgresSettings {
                password_file: None,
                staleness: Duration::from_secs(1),
                grace: Duration::from_secs(60),
                timeout: Duration::from_secs(5),
                idle_timeout: Duration::from_secs(60),
            },
            servers: Vec::new(),
            server_timeout: Duration::from_secs(5),
            tls: TlsFiles::default(),
            client_pin_tries: 3,
            file_mode: 0o600,
            blank_slot: true,
            kdf_cost: KdfCost::Default,
            legacy_mechanisms: false,
            mechanisms: None,
            strict: false,
            raw_edwards_points: false,
            key_wrap_pad_is_kwp: false,
            implicit_rejection: false,
            bind_state_to_login: false,
            cached_objects: 8192,
            audit: AuditSettings::default(),
            for_testing: false,
            fail: Vec::new(),
            rules: Rules::default(),
            softhsm: None,
            every_token: TokenSettings {
                max_sessions: None,
                max_rw_sessions: None,
                write_protected: false,
                user_pin_tries: 10,
                so_pin_tries: 0,
                pin_source: None,
                so_pin_source: None,
                logs_in_automatically: false,
                pin_command_timeout: Duration::from_secs(60),
            },
            by_label: BTreeMap::new(),
        }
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
