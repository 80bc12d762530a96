//! PINs, passwords and confirmations. None of them ever comes from an argument.

use std::fmt::Display;
use std::io::{BufRead, BufReader, IsTerminal, Write};
use std::path::Path;

use crate::cli::disk;
use crate::cli::failure::{Failure, Result, shown};
use crate::crypto::Secret;
pub(crate) use crate::os::stdio::terminal;
use crate::{limits, os, text, token};

/// The ways to give one kind of secret without a terminal.
pub(crate) struct Source {
    option: &'static str,
    variable: Option<&'static str>,
}

pub(crate) const PIN: Source = Source { option: "--pin-file", variable: Some("JETON_PIN") };
pub(crate) const SO_PIN: Source =
    Source { option: "--so-pin-file", variable: Some("JETON_SO_PIN") };
pub(crate) const NEW_PIN: Source =
    Source { option: "--new-pin-file", variable: Some("JETON_NEW_PIN") };
pub(crate) const NAMED_PIN: Source =
    Source { option: "--named-pin-file NAME=FILE", variable: None };
pub(crate) const PASSWORD: Source =
    Source { option: "--password-file", variable: Some("JETON_PASSWORD") };

impl Source {
    /// From the file, or else the environment.
    pub(crate) fn given(&self, file: Option<&Path>) -> Result<Option<Secret>> {
        match file {
            Some(path) => read_line(path).map(Some),
            None => {
                Ok(self.variable.and_then(os::env).map(|value| value.into_encoded_bytes().into()))
            }
        }
    }

    pub(crate) fn get(&self, file: Option<&Path>, what: impl Display) -> Result<Secret> {
        self.given(file)?.map_or_else(|| self.ask(what), Ok)
    }

    /// A prompt asks twice, as nothing else would reveal a typing error.
    pub(crate) fn get_new(&self, file: Option<&Path>, what: impl Display) -> Result<Secret> {
        if let Some(given) = self.given(file)? {
            return usable(given, what);
        }
        let first = usable(self.ask(&what)?, &what)?;
        if first != self.ask(format_args!("{what} again"))? {
            return Err(failure!(Pin, "the two entries differ").advise("Nothing was changed."));
        }
        Ok(first)
    }

    pub(crate) fn ask(&self, what: impl Display) -> Result<Secret> {
        let missing = |why: &dyn Display| {
            let variable = self.variable.map(|name| format!(" or {name}")).unwrap_or_default();
            failure!(Pin, "the {what} is needed, but {why}")
                .advise(format_args!("Give it with {}{variable}.", self.option))
        };
        if terminal().is_none() {
            return Err(missing(&"there is no terminal to ask at"));
        }
        match rpassword::prompt_password(format!("Enter the {what}: ")) {
            // Passing it on would cost one of the PIN's tries.
            Ok(typed) if typed.is_empty() => Err(missing(&"none was entered")),
            Ok(typed) => Ok(typed.into_bytes().into()),
            Err(error) => Err(missing(&format_args!("it could not be read: {error}"))),
        }
    }
}

/// A line that is typed at standard input, and shown as asterisks. The caller prints the prompt.
pub(crate) fn read_masked() -> std::io::Result<Secret> {
    if !std::io::stdin().is_terminal() {
        return Err(std::io::Error::other("standard input is no terminal"));
    }
    let config = rpassword::ConfigBuilder::new().password_feedback_mask('*');
    // A script may give a program a terminal without making it the controlling one.
    let config = if terminal().is_some() { config } else { config.input_file_path("/dev/stdin") };
    let config = config.output_writer(std::io::stdout()).build();
    rpassword::read_password_with_config(config).map(|typed| typed.into_bytes().into())
}

/// Refuses a new PIN at once and by name, where the token would only after all other prompts.
pub(crate) fn usable(pin: Secret, what: impl Display) -> Result<Secret> {
    token::check_new_pin(&pin).map_err(|error| Failure::from(error).about(what))?;
    Ok(pin)
}

/// The file's only line. Spaces in it count.
pub(crate) fn read_line(path: &Path) -> Result<Secret> {
    let line = text::only_line(&disk::read(path, limits::CONFIG_BYTES)?);
    line.map(Secret::from).map_err(|cause| failure!(Input, "{}: {cause}", shown(path)))
}

/// Adds the likely cause to a complaint about a wrong PIN.
pub(crate) fn explain(error: impl Into<Failure>, pin: &[u8]) -> Failure {
    match error.into() {
        failure if failure.advice.is_none() && pin.trim_ascii() != pin => {
            failure.advise("The PIN given begins or ends with white space, which counts.")
        }
        failure => failure,
    }
}

#[derive(clap::Args)]
pub(crate) struct Confirmation {
    /// Do not ask for confirmation
    #[arg(short, long)]
    yes: bool,
}

impl Confirmation {
    /// For a step that scripts may take without `--yes`.
    pub(crate) fn is_worth_asking(&self) -> bool {
        let is_attended = std::io::stdin().is_terminal() || std::io::stderr().is_terminal();
        !self.yes && is_attended && terminal().is_some()
    }

    pub(crate) fn require(&self, question: impl Display) -> Result<()> {
        if self.yes {
            return Ok(());
        }
        let mut terminal = terminal().ok_or_else(|| {
            failure!(Refused, "there is no terminal to confirm this at:\n{question}")
                .advise("Add --yes to go ahead.")
        })?;
        let mut answer = String::new();
        let asked = write!(terminal, "{question} Type yes to go ahead: ")
            .and_then(|()| BufReader::new(terminal).read_line(&mut answer));
        if asked.is_err() || !answer.trim().eq_ignore_ascii_case("yes") {
            return Err(failure!(Refused, "not confirmed, so nothing was changed"));
        }
        Ok(())
    }
}
