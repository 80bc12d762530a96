//! `jeton apply`

use std::path::PathBuf;

use crate::cli::failure::{Result, shown};
use crate::cli::manifest::Manifest;
use crate::cli::provision;
use crate::cli::report::{self, Format};
use crate::cli::tokens::{self, Setup};
use crate::config::KdfCost;

#[derive(clap::Args)]
#[command(after_help = "\
It removes nothing, overwrites nothing and changes no PIN, so it can be run again at any time. The \
manifest's settings and fault rules are for `jeton run`; here the store's own configuration holds.")]
pub(crate) struct Apply {
    /// The manifest, in TOML, or - for standard input
    file: PathBuf,
    /// How hard the PINs of new tokens are to guess from a copy [default: as configured]
    #[arg(long, value_name = "COST", value_parser = tokens::kdf_costs())]
    kdf_cost: Option<KdfCost>,
    #[command(flatten)]
    format: Format,
}

impl Apply {
    pub(crate) fn run(self) -> Result<()> {
        let (Manifest { tokens, settings }, name) =
            (Manifest::read(&self.file)?, shown(&self.file));
        // Only to find mistakes: a key that has strayed under `[settings]` would be lost.
        settings.try_out(&self.file)?;
        if tokens.is_empty() {
            return Err(failure!(Input, "{name} declares no token")
                .advise("Add a table headed [[token]], with a `label`."));
        }
        if !settings.is_empty() {
            report::note(format_args!(
                "The settings and fault rules of {name} are for `jeton run` only."
            ));
        }
        let mut outcomes = Vec::new();
        let result = provision::provide(Setup::load()?, &tokens, self.kdf_cost, &mut outcomes);
        // What was made before a failure stays, so the user must hear of it.
        if result.is_ok() || outcomes.iter().any(|outcome| outcome.made) {
            return result.and(self.format.print(&outcomes));
        }
        result
    }
}
