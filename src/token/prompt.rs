//! Where a PIN comes from: the caller, or the token's PIN command.

use std::ops::Deref;

use cryptoki_sys::*;

use super::{Pins, Token, Who};
use crate::config::TokenSettings;
use crate::crypto::Secret;
use crate::error::Result;
use crate::os::{self, Wipe, gate};
use crate::text;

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

    /// With no PIN `given`, this runs the PIN command.
    pub(crate) fn ask<'p>(
        &self,
        purpose: &str,
        given: Option<&'p [u8]>,
    ) -> Result<SuppliedPin<'p>> {
        if let Some(pin) = given {
            return Ok(SuppliedPin::Given(pin));
        }
        let pin = self.run_command(self.who, purpose)?;
        if *self.who == Who::Officer && purpose != "new" {
            self.check_not_user_pin(&pin, purpose)?;
        }
        Ok(SuppliedPin::Fetched(pin))
    }

    /// Runs the PIN command for the `jeton` program.
    /// `None` if there is no PIN command for this person.
    pub(crate) fn ask_command(&self) -> Result<Option<Secret>> {
        let fetch = |_| Wipe::Full.after(|| Ok(self.ask("login", None)?.to_vec().into()));
        self.command(self.who).map(fetch).transpose()
    }

    /// Fails if the SO shares the user's PIN command, and that has given the user's PIN where the
    /// SO's is another. Trying it would use up the SO's attempts, and nobody can unlock the SO.
    fn check_not_user_pin(&self, pin: &Secret, purpose: &str) -> Result<()> {
        let command = self.command(&Who::Officer);
        if let Some(token) = self.token.filter(|_| command == self.command(&Who::User))
            && !Pins::of(token).is_right_without_counting(&Who::Officer, pin)?
            && self.run_command(&Who::User, purpose).is_ok_and(|users| users == *pin)
        {
            let program = text::escape(command.map_or("", |argv| &argv[0]).as_bytes());
            refuse!(
                CKR_PIN_INCORRECT,
                "`pin_command` ({program}) gives the SO the same PIN as the user, and it is not the \
                 SO's; no attempt was counted. Set `so_pin_command`, or give the SO's PIN directly"
            );
        }
        Ok(())
    }

    fn command(&self, who: &Who) -> Option<&'a Vec<String>> {
        let own = self.settings.so_pin_command.as_ref().filter(|_| *who == Who::Officer);
        own.or(self.settings.pin_command.as_ref())
    }

    fn run_command(&self, who: &Who, purpose: &str) -> Result<Secret> {
        let Some(command) = self.command(who) else {
            refuse!(CKR_ARGUMENTS_BAD, "the PIN is NULL, and the token has no `pin_command`");
        };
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

impl Deref for SuppliedPin<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Given(pin) => pin,
            Self::Fetched(pin) => pin,
        }
    }
}
