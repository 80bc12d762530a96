//! `jeton doctor`

mod access;
mod accounts;
mod rights;

use std::fmt::Display;
use std::fs;
use std::io::{ErrorKind, Read};
use std::path::Path;

use crate::config::{Config, StoreLocation};
use crate::crypto::aws_lc::linked;
use crate::os::FileStatus;
use crate::store::sqlite::Folder;
use crate::token::{Pins, Who};
use serde::Serialize;

use crate::cli::failure::{Failure, Result, shown};
use crate::cli::module_path;
use crate::cli::report::{self, Format, Report, counted};
use crate::cli::tokens::{Entry, Setup};

#[derive(clap::Args)]
pub struct Doctor {
    #[command(flatten)]
    format: Format,
}

#[derive(Default, Serialize)]
struct Diagnosis {
    version: &'static str,
    configuration: Option<String>,
    store: Option<String>,
    module: Option<String>,
    tokens: Option<usize>,
    /// What keeps something from working.
    problems: Vec<Remark>,
    warnings: Vec<Remark>,
}

#[derive(Serialize)]
struct Remark {
    cause: String,
    advice: String,
}

fn remark(cause: impl Display, advice: impl Display) -> Remark {
    Remark { cause: cause.to_string(), advice: advice.to_string() }
}

impl Doctor {
    pub fn run(self) -> Result<()> {
        let mut diagnosis = Diagnosis { version: env!("CARGO_PKG_VERSION"), ..Default::default() };
        diagnosis.examine_module();
        diagnosis.examine_build();
        match Config::load(None) {
            Ok(config) => diagnosis.examine_config(config),
            Err(error) => {
                diagnosis.configuration = Some("not usable".into());
                diagnosis.problems.push(remark(
                    error,
                    "No application can start the module until that is put right.",
                ));
            }
        }
        self.format.print(&diagnosis)?;
        match diagnosis.problems.len() {
            0 => Ok(()),
            count => Err(failure!(Negative, "found {}", counted(count, "problem"))),
        }
    }
}

impl Diagnosis {
    fn examine_module(&mut self) {
        let path = match module_path::find() {
            Ok(path) => path,
            Err(Failure { cause, advice, .. }) => {
                return self.problems.push(remark(cause, advice.unwrap_or_default()));
            }
        };
        self.module = Some(shown(&path));
        let mut magic = [0; 4];
        let (fault, advice) = match fs::File::open(&path)
            .and_then(|mut file| file.read_exact(&mut magic))
        {
            Ok(()) if magic == *b"\x7fELF" => return,
            Err(error) if error.kind() != ErrorKind::UnexpectedEof => {
                (error.to_string(), "No application can load the module until that is put right.")
            }
            _ => ("it is no shared library".into(), "Install Jeton again."),
        };
        self.problems.push(remark(format_args!("{}: {fault}", shown(&path)), advice));
    }

    /// Cargo ignores `.cargo/config.toml` in a build from a git URL or a registry.
    fn examine_build(&mut self) {
        let remedy = |variable| {
            format!(
                "Build Jeton in its source folder, or with {variable} set as in .cargo/config.toml \
                 there."
            )
        };
        if linked::seeds_from_jitter() {
            self.warnings.push(remark(
                "this build of the command gathers jitter entropy, which slows each start",
                remedy("AWS_LC_SYS_NO_JITTER_ENTROPY"),
            ));
        }
        let sqlite_flags = option_env!("LIBSQLITE3_FLAGS").unwrap_or_default();
        if !sqlite_flags.contains("-USQLITE_ENABLE_FTS5") {
            self.warnings.push(remark(
                "this build of the command has SQLite's default options, with extensions that \
                 Jeton never uses and a forged token file could reach",
                remedy("LIBSQLITE3_FLAGS"),
            ));
        }
    }

    fn examine_config(&mut self, config: Config) {
        self.configuration = config.source.as_deref().map(shown);
        self.store = Some(config.store.to_string());
        if let StoreLocation::Folder(folder) = &config.store {
            if !self.examine_way_to(folder) {
                return;
            }
            self.examine_folder(folder, config.file_mode);
        }
        let examined = Setup::with(config).and_then(|setup| self.examine_tokens(setup));
        if let Err(Failure { cause, .. }) = examined {
            self.problems
                .push(remark(cause, "No application can list the tokens until that is put right."));
        }
        if self.tokens == Some(0) {
            self.warnings
                .push(remark("there is no token yet", "Make one with `jeton init --label NAME`."));
        }
    }

    fn examine_folder(&mut self, folder: &Path, file_mode: u32) {
        // If this fails, opening the store reports it.
        let Ok(files) = fs::read_dir(folder) else { return };
        if FileStatus::of(folder).is_ok_and(|it| it.mode() & 0o002 != 0) {
            let cause = format!("every user can write to {}", shown(folder));
            self.warnings.push(remark(cause, "They could plant or delete tokens: `chmod o-w` it."));
        }
        for path in files.flatten().map(|file| file.path()) {
            let Ok(status) = FileStatus::of(&path) else { continue };
            let mode = status.mode() & 0o777;
            if status.is_file() && mode & 0o066 & !file_mode != 0 {
                let cause =
                    format!("{} has mode {mode:o}, more open than configured", shown(&path));
                let advice =
                    format!("A reader can guess PINs at leisure: `chmod {file_mode:o}` it.");
                self.warnings.push(remark(cause, advice));
            }
        }
    }

    fn examine_tokens(&mut self, setup: &Setup) -> Result<()> {
        let mut slots = setup.catalog.slots()?;
        self.tokens = Some(slots.len());
        if let StoreLocation::Folder(path) = &setup.config.store {
            let mode = setup.config.file_mode;
            let folder = Folder::new(path.clone(), mode);
            // Opening the others would make and remove files that the advice is about.
            slots.retain(|slot| self.examine_access(&folder.token_path(*slot), mode));
        }
        let entry =
            |slot| Entry { slot, identity: setup.token(slot).map(|it| it.identity().clone()) };
        let entries: Vec<_> = slots.into_iter().map(entry).collect();
        for entry in &entries {
            if let Err(Failure { cause, .. }) = self.examine_token(setup, entry, &entries) {
                let advice = advice_on_token(&cause);
                self.problems.push(remark(format_args!("slot {}: {cause}", entry.slot), advice));
            }
        }
        Ok(())
    }

    fn examine_token(&mut self, setup: &Setup, entry: &Entry, all: &[Entry]) -> Result<()> {
        let (token, name) = (setup.token(entry.slot)?, entry.name());
        let reset = "The security officer can set one with `jeton pin reset`.";
        match Pins::of(&token).status(&Who::User)? {
            None => self.problems.push(remark(format_args!("{name} has no user PIN"), reset)),
            Some(status) if status.is_locked() => {
                self.problems.push(remark(format_args!("the user PIN of {name} is locked"), reset));
            }
            Some(_) => {}
        }
        if Pins::of(&token).status(&Who::Officer)?.is_some_and(|status| status.is_locked()) {
            let advice = "Raise so_pin_tries in the configuration.";
            self.problems.push(remark(format_args!("the SO PIN of {name} is locked"), advice));
        }
        if token.store().is_read_only() {
            let advice =
                "Its keys work, but nothing can be changed and wrong PINs are not counted.";
            self.warnings.push(remark(format_args!("{name} is read-only for this user"), advice));
        }
        if all.iter().any(|other| other.slot < entry.slot && other.label() == entry.label()) {
            let advice = "Name each by the URI that `jeton list` shows.";
            self.warnings
                .push(remark(format_args!("{name} shares its label with another token"), advice));
        }
        Ok(())
    }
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

impl Report for Diagnosis {
    fn text(&self) -> String {
        let facts = [
            ("Version:", Some(self.version.to_owned()), ""),
            ("Configuration:", self.configuration.clone(), "none, so the defaults hold"),
            ("Store:", self.store.clone(), "unknown"),
            ("Module:", self.module.clone(), "not installed"),
            ("Tokens:", self.tokens.map(|count| count.to_string()), "unknown"),
        ];
        let mut text =
            report::table(facts.map(|(name, fact, or)| [name.into(), fact.unwrap_or(or.into())]));
        for (heading, remarks) in [("Problem", &self.problems), ("Warning", &self.warnings)] {
            for Remark { cause, advice } in remarks {
                text += &format!("\n\n{heading}: {cause}\n  {advice}");
            }
        }
        if self.problems.is_empty() && self.warnings.is_empty() {
            text += "\n\nNothing is wrong.";
        }
        text
    }
}
