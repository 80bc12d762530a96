//! The settings, and where they come from. `docs/configuration.md` describes them.

mod fail_rules;
mod file;
pub(crate) mod keywords;
mod load;
mod location;
mod paths;
mod reserved;
mod settings;
mod softhsm;

pub(crate) use fail_rules::FailRule;
pub(crate) use file::apply_text;
pub use location::StoreLocation;
pub use settings::{Config, KdfCost};
pub(crate) use settings::{SoftHsmSettings, TokenSettings};

pub use settings::PostgresSettings;
