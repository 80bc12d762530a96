//! `jeton run`

use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::cli::failure::{Failure, Result, Status, shown};
use crate::cli::manifest::{Manifest, TOKEN_FOLDER, Token};
use crate::cli::tokens::{self, Setup};
use crate::cli::{disk, module_path, provision, report};
use crate::os::{self, ScratchFolder, supervisor};

const LABEL: &str = "test";
const PIN: &str = "123456";
const SO_PIN: &str = "12345678";

#[derive(clap::Args)]
#[command(after_help = "\
The command finds the module in JETON_MODULE, and the first token's PINs in JETON_PIN and \
JETON_SO_PIN. JETON_DIR and JETON_CONF lead the module and `jeton` to the throwaway tokens.

The exit status is the command's: 127 if there is no such command, and 126 if it cannot be started.")]
pub(crate) struct Run {
    /// The tokens, users, keys and settings, in TOML [default: one empty token, test]
    #[arg(short, long, value_name = "FILE")]
    manifest: Option<PathBuf>,
    /// Make calls fail or stall, as in C_Sign=CKR_DEVICE_ERROR; may be repeated
    #[arg(long, value_name = "RULE")]
    fail: Vec<String>,
    /// The program, and its arguments
    #[arg(required = true, trailing_var_arg = true, value_hint = clap::ValueHint::CommandWithArguments)]
    command: Vec<OsString>,
}

impl Run {
    pub(crate) fn run(self) -> Result<()> {
        if tokens::is_softhsm() {
            return Err(failure!(
                Usage,
                "`jeton run` makes its own tokens, so --softhsm does not apply"
            ));
        }
        let module = module_path::find()?;
        // From here on this is a child process, which ends as the command.
        let folder =
            supervisor::start(note_leftover).map_err(|it| Failure::new(Status::System, it))?;
        let Manifest { tokens, settings } = self.manifest()?;

        let config = folder.path().join("config.toml");
        std::fs::write(&config, settings.text()).map_err(|it| Failure::writing(&config, it))?;
        settings.try_out(&config)?;
        let setup = Setup::with(settings.load_for_set_up(&config)?)?;
        provision::provide(setup, &tokens, None, &mut Vec::new())?;
        tokens::close();

        let mut command = Command::new(&self.command[0]);
        command
            .args(&self.command[1..])
            .env("JETON_MODULE", module)
            .env("JETON_CONF", config)
            .env("JETON_DIR", folder.path().join(TOKEN_FOLDER))
            .env_remove("JETON_STORE")
            .env_remove("JETON_SERVER");
        for (name, holder) in [("JETON_PIN", &tokens[0].user), ("JETON_SO_PIN", &tokens[0].officer)]
        {
            command.envs(holder.pin.as_ref().map(|pin| (name, os::path_from_bytes(pin))));
        }
        Err(not_started(self.command[0].as_ref(), supervisor::become_command(&mut command)))
    }

    /// With at least one token, and every PIN, so that none of the user's own is taken.
    fn manifest(&self) -> Result<Manifest> {
        disk::reserve_input();
        let mut manifest =
            self.manifest.as_deref().map(Manifest::read).transpose()?.unwrap_or_default();
        self.fail.iter().for_each(|rule| manifest.settings.add_rule(rule));
        if manifest.tokens.is_empty() {
            manifest.tokens.push(Token::empty(LABEL));
        }
        for token in &mut manifest.tokens {
            token.officer.pin.get_or_insert_with(|| Vec::from(SO_PIN).into());
            for user in token.named_users.iter_mut().chain([&mut token.user]) {
                user.pin.get_or_insert_with(|| Vec::from(PIN).into());
            }
        }
        Ok(manifest)
    }
}

fn not_started(program: &Path, error: io::Error) -> Failure {
    match error.kind() {
        ErrorKind::NotFound => failure!(NoSuchCommand, "{}: command not found", shown(program)),
        _ => failure!(CannotStart, "cannot start {}: {error}", shown(program)),
    }
}

fn note_leftover(folder: &ScratchFolder, error: io::Error) {
    report::complain(&failure!(System, "cannot remove {}: {error}", shown(folder.path())));
}
