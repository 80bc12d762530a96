//! `jeton restore`

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read, Seek};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use cryptoki_sys::CKR_DATA_INVALID;
use jeton::store::{MAX_SLOT_ID, SlotId};
use jeton::token::backup;

use super::backup::Copied;
use crate::disk;
use crate::failure::{Failure, Result, Status, shown};
use crate::progress::Progress;
use crate::report::{self, Format};
use crate::tokens::{Setup, Summary};

#[derive(clap::Args)]
pub struct Restore {
    /// The backup, or - for standard input
    file: PathBuf,
    /// Put the token in this slot, not the one it came from
    #[arg(long, value_parser = clap::value_parser!(u32).range(..=i64::from(MAX_SLOT_ID)))]
    slot: Option<SlotId>,
    /// Overwrite the present state of the same token
    #[arg(long)]
    replace: bool,
    #[command(flatten)]
    format: Format,
}

trait Source: Read + Seek {}

impl<T: Read + Seek> Source for T {}

impl Restore {
    pub fn run(self) -> Result<()> {
        let setup = Setup::load()?;
        let unreadable = |error| Failure::reading(&self.file, error);
        let mut file = rewindable(disk::open(&self.file)?).map_err(unreadable)?;
        let verified = backup::verify(&mut file, &mut Progress::counter("Verifying"));
        let verified = verified.map_err(|error| blame(&self.file, error))?;
        file.rewind().map_err(unreadable)?;
        let mut restore = |transaction| {
            let restored =
                backup::restore(&mut file, transaction, &mut Progress::counter("Restoring"));
            restored.map_err(|error| blame(&self.file, error))
        };

        let entries = setup.entries()?;
        let same = entries.iter().find(|entry| entry.has_serial(&verified.identity.serial));
        let slot = self.slot.or(same.map(|entry| entry.slot)).unwrap_or(verified.slot);
        let occupant = entries.iter().find(|entry| entry.slot == slot);
        let existing;
        let transaction = match (same, occupant) {
            (None, None) => setup.catalog.create(slot)?,
            (Some(same), _) if self.replace && same.slot == slot => {
                existing = setup.token(slot)?;
                existing.check_writable()?;
                existing.store().write()?
            }
            (Some(same), _) => {
                return Err(failure!(Refused, "the token is here already, as {}", same.name())
                    .advise(
                        "To lose all its changes since the backup, add --replace and no --slot.",
                    ));
            }
            (None, Some(other)) => {
                return Err(failure!(Refused, "slot {slot} holds {}", other.name()).advise(
                    "Choose a free slot with --slot, or free this one with `jeton delete`.",
                ));
            }
        };
        let objects = restore(transaction)?.objects;
        if entries
            .iter()
            .any(|other| other.slot != slot && other.label() == Some(verified.identity.label()))
        {
            report::note("Another token has the same label, so name either by its URI.");
        }
        let token = Summary::new(slot, &verified.identity, &entries);
        self.format.print(&Copied { verb: "Restored", token, objects })
    }
}

/// A backup is read twice, and a pipe only once.
fn rewindable(mut file: File) -> io::Result<Box<dyn Source>> {
    if file.metadata()?.is_file() {
        return Ok(Box::new(BufReader::new(file)));
    }
    if file.metadata()?.file_type().is_char_device() {
        return Err(io::Error::other("it is neither a file nor a pipe"));
    }
    let mut content = Vec::new();
    file.read_to_end(&mut content)?;
    Ok(Box::new(Cursor::new(content)))
}

fn blame(file: &Path, error: jeton::error::Error) -> Failure {
    match error.is(CKR_DATA_INVALID) {
        true => Failure::new(Status::Input, error).about(shown(file)),
        false => error.into(),
    }
}
