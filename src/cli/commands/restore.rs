//! `jeton restore`

use std::fs::File;
use std::io::{self, BufReader, Cursor, Read, Seek};
use std::path::{Path, PathBuf};

use clap::builder::TypedValueParser;
use cryptoki_sys::CKR_DATA_INVALID;
use serde::Serialize;

use super::backup::Copied;
use crate::cli::disk;
use crate::cli::entries::{Entry, Summary};
use crate::cli::failure::{Failure, Result, Status, quoted, shown};
use crate::cli::progress::Progress;
use crate::cli::prompt::Confirmation;
use crate::cli::report::{self, Format, Report, counted};
use crate::cli::tokens::Setup;
use crate::os::FileStatus;
use crate::store::SlotId;
use crate::token::backup::{self, Dropped};

#[derive(clap::Args)]
pub(crate) struct Restore {
    /// The backup, or - for standard input
    file: PathBuf,
    /// Put the token in this slot, not the one it came from
    #[arg(long, value_parser = slot_parser())]
    slot: Option<SlotId>,
    /// Overwrite the present state of the same token
    #[arg(long)]
    replace: bool,
    #[command(flatten)]
    confirmation: Confirmation,
    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
struct Restored {
    #[serde(flatten)]
    copied: Copied,
    /// Objects that the token had and the backup lacks. `None` if damage hid them.
    dropped: Option<usize>,
}

impl Report for Restored {
    fn text(&self) -> String {
        self.copied.text()
    }
}

fn slot_parser() -> impl TypedValueParser<Value = SlotId> {
    let number = clap::value_parser!(u32).range(..=i64::from(SlotId::MAX));
    number.try_map(|number| SlotId::new(number.into()))
}

trait Source: Read + Seek {}

impl<T: Read + Seek> Source for T {}

impl Restore {
    pub(crate) fn run(self) -> Result<()> {
        let setup = Setup::load()?;
        let unreadable = |error| Failure::reading(&self.file, error);
        let mut file = rewindable(disk::open(&self.file)?).map_err(unreadable)?;
        let verified = backup::verify(&mut file, &mut Progress::counter("Verifying"));
        let verified = verified.map_err(|error| blame(&self.file, error))?;
        file.rewind().map_err(unreadable)?;

        let entries = setup.entries()?;
        let same = |entries: &[Entry]| {
            let same = entries.iter().find(|entry| entry.has_serial(&verified.identity.serial));
            same.map(|entry| (entry.slot, entry.name()))
        };
        let require_absent = |entries: &[Entry]| match same(entries) {
            Some((_, name)) => Err(failure!(Refused, "the token is here already, as {name}")
                .advise("To lose all its changes since the backup, add --replace and no --slot.")),
            None => Ok(()),
        };
        let present_in = same(&entries).map(|(slot, _)| slot);
        let slot = self.slot.or(present_in).map_or_else(|| verified.slot(), Ok);
        let slot = slot.map_err(|error| blame(&self.file, error))?;
        let backup = (&mut file as &mut dyn Read, &verified);
        let dropped = if self.replace && present_in == Some(slot) {
            self.replace(setup, slot, backup)?
        } else {
            require_absent(&entries)?;
            entries.iter().find(|entry| entry.slot == slot).map_or(Ok(()), refuse_occupied)?;
            let identity = &verified.identity;
            let event = setup.event(None, "jeton restore").on(identity.label(), &identity.serial);
            let restored = setup.create_checked(require_absent, |veto| {
                event.around(|| {
                    backup::restore(
                        &*setup.catalog,
                        slot,
                        backup,
                        veto,
                        &mut Progress::counter("Restoring"),
                    )
                })
            });
            restored?.map_err(|error| blame(&self.file, error))?;
            Some(0)
        };
        if entries
            .iter()
            .any(|other| other.slot != slot && other.label() == Some(verified.identity.label()))
        {
            report::note("Another token has the same label, so name either by its URI.");
        }
        let token = Summary::new(slot, &(&verified.identity).into(), &entries);
        let copied = Copied { verb: "Restored", token, objects: verified.objects };
        self.format.print(&Restored { copied, dropped })
    }

    /// Returns how many objects that has dropped.
    fn replace(
        &self,
        setup: &Setup,
        slot: SlotId,
        (file, verified): (&mut dyn Read, &backup::Summary),
    ) -> Result<Option<usize>> {
        let token = setup.token(slot)?;
        if token.identity().serial != verified.identity.serial {
            return Err(failure!(Refused, "slot {slot} has just been given another token"));
        }
        token.check_writable()?;
        if setup.catalog.moves(slot)?.is_ejected() {
            return Err(failure!(Refused, "the token in slot {slot} is ejected")
                .advise("Put it back with `jeton insert` first."));
        }
        let describe = |dropped: &Option<Dropped>| match dropped {
            Some(dropped) => {
                format!("{} that the backup lacks", counted(dropped.count(), "object"))
            }
            None => "whatever the backup lacks, which damage keeps from being counted".into(),
        };
        let mut agreed = None;
        if self.confirmation.is_worth_asking() {
            agreed = backup::would_drop(&token, verified)?;
            self.confirmation.require(format_args!(
                "Put token {} back to the backup and its PINs, and drop {}?",
                quoted(token.identity().label()),
                describe(&agreed)
            ))?;
        }
        let replaced = token.event(None, "jeton restore").around(|| {
            backup::replace(
                &token,
                (file, verified),
                agreed.as_ref(),
                &mut Progress::counter("Restoring"),
            )
        });
        let dropped = replaced.map_err(|error| blame(&self.file, error))?;
        report::note(format_args!("Dropped {}.", describe(&dropped)));
        Ok(dropped.as_ref().map(Dropped::count))
    }
}

fn refuse_occupied(entry: &Entry) -> Result<()> {
    let refusal = failure!(Refused, "slot {} holds {}", entry.slot, entry.name());
    Err(match &entry.identity {
        Ok(_) => refusal.advise("Choose a free slot with --slot."),
        Err(Failure { cause, .. }) if cause.ends_with(" is not a token") => refusal.advise(format_args!(
            "{cause}. Choose a free slot with --slot, or keep a copy of that file and free this \
             slot with `jeton delete`."
        )),
        Err(Failure { cause, .. }) => refusal.advise(format_args!(
            "{cause}\nIts keys may be sound: see `jeton doctor`, or choose a free slot with --slot."
        )),
    })
}

/// A backup is read twice, and a pipe only once.
fn rewindable(mut file: File) -> io::Result<Box<dyn Source>> {
    if file.metadata()?.is_file() {
        return Ok(Box::new(BufReader::new(file)));
    }
    if FileStatus::from(file.metadata()?).is_character_device() {
        return Err(io::Error::other("it is neither a file nor a pipe"));
    }
    let mut content = Vec::new();
    file.read_to_end(&mut content)?;
    Ok(Box::new(Cursor::new(content)))
}

fn blame(file: &Path, error: crate::error::Error) -> Failure {
    match error.is(CKR_DATA_INVALID) {
        true => Failure::new(Status::Input, error).about(shown(file)),
        false => error.into(),
    }
}
