//! The `jeton` command. It works on objects through an engine, as the C API does, and on whole
//! tokens directly, unless a server holds them.

#[macro_use]
pub(crate) mod failure;

mod backend;
mod commands;
pub(crate) mod disk;
mod entries;
pub mod files;
mod generation;
mod importing;
pub mod key_type;
mod manifest;
mod module_path;
mod new_key;
mod new_token;
mod objects;
mod peers;
mod progress;
pub(crate) mod prompt;
mod provision;
pub(crate) mod report;
mod scheme;
mod served;
mod tokens;
pub mod uri;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

const HABITS: &str = "\
Getting started:
  jeton init --label demo
  jeton keygen --label signer p256
  jeton sign --label signer --output FILE.sig FILE

For tests:
  jeton run -- COMMAND

A pkcs11: URI works wherever a token or object is named.

Environment:
  JETON_PIN, JETON_SO_PIN, JETON_NEW_PIN  PINs, in place of a prompt or a file
  JETON_PASSWORD                          The password of a file to import
  JETON_DIR, JETON_STORE                  The token folder, or a PostgreSQL connection string
  JETON_SERVER                            The address of a server to work through
  JETON_CONF                              The configuration file
  SOFTHSM2_CONF                           With --softhsm, SoftHSM's configuration file";

/// Manage the tokens and keys of Jeton, a PKCS #11 software token
#[derive(Parser)]
#[command(name = "jeton", version, after_long_help = [HABITS, failure::STATUS_HELP].join("\n\n"))]
struct Arguments {
    /// Work on the tokens of the drop-in for SoftHSM, by SoftHSM's configuration
    #[arg(long, global = true, display_order = 900)]
    softhsm: bool,
    /// Work on the store itself, even if a server is configured
    #[arg(long, global = true, display_order = 901)]
    local: bool,
    #[command(subcommand)]
    command: commands::Command,
}

pub fn run() -> ExitCode {
    let arguments = Arguments::parse();
    crate::log::configure();
    tokens::stand_in_for_softhsm(arguments.softhsm);
    tokens::ignore_servers(arguments.local);
    let result = arguments.command.run(Arguments::command);
    backend::close();
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            report::complain(&failure);
            ExitCode::from(failure.status as u8)
        }
    }
}
