//! The subcommands. Each file holds the arguments of one, and its work.

mod apply;
mod audit;
mod backup;
mod check;
mod delete;
mod doctor;
mod eject;
mod export;
mod import;
mod init;
mod keygen;
mod list;
mod manual;
mod migrate;
mod pin;
mod register;
mod rekey;
mod restore;
mod rights;
mod run;
mod serve;
mod sign;
mod user;

use crate::cli::failure::Result;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Make a token, with its user PIN and its security officer's PIN
    Init(init::Init),
    /// List the tokens, or the objects on one
    List(list::List),
    /// Generate a key or key pair
    Keygen(keygen::Keygen),
    /// Import keys and certificates from a file of any usual format
    Import(import::Import),
    /// Write out a public key or certificate
    Export(export::Export),
    /// Sign a file, in the form that OpenSSL verifies
    Sign(sign::Sign),
    /// Verify a file's signature
    Verify(sign::Verify),
    /// Delete objects, or a whole token
    Delete(delete::Delete),
    /// Pull a token out from under running applications
    Eject(eject::Eject),
    /// Put an ejected token back
    Insert(eject::Insert),
    /// Change or reset a PIN
    #[command(subcommand)]
    Pin(pin::Pin),
    /// Manage named users, who share the user's objects but have PINs of their own
    #[command(subcommand)]
    User(user::User),
    /// Encrypt a token anew under a new master key
    Rekey(rekey::Rekey),
    /// Copy a token, still sealed, into one file
    Backup(backup::Backup),
    /// Bring a token back from a backup
    Restore(restore::Restore),
    /// Verify every object on a token
    Check(check::Check),
    /// Explain what the rules let a client of the service do
    Rights(rights::Rights),
    /// Read and verify the audit trail
    #[command(subcommand)]
    Audit(audit::Audit),
    /// Show the configuration, store and module in use, and what is wrong with them
    Doctor(doctor::Doctor),
    /// Make another program load the module
    Register(register::Register),
    /// Bring over the tokens of another software token
    #[command(subcommand)]
    Migrate(migrate::Migrate),
    /// Run a command with throwaway tokens, and remove them afterwards
    Run(run::Run),
    /// Make the tokens, users and keys of a manifest that the store lacks
    Apply(apply::Apply),
    /// Serve the tokens to other processes, which then hold no key
    Serve(serve::Serve),
    /// Print the completion script for a shell
    Completions(manual::Completions),
    /// Write the man pages
    #[command(hide = true)]
    ManPages(manual::ManPages),
}

impl Command {
    /// `definition` gives all of the arguments, for the commands that describe them.
    pub(crate) fn run(self, definition: fn() -> clap::Command) -> Result<()> {
        match self {
            Self::Init(command) => command.run(),
            Self::List(command) => command.run(),
            Self::Keygen(command) => command.run(),
            Self::Import(command) => command.run(),
            Self::Export(command) => command.run(),
            Self::Sign(command) => command.run(),
            Self::Verify(command) => command.run(),
            Self::Delete(command) => command.run(),
            Self::Eject(command) => command.run(),
            Self::Insert(command) => command.run(),
            Self::Pin(command) => command.run(),
            Self::User(command) => command.run(),
            Self::Rekey(command) => command.run(),
            Self::Backup(command) => command.run(),
            Self::Restore(command) => command.run(),
            Self::Check(command) => command.run(),
            Self::Rights(command) => command.run(),
            Self::Audit(command) => command.run(),
            Self::Doctor(command) => command.run(),
            Self::Register(command) => command.run(),
            Self::Migrate(command) => command.run(),
            Self::Run(command) => command.run(),
            Self::Apply(command) => command.run(),
            Self::Serve(command) => command.run(),
            Self::Completions(command) => command.run(definition()),
            Self::ManPages(command) => command.run(definition()),
        }
    }
}
