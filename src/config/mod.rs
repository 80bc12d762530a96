//! The settings, and where they come from. `docs/configuration.md` describes them.

mod file;
pub mod keywords;
mod load;
mod location;
mod paths;
mod reserved;
mod settings;

pub use location::StoreLocation;
pub use settings::{Config, KdfCost, PostgresSettings, TokenSettings};
