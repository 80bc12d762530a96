//! `jeton doctor`: checks the module, the build, the configuration and each token.

mod access;
mod accounts;
mod condition;
mod diagnosis;
mod rights;
mod server;

use std::fs;
use std::io::{ErrorKind, Read};
use std::path::Path;

use self::condition::{Condition, report_on_token};
use self::diagnosis::{Diagnosis, remark};
use crate::cli::entries::Entry;
use crate::cli::failure::{Failure, Result, shown};
use crate::cli::module_path;
use crate::cli::report::{Format, counted};
use crate::cli::tokens::Setup;
use crate::config::{Config, StoreLocation};
use crate::crypto::aws_lc::linked;
use crate::os::FileStatus;
use crate::store::sqlite::Folder;
use crate::token::{Pins, Who};

#[derive(clap::Args)]
pub(crate) struct Doctor {
    #[command(flatten)]
    format: Format,
}

impl Doctor {
    pub(crate) fn run(self) -> Result<()> {
        let mut diagnosis = Diagnosis { version: env!("CARGO_PKG_VERSION"), ..Default::default() };
        examine_module(&mut diagnosis);
        examine_build(&mut diagnosis);
        match crate::cli::tokens::load_config() {
            Ok(config) => examine_config(&mut diagnosis, config),
            Err(error) => {
                diagnosis.configuration = Some("not usable".into());
                diagnosis.problems.push(remark(
                    error,
                    "No application can start the module until that is put right.",
                ));
            }
        }
        if diagnosis.tokens == Some(0) {
            let advice = "Make one with `jeton init --label NAME`.";
            diagnosis.warnings.push(remark("there is no token yet", advice));
        }
        self.format.print(&diagnosis)?;
        match diagnosis.problems.len() {
            0 => Ok(()),
            count => Err(failure!(Negative, "found {}", counted(count, "problem"))),
        }
    }
}

fn examine_module(diagnosis: &mut Diagnosis) {
    let path = match module_path::find() {
        Ok(path) => path,
        Err(Failure { cause, advice, .. }) => {
            return diagnosis.problems.push(remark(cause, advice.unwrap_or_default()));
        }
    };
    diagnosis.module = Some(shown(&path));
    let mut magic = [0; 4];
    let (fault, advice) =
        match fs::File::open(&path).and_then(|mut file| file.read_exact(&mut magic)) {
            Ok(()) if magic == *b"\x7fELF" => return,
            Err(error) if error.kind() != ErrorKind::UnexpectedEof => {
                (error.to_string(), "No application can load the module until that is put right.")
            }
            _ => ("it is no shared library".into(), "Install Jeton again."),
        };
    diagnosis.problems.push(remark(format_args!("{}: {fault}", shown(&path)), advice));
}

/// Cargo ignores `.cargo/config.toml` in a build from a git URL or a registry.
fn examine_build(diagnosis: &mut Diagnosis) {
    let remedy = |variable| {
        format!(
            "Build Jeton in its source folder, or with {variable} set as in .cargo/config.toml \
             there."
        )
    };
    if linked::seeds_from_jitter() {
        diagnosis.warnings.push(remark(
            "this build of the command gathers jitter entropy, which slows each start",
            remedy("AWS_LC_SYS_NO_JITTER_ENTROPY"),
        ));
    }
    let sqlite_flags = option_env!("LIBSQLITE3_FLAGS").unwrap_or_default();
    if !sqlite_flags.contains("-DHAVE_FDATASYNC") {
        diagnosis.warnings.push(remark(
            "this build of the command has SQLite's default options: it syncs with fsync where \
             fdatasync would do, and has JSON functions and STAT4, which Jeton never uses",
            remedy("LIBSQLITE3_FLAGS"),
        ));
    }
}

fn examine_config(diagnosis: &mut Diagnosis, config: Config) {
    diagnosis.configuration = config.source.as_deref().map(shown);
    if !config.servers.is_empty() {
        return server::examine(diagnosis, &config);
    }
    diagnosis.store = Some(config.store.to_string());
    if let StoreLocation::Folder(folder) = &config.store {
        if !access::examine_way_to(diagnosis, folder) {
            return;
        }
        examine_folder(diagnosis, folder, config.file_mode);
    }
    let examined = Setup::with(config).and_then(|setup| examine_tokens(diagnosis, setup));
    if let Err(Failure { cause, .. }) = examined {
        diagnosis
            .problems
            .push(remark(cause, "No application can list the tokens until that is put right."));
    }
}

fn examine_folder(diagnosis: &mut Diagnosis, folder: &Path, file_mode: u32) {
    // If this fails, opening the store reports it.
    let Ok(files) = fs::read_dir(folder) else { return };
    if FileStatus::of(folder).is_ok_and(|it| it.mode() & 0o002 != 0) {
        let cause = format!("every user can write to {}", shown(folder));
        diagnosis
            .warnings
            .push(remark(cause, "They could plant or delete tokens: `chmod o-w` it."));
    }
    for path in files.flatten().map(|file| file.path()) {
        let Ok(status) = FileStatus::of(&path) else { continue };
        let mode = status.mode() & 0o777;
        if status.is_file() && mode & 0o066 & !file_mode != 0 {
            let cause = format!("{} has mode {mode:o}, more open than configured", shown(&path));
            let advice = format!("A reader can guess PINs at leisure: `chmod {file_mode:o}` it.");
            diagnosis.warnings.push(remark(cause, advice));
        }
    }
}

fn examine_tokens(diagnosis: &mut Diagnosis, setup: &Setup) -> Result<()> {
    let mut slots = setup.catalog.slots()?;
    diagnosis.tokens = Some(slots.len());
    if let StoreLocation::Folder(path) = &setup.config.store {
        let mode = setup.config.file_mode;
        let folder = Folder::new(path.clone(), mode);
        // Opening the others would make and remove files that the advice is about.
        slots
            .retain(|slot| access::examine_token_files(diagnosis, &folder.token_path(*slot), mode));
    }
    let entry = |slot| Entry { slot, identity: setup.token(slot).map(|it| it.identity().into()) };
    let entries: Vec<_> = slots.into_iter().map(entry).collect();
    for entry in &entries {
        if let Err(Failure { cause, .. }) = examine_token(diagnosis, setup, entry, &entries) {
            let advice = advice_on_token(&cause);
            diagnosis.problems.push(remark(format_args!("slot {}: {cause}", entry.slot), advice));
        }
    }
    Ok(())
}

fn examine_token(
    diagnosis: &mut Diagnosis,
    setup: &Setup,
    entry: &Entry,
    all: &[Entry],
) -> Result<()> {
    let token = setup.token(entry.slot)?;
    let (user, officer) =
        (Pins::of(&token).status(&Who::User)?, Pins::of(&token).status(&Who::Officer));
    let condition = Condition {
        has_user_pin: user.is_some(),
        is_user_locked: user.is_some_and(|status| status.is_locked()),
        is_officer_locked: matches!(&officer, Ok(Some(status)) if status.is_locked()),
        is_ejected: setup.catalog.moves(entry.slot)?.is_ejected(),
        is_read_only: token.store().is_read_only(),
    };
    report_on_token(diagnosis, condition, entry, all);
    Ok(officer.map(drop)?)
}

/// The stores tell these causes apart only in words. Even a damaged token may hold sound keys.
fn advice_on_token(cause: &str) -> &'static str {
    let says = |phrases: &[&str]| phrases.iter().any(|phrase| cause.contains(phrase));
    if says(&["reads only format"]) {
        "Use the release of Jeton that made it, or a later one."
    } else if says(&["was not released", "database is locked"]) {
        "Another process holds its lock, and may be stopped: let it go on, or end it."
    } else if says(&["Too many open files"]) {
        "Allow more open files, with `ulimit -n`."
    } else if says(&[" is damaged", " is not a token"]) {
        "Keep it, since keys in it may be sound. `jeton restore --slot` puts a backup in a free slot."
    } else {
        "That is no sign of damage. Put the cause right, and leave the token as it is."
    }
}
