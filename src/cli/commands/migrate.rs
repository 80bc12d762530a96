//! `jeton migrate`

use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::cli::entries::{Entry, with_token};
use crate::cli::failure::{Failure, Result, Status, quoted, shown};
use crate::cli::progress::Progress;
use crate::cli::prompt;
use crate::cli::report::{self, Format, Label, Report, counted};
use crate::cli::tokens::{self, OfficerLogin, Setup};
use crate::cli::uri::{Part, Uri};
use crate::config::KdfCost;
use crate::crypto::Secret;
use crate::object::attribute::Name;
use crate::object::{Object, Policy};
use crate::store::SlotId;
use crate::token::admin::{self, NewToken};
use crate::token::softhsm::{self, Header, Key, Original, PinBlob, Target, Translated};
use crate::token::{Make, Who};

#[derive(clap::Subcommand)]
pub(crate) enum Migrate {
    /// Copy SoftHSM 2's tokens, with their slots, PINs and keys; the originals are only read
    Softhsm(SoftHsm),
}

#[derive(clap::Args)]
pub(crate) struct SoftHsm {
    /// SoftHSM's directories.tokendir, such as /var/lib/softhsm/tokens, or one token's folder
    dir: PathBuf,
    /// Copy only the token with this label or pkcs11: URI
    #[arg(short, long)]
    token: Option<std::ffi::OsString>,
    /// Copy a token even if some of its objects cannot be carried
    #[arg(long)]
    partial: bool,
    /// Take the SO PIN as a new one, for when SoftHSM's is forgotten
    #[arg(long)]
    new_so_pin: bool,
    /// Report what would happen, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// How hard the PINs are to guess from a copy of the token [default: as configured]
    #[arg(long, value_name = "COST", value_parser = tokens::kdf_costs())]
    kdf_cost: Option<KdfCost>,
    /// Read the user's PIN from this file, not from JETON_PIN or a prompt
    #[arg(long, value_name = "FILE")]
    pin_file: Option<PathBuf>,
    #[command(flatten)]
    officer: OfficerLogin,
    #[command(flatten)]
    format: Format,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum State {
    #[default]
    Failed,
    Migrated,
    WouldMigrate,
    AlreadyHere,
}

/// What became of one token.
#[derive(Default, Serialize)]
struct Outcome {
    source: String,
    label: Option<Label>,
    slot: Option<SlotId>,
    state: State,
    objects: usize,
    not_carried: Vec<String>,
    changed: Vec<String>,
    error: Option<String>,
}

/// The PINs that came from files or the environment, and so serve for every token.
struct GivenPins {
    user: Option<Secret>,
    so: Option<Secret>,
}

impl Migrate {
    pub(crate) fn run(self) -> Result<()> {
        let Self::Softhsm(command) = self;
        command.run()
    }
}

impl SoftHsm {
    fn run(self) -> Result<()> {
        let setup = Setup::load()?;
        let wanted = tokens::TokenName { token: self.token.clone() }.uri()?;
        let given = GivenPins {
            user: prompt::PIN.given(self.pin_file.as_deref().or(wanted.pin_file()))?,
            so: prompt::SO_PIN.given(self.officer.so_pin_file.as_deref())?,
        };
        let (mut outcomes, mut failures) = (Vec::new(), Vec::new());
        for folder in token_folders(&self.dir)? {
            let original = Original::open(folder.clone()).map_err(unreadable);
            let described = original.as_ref().map(|original| describe(&original.header));
            if !wanted.fits_token(&described.unwrap_or_default()) {
                continue;
            }
            let mut outcome = Outcome { source: shown(&folder), ..Default::default() };
            match original.and_then(|it| self.migrate(setup, &it, &given, &mut outcome)) {
                Ok(state) => outcome.state = state,
                Err(failure) => {
                    outcome.error = Some(failure.cause.clone());
                    failures.push(failure);
                }
            }
            outcomes.push(outcome);
        }
        if outcomes.is_empty() {
            let dir = shown(&self.dir);
            return Err(failure!(NotFound, "no readable token in {dir} fits {wanted}")
                .advise("`softhsm2-util --show-slots` lists SoftHSM's tokens."));
        }
        self.format.print(&outcomes)?;
        let cause =
            format!("{} of {} not migrated", failures.len(), counted(outcomes.len(), "token"));
        failures.into_iter().next().map_or(Ok(()), |first| Err(Failure { cause, ..first }))
    }

    fn migrate(
        &self,
        setup: &Setup,
        original: &Original,
        given: &GivenPins,
        outcome: &mut Outcome,
    ) -> Result<State> {
        let header = &original.header;
        (outcome.label, outcome.slot) = (Some(Label(header.label.clone())), Some(header.slot));
        // The drop-in's folder lists the original itself.
        let is_jetons = |it: &Entry| !setup.token(it.slot).is_ok_and(|it| it.is_unconverted());
        let entries = Vec::from_iter(setup.entries()?.into_iter().filter(is_jetons));
        let is_here = |entries: &[Entry]| {
            entries.iter().any(|it| it.has_serial(&header.serial) && is_jetons(it))
        };
        if is_here(&entries) {
            return Ok(State::AlreadyHere);
        }
        if let Some(other) = entries.iter().find(|entry| entry.slot == header.slot) {
            return Err(failure!(Refused, "its slot holds {}", other.name()));
        }

        let open = |who, blob, given| unlock(header, who, blob, given);
        let user =
            header.user.as_ref().map(|blob| open(Who::User, blob, &given.user)).transpose()?;
        let (so_pin, key, user_pin) = match user {
            Some((pin, key)) if self.new_so_pin => {
                let name = format!("new {}", tokens::pin_name(&Who::Officer, &header.label));
                let so_pin = match given.so.clone() {
                    Some(given) => prompt::usable(given, name)?,
                    None => prompt::SO_PIN.get_new(None, name)?,
                };
                (so_pin, key, Some(pin))
            }
            user => {
                let (so_pin, key) = open(Who::Officer, &header.so, &given.so)?;
                (so_pin, key, user.map(|(pin, _)| pin))
            }
        };

        let policy = Policy {
            strict: setup.config.strict,
            legacy: setup.config.legacy_mechanisms,
            security_officer: true,
        };
        let is_for_drop_in = setup.config.softhsm.is_some();
        let objects = translate_all(original, &key, policy, is_for_drop_in, outcome)?;
        if !outcome.not_carried.is_empty() && !self.partial {
            let count = counted(outcome.not_carried.len(), "object");
            return Err(failure!(Refused, "{count} cannot be carried")
                .advise("To copy all the other objects, add --partial."));
        }
        if !self.dry_run {
            let token = NewToken {
                slot: Some(header.slot),
                label: &header.label,
                serial: Some(header.serial),
                make: Make::SOFTHSM,
                so_pin: &so_pin,
                user_pin: user_pin.as_deref().map(Vec::as_slice),
                cost: self.kdf_cost.unwrap_or(setup.config.kdf_cost),
                objects: &objects,
            };
            let require_absent = |entries: &[Entry]| match is_here(entries) {
                true => Err(failure!(Refused, "another command has just brought it here")),
                false => Ok(()),
            };
            let event = setup.event(None, "jeton migrate").on(&header.label, &header.serial);
            setup.create_checked(require_absent, |veto| {
                event.around(|| {
                    admin::create_unless(
                        &*setup.catalog,
                        &token,
                        veto,
                        &mut Progress::counter("Writing"),
                    )
                })
            })??;
        }
        if entries.iter().any(|other| other.label() == Some(&header.label)) {
            report::note(format_args!("Two tokens have the label {}.", quoted(&header.label)));
        }
        outcome.objects = objects.len();
        Ok(if self.dry_run { State::WouldMigrate } else { State::Migrated })
    }
}

/// A PIN that opens `blob`, and the master key.
fn unlock(
    header: &Header,
    who: Who,
    blob: &PinBlob,
    given: &Option<Secret>,
) -> Result<(Secret, Key)> {
    let name = tokens::pin_name(&who, &header.label);
    let pin = given.clone().map_or_else(|| tokens::pin_source(&who).ask(&name), Ok)?;
    let key = blob.open(&pin).ok_or_else(|| {
        failure!(Pin, "the {name} is wrong").advise(match who {
            Who::Officer => "If it is forgotten, set another with --new-so-pin.",
            _ => "Where tokens have different PINs, copy one at a time with --token.",
        })
    })?;
    Ok((pin, key))
}

fn describe(header: &Header) -> Uri {
    let slot = Uri::default().with(Part::SlotId, header.slot.to_string());
    with_token(slot, &header.label, &header.serial, &Make::SOFTHSM)
}

fn token_folders(dir: &Path) -> Result<Vec<PathBuf>> {
    let folders = softhsm::token_folders(dir).map_err(|error| Failure::reading(dir, error))?;
    if folders.is_empty() {
        return Err(failure!(NotFound, "there is no SoftHSM token in {}", shown(dir))
            .advise("The folder is directories.tokendir in softhsm2.conf."));
    }
    Ok(folders)
}

fn unreadable(error: crate::error::Error) -> Failure {
    let is_changing = error.is(cryptoki_sys::CKR_FUNCTION_REJECTED);
    Failure::new(if is_changing { Status::Refused } else { Status::Input }, error)
}

fn translate_all(
    original: &Original,
    key: &Key,
    policy: Policy,
    is_for_drop_in: bool,
    outcome: &mut Outcome,
) -> Result<Vec<Object>> {
    let files = original.object_files().map_err(unreadable)?;
    let (mut objects, mut progress) = (Vec::new(), Progress::new("Reading"));
    for (done, (file, content)) in files.iter().enumerate() {
        let unique_id = &original.unique_id(file);
        let target = if is_for_drop_in { Target::DropIn { unique_id } } else { Target::Jeton };
        match softhsm::translate(content, Some(key), policy, target) {
            Ok(Some(Translated { object, changed })) => {
                let label = quoted(object.bytes(cryptoki_sys::CKA_LABEL).unwrap_or_default());
                let change = |attribute| format!("{file}: {label}: {}", Name(attribute));
                outcome.changed.extend(changed.into_iter().map(change));
                objects.push(object);
            }
            Ok(None) => {}
            Err(error) => outcome.not_carried.push(format!("{file}: {error}")),
        }
        progress.show(done, files.len());
    }
    Ok(objects)
}

impl Report for Vec<Outcome> {
    fn text(&self) -> String {
        let mut lines = Vec::new();
        for outcome in self {
            let name =
                outcome.label.as_ref().map_or(outcome.source.clone(), |label| quoted(&label.0));
            let (objects, slot) =
                (counted(outcome.objects, "object"), outcome.slot.unwrap_or_default());
            lines.push(match outcome.state {
                State::Migrated => format!("{name}: migrated to slot {slot}, with {objects}"),
                State::WouldMigrate => format!("{name}: would go to slot {slot}, with {objects}"),
                State::AlreadyHere => {
                    format!("{name}: here already; any later changes in SoftHSM are not copied")
                }
                State::Failed => format!(
                    "{name}: not migrated: {}",
                    outcome.error.as_deref().unwrap_or_default()
                ),
            });
            lines.extend(outcome.not_carried.iter().map(|what| format!("  cannot carry {what}")));
            lines.extend(
                outcome.changed.iter().map(|what| format!("  standard form given to {what}")),
            );
        }
        lines.join("\n")
    }
}
