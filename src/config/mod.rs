//! The settings, and where they come from. `docs/configuration.md` describes them.

mod file;
pub(crate) mod keywords;
mod load;
mod location;
mod paths;
mod reserved;
mod settings;
mod softhsm;

pub use location::StoreLocation;
pub(crate) use settings::TokenSettings;
pub use settings::{Config, KdfCost};

pub use settings::PostgresSettings;
