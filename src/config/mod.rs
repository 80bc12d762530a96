//! The settings, and where they come from. `docs/configuration.md` describes them.

mod address;
mod audit;
mod fail_rules;
mod file;
pub(crate) mod keywords;
mod load;
mod location;
mod paths;
mod peer;
mod pin_source;
mod reserved;
mod rights;
mod rule;
mod rules;
mod settings;
mod softhsm;

pub use address::Address;
pub(crate) use address::TlsFiles;
pub(crate) use audit::{AuditFailure, AuditSettings};
pub(crate) use fail_rules::FailRule;
pub(crate) use file::apply_text;
pub use location::StoreLocation;
pub(crate) use peer::{Account, Peer};
pub(crate) use pin_source::PinSource;
pub(crate) use rights::Rights;
pub(crate) use rule::Rule;
pub(crate) use rules::{Grants, Names, Rules};
pub use settings::{Config, KdfCost};
pub(crate) use settings::{SoftHsmSettings, TokenSettings};

pub use settings::PostgresSettings;
