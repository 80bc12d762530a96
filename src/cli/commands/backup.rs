//! `jeton backup`

use std::io::{BufWriter, Write};
use std::path::PathBuf;

use serde::Serialize;

use crate::cli::disk::{self, Draft, Overwrite};
use crate::cli::entries::Summary;
use crate::cli::failure::{Failure, Result};
use crate::cli::progress::Progress;
use crate::cli::report::{Format, Report, counted};
use crate::cli::tokens::TokenName;
use crate::token::backup;

#[derive(clap::Args)]
pub(crate) struct Backup {
    /// The file to write, or - for standard output
    file: PathBuf,
    #[command(flatten)]
    token: TokenName,
    #[command(flatten)]
    overwrite: Overwrite,
    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
pub(crate) struct Copied {
    #[serde(skip)]
    pub(crate) verb: &'static str,
    #[serde(flatten)]
    pub(crate) token: Summary,
    pub(crate) objects: usize,
}

impl Report for Copied {
    fn text(&self) -> String {
        let (name, objects) = (self.token.name(), counted(self.objects, "object"));
        format!("{} {name} in slot {}, with {objects}", self.verb, self.token.slot)
    }
}

impl Backup {
    pub(crate) fn run(self) -> Result<()> {
        let chosen = self.token.open()?;
        let write = |file: &mut dyn Write| {
            let (mut file, mut progress) = (BufWriter::new(file), Progress::counter("Copying"));
            let objects = chosen.event("jeton backup").around(|| {
                backup::write(chosen.token(), chosen.summary.slot, &mut file, &mut progress)
            })?;
            file.flush().map(|()| objects).map_err(|error| Failure::writing(&self.file, error))
        };
        if disk::is_standard_stream(&self.file) {
            disk::refuse_terminal(None)?;
            if self.format.json {
                return Err(failure!(Usage, "the backup and --json cannot share standard output"));
            }
            return disk::write_standard_output(|file| write(file).map(drop));
        }
        if self.file.exists() {
            self.overwrite.require(&self.file)?;
        }
        let mut draft = Draft::new(&self.file, disk::PRIVATE)?;
        let objects = write(&mut draft.file)?;
        draft
            .publish(self.overwrite.is_allowed)
            .map_err(|error| Failure::writing(&self.file, error))?;
        self.format.print(&Copied { verb: "Backed up", token: chosen.summary.clone(), objects })
    }
}
