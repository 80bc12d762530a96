//! Shell completions and man pages, made from the argument definitions.

use std::path::PathBuf;

use crate::cli::failure::{Failure, Result};
use crate::cli::report;

#[derive(clap::Args)]
pub(crate) struct Completions {
    shell: clap_complete::Shell,
}

impl Completions {
    pub(crate) fn run(self, mut definition: clap::Command) -> Result<()> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut definition, "jeton", &mut script);
        report::write_out(&script)
    }
}

#[derive(clap::Args)]
pub(crate) struct ManPages {
    /// Where to write them
    folder: PathBuf,
}

impl ManPages {
    pub(crate) fn run(self, definition: clap::Command) -> Result<()> {
        std::fs::create_dir_all(&self.folder)
            .and_then(|()| clap_mangen::generate_to(definition, &self.folder))
            .map_err(|error| Failure::writing(&self.folder, error))
    }
}
