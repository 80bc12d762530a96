//! Where a PIN comes from: the caller, or the token's PIN file or PIN command.

use std::ops::Deref;
use std::path::Path;

use cryptoki_sys::*;
use zeroize::Zeroizing;

use super::{Pins, Token, Who};
use crate::config::{PinSource, TokenSettings};
use crate::crypto::Secret;
use crate::error::{Error, Result};
use crate::os::{self, Wipe, gate};
use crate::{limits, text};

/// Whose PIN is wanted, for which token.
pub(crate) struct Prompt<'a> {
    settings: &'a TokenSettings,
    label: &'a [u8],
    who: &'a Who,
    token: Option<&'a Token>,
}

pub(crate) enum SuppliedPin<'a> {
    Given(&'a [u8]),
    Fetched(Secret),
}

impl<'a> Prompt<'a> {
    pub(crate) fn on(token: &'a Token, who: &'a Who) -> Self {
        Self {
            settings: token.settings(),
            label: token.identity().label(),
            who,
            token: Some(token),
        }
    }

    pub(crate) fn for_new_token(settings: &'a TokenSettings, label: &'a [u8]) -> Self {
        Self { settings, label, who: &Who::Officer, token: None }
    }

    /// For a token that a server holds. The SO never shares the user's source then, since nothing
    /// can check its answer without using up an attempt.
    pub(crate) fn for_served_token(
        settings: &'a TokenSettings,
        label: &'a [u8],
        who: &'a Who,
    ) -> Option<Self> {
        let is_safe = *who != Who::Officer || settings.so_pin_source.is_some();
        is_safe.then_some(Self { settings, label, who, token: None })
    }

    /// With no PIN `given`, this reads the PIN file or runs the PIN command.
    pub(crate) fn ask<'p>(
        &self,
        purpose: &str,
        given: Option<&'p [u8]>,
    ) -> Result<SuppliedPin<'p>> {
        if let Some(pin) = given {
            return Ok(SuppliedPin::Given(pin));
        }
        ensure!(
            purpose != "context" || !self.is_unattended(),
            CKR_ARGUMENTS_BAD,
            "the PIN is NULL, and a key with CKA_ALWAYS_AUTHENTICATE takes none from a `pin_file` \
             or an automatic login"
        );
        let pin = self.fetch(self.who, purpose)?;
        if purpose != "new" {
            self.check_worth_an_attempt(&pin, purpose)?;
        }
        Ok(SuppliedPin::Fetched(pin))
    }

    /// For the `jeton` program. `None` if the settings have no PIN for this person.
    pub(crate) fn ask_configured(&self) -> Result<Option<Secret>> {
        let fetch = |_| Wipe::Full.after(|| Ok(self.ask("login", None)?.to_vec().into()));
        self.source(self.who).map(fetch).transpose()
    }

    /// Whether the settings supply the PIN with no person to ask.
    pub(crate) fn is_unattended(&self) -> bool {
        match self.source(self.who) {
            Some(PinSource::File(_)) => true,
            Some(_) => *self.who == Who::User && self.settings.logs_in_automatically,
            None => false,
        }
    }

    /// Fails for a wrong PIN that would come again and again, and so lock its holder out.
    fn check_worth_an_attempt(&self, pin: &Secret, purpose: &str) -> Result<()> {
        let (Some(token), Some(source)) = (self.token, self.source(self.who)) else {
            return Ok(());
        };
        let is_right = || Pins::of(token).is_right_without_counting(self.who, pin);
        if self.is_unattended() && !token.is_unconverted() && !is_right()? {
            return Err(wrong_pin(source, self.who));
        }
        // The SO may share the user's command. Nobody can unlock the SO.
        if let PinSource::Command(argv) = source
            && *self.who == Who::Officer
            && Some(source) == self.source(&Who::User)
            && !is_right()?
            && self.fetch(&Who::User, purpose).is_ok_and(|users| users == *pin)
        {
            let program = text::escape(argv[0].as_bytes());
            refuse!(
                CKR_PIN_INCORRECT,
                "`pin_command` ({program}) gives the SO the same PIN as the user, and it is not the \
                 SO's; no attempt was counted. Set `so_pin_command`, or give the SO's PIN directly"
            );
        }
        Ok(())
    }

    /// A command is told whose PIN is wanted, so it can serve everyone. A file has only one.
    fn source(&self, who: &Who) -> Option<&'a PinSource> {
        let own = self.settings.so_pin_source.as_ref().filter(|_| *who == Who::Officer);
        let serves = |it: &&PinSource| *who == Who::User || matches!(it, PinSource::Command(_));
        own.or(self.settings.pin_source.as_ref().filter(serves))
    }

    pub(super) fn fetch(&self, who: &Who, purpose: &str) -> Result<Secret> {
        match self.source(who) {
            Some(PinSource::Command(command)) => self.run_command(command, who, purpose),
            Some(source @ PinSource::File(path)) => read_pin(path)
                .map_err(|cause| refusal!(CKR_FUNCTION_CANCELED, "cannot read {source}: {cause}")),
            None => refuse!(
                CKR_ARGUMENTS_BAD,
                "the PIN is NULL, and the token has no `pin_command` or PIN file for {who}"
            ),
        }
    }

    fn run_command(&self, command: &[String], who: &Who, purpose: &str) -> Result<Secret> {
        let (role, name) = match who {
            Who::Officer => ("so", ""),
            Who::User => ("user", ""),
            Who::Named(name) => ("user", name.as_str()),
        };
        let (label, name) = (text::escape(self.label), text::escape(name.as_bytes()));
        let environment = [
            ("JETON_PIN_TOKEN", label.as_str()),
            ("JETON_PIN_ROLE", role),
            ("JETON_PIN_USER", name.as_str()),
            ("JETON_PIN_PURPOSE", purpose),
        ];
        let timeout = self.settings.pin_command_timeout;
        gate::outside(|| os::run_pin_command(command, &environment, timeout))
            .map_err(|error| refusal!(CKR_FUNCTION_CANCELED, "the PIN command failed: {error}"))
    }
}

pub(super) fn wrong_pin(source: &PinSource, who: &Who) -> Error {
    refusal!(CKR_PIN_INCORRECT, "{source} gives a wrong PIN for {who}; no attempt was counted")
}

fn read_pin(path: &Path) -> Result<Secret, String> {
    // With room for all of it, the buffer never moves and leaves a copy behind.
    let most = limits::PIN_FILE_BYTES;
    let mut content = Zeroizing::new(Vec::with_capacity(2 * most));
    os::files::read_regular(path, most + 1, &mut content).map_err(|error| error.to_string())?;
    if content.len() > most {
        return Err(format!("it is larger than {most} bytes"));
    }
    Wipe::Deep.after(|| text::only_line(&content).map(Secret::from))
}

impl Deref for SuppliedPin<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Given(pin) => pin,
            Self::Fetched(pin) => pin,
        }
    }
}
