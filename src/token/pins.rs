//! Checking, counting and changing PINs.

use cryptoki_sys::*;

use super::credential::{self, Cost, Credential};
use super::softhsm::Preview;
use super::who::Membership;
use super::{Ticket, Token, TokenKeys, Who, WriteTurn, record};
use crate::config::KdfCost;
use crate::error::{Error, Fault, Result};
use crate::log::{self, Level};
use crate::{limits, store};

/// The record that is written after a login under an unknown name. That login then takes as long as
/// one with a wrong PIN, and does not reveal which users exist.
const DECOY: &str = "decoy";

#[derive(Clone, Copy, Default)]
pub(crate) struct PinStatus {
    /// Wrong PINs since the last right one.
    pub(crate) failures: u32,
    /// `None` if there is no limit.
    pub(crate) tries_left: Option<u32>,
}

impl PinStatus {
    pub(crate) fn is_locked(self) -> bool {
        self.tries_left == Some(0)
    }
}

/// The PINs of one token.
#[derive(Clone, Copy)]
pub struct Pins<'a> {
    token: &'a Token,
}

impl<'a> Pins<'a> {
    pub fn of(token: &'a Token) -> Self {
        Self { token }
    }

    /// `None` if that PIN has not been set.
    pub(crate) fn status(&self, who: &Who) -> Result<Option<PinStatus>> {
        Ok(self.token.records().credential(who)?.map(|credential| self.status_of(who, &credential)))
    }

    /// Everyone who has a PIN: the SO, the user and the named users.
    pub(crate) fn holders(&self) -> Vec<Who> {
        self.token.records().holders().collect()
    }

    /// For the audit trail. A name that nobody has may be a PIN typed in the wrong place.
    pub(crate) fn name_for_record(&self, who: &Who) -> String {
        let is_unknown = matches!(who, Who::Named(_)) && !self.holders().contains(who);
        if is_unknown { "unknown".into() } else { who.into() }
    }

    /// Those whose PIN has not been used since the token was converted from SoftHSM's format.
    pub(crate) fn inherited(&self) -> Vec<Who> {
        let records = self.token.records();
        let is_inherited = |who: &Who| {
            records.credential(who).is_ok_and(|it| it.is_some_and(|it| it.is_inherited()))
        };
        records.holders().filter(is_inherited).collect()
    }

    /// Checks a PIN, and counts it if it is wrong.
    pub fn authenticate(&self, who: &Who, pin: &[u8]) -> Result<TokenKeys> {
        self.verify(who, pin).map(|(keys, _)| keys)
    }

    /// A wrong ticket is not counted: it cannot be guessed, and it outlives its PIN in a client.
    pub(crate) fn resume(&self, who: &Who, ticket: &Ticket) -> Result<TokenKeys> {
        let (credential, membership) = self.credential_to_try(who)?;
        match credential.open_with(who, ticket, self.token.identity())? {
            Some(keys) => Ok(keys.with_membership(membership)),
            None => refuse!(CKR_PIN_INCORRECT, "the PIN of {who} has been set since that login"),
        }
    }

    /// Changes a PIN. It keeps its Argon2 cost unless `cost` is given.
    pub(crate) fn change(
        &self,
        who: &Who,
        old: &[u8],
        new: &[u8],
        cost: Option<KdfCost>,
    ) -> Result<()> {
        self.token.check_writable()?;
        credential::check_new_pin(new)?;
        let (keys, checked) = self.verify(who, old)?;
        let cost = cost.map_or(checked.cost, Cost::from);
        let credential = Credential::new(who, new, cost, &keys, self.token.identity())?;
        WriteTurn::take(self.token)?.commit(|transaction| {
            self.check_unchanged(who, old, &checked)?;
            record::put_credential(transaction, &who.record_name(), &credential)
        })
    }

    /// Only for a PIN that the configuration supplies: this would let a caller guess for ever.
    pub(crate) fn is_right_without_counting(&self, who: &Who, pin: &[u8]) -> Result<bool> {
        let (credential, _) = self.credential_to_try(who)?;
        Ok(credential.open(who, pin, self.token.identity())?.is_some())
    }

    pub(super) fn verify(&self, who: &Who, pin: &[u8]) -> Result<(TokenKeys, Credential)> {
        if let Some(preview) = Preview::pending(&**self.token.store()) {
            preview.convert(who, pin)?;
        }
        let (credential, membership) = self.credential_to_try(who)?;
        // A PIN of impossible length is not counted: some clients send an empty one for none.
        ensure!(
            limits::PIN_BYTES.contains(&pin.len()),
            CKR_PIN_INCORRECT,
            "the PIN of {who} is wrong: no PIN has that length, so no attempt was counted"
        );
        let Some(keys) = credential.open(who, pin, self.token.identity())? else {
            self.update_failures(who, &credential, |failures| failures.saturating_add(1))?;
            refuse!(CKR_PIN_INCORRECT, "the PIN of {who} is wrong");
        };
        self.reset_failures(who, &credential)?;
        if credential.is_inherited()
            && let Err(error) = self.adopt(who, pin, &keys, &credential)
        {
            log::write(Level::Error, format_args!("the PIN keeps SoftHSM's weak hash: {error}"));
        }
        Ok((keys.with_membership(membership), credential))
    }

    /// Puts a PIN of SoftHSM's under Argon2, now that it is known.
    fn adopt(&self, who: &Who, pin: &[u8], keys: &TokenKeys, inherited: &Credential) -> Result<()> {
        let own = Credential::new(who, pin, inherited.cost, keys, self.token.identity())?;
        WriteTurn::take(self.token)?.commit(|transaction| {
            match self.token.records().credential(who)? {
                Some(current) if current.is_same(inherited) => {
                    record::put_credential(transaction, &who.record_name(), &own)
                }
                _ => Ok(()),
            }
        })
    }

    fn credential_to_try(&self, who: &Who) -> Result<(Credential, Option<Membership>)> {
        self.token.confirm()?;
        // The server was last seen read-only: make sure that a wrong PIN can be counted.
        if self.token.store().is_demoted() {
            WriteTurn::take_even_if_protected(self.token).map_err(uncountable)?;
        }
        let records = self.token.records();
        let credential = match (records.credential(who)?, who) {
            (Some(credential), _) => credential,
            (None, Who::Named(_)) => Credential::decoy(self.officer_cost()?)?,
            (None, Who::User) => refuse!(
                CKR_USER_PIN_NOT_INITIALIZED,
                "the user of {} has no PIN yet",
                self.token.store().location()
            ),
            (None, Who::Officer) => return Err(self.no_officer()),
        };
        self.check_unlocked(who, &credential)?;
        Ok((credential, records.membership(who)))
    }

    /// Fails if wrong PINs have locked `who` out while the right one was being checked: guesses
    /// made in parallel would otherwise all get their answer.
    fn reset_failures(&self, who: &Who, checked: &Credential) -> Result<()> {
        self.token.confirm()?;
        let current = self.token.records().credential(who)?;
        let Some(current) = current.filter(|current| current.failures > 0) else { return Ok(()) };
        self.check_unlocked(who, &current)?;
        match self.update_failures(who, checked, |_| 0) {
            Err(error) if !error.is(CKR_PIN_LOCKED) => {
                log::write(Level::Error, format_args!("the count of wrong PINs stays: {error}"));
                Ok(())
            }
            cleared => cleared,
        }
    }

    fn check_unlocked(&self, who: &Who, credential: &Credential) -> Result<()> {
        ensure!(
            !self.status_of(who, credential).is_locked(),
            CKR_PIN_LOCKED,
            "{who} is locked out after {} wrong PINs",
            credential.failures
        );
        Ok(())
    }

    /// To be called in a [`WriteTurn`]. Fails if the PIN was changed after `checked` was read.
    pub(super) fn check_unchanged(
        &self,
        who: &Who,
        pin: &[u8],
        checked: &Credential,
    ) -> Result<()> {
        let is_unchanged = match self.token.records().credential(who)? {
            Some(current) if current.is_same(checked) => true,
            // It may have been set to the same PIN again.
            Some(current) => current.open(who, pin, self.token.identity())?.is_some(),
            None => false,
        };
        ensure!(is_unchanged, CKR_PIN_INCORRECT, "the PIN of {who} has just been changed");
        Ok(())
    }

    /// Stores a new count of wrong PINs, unless the PIN has been changed since it was `tried`. A
    /// store that is read-only by design counts nothing.
    fn update_failures(&self, who: &Who, tried: &Credential, count: fn(u32) -> u32) -> Result<()> {
        let count_in = |transaction: &mut dyn store::Transaction| match self
            .token
            .records()
            .credential(who)?
        {
            Some(mut current) if current.is_same(tried) => {
                self.check_unlocked(who, &current)?;
                current.failures = count(current.failures);
                record::put_credential(transaction, &who.record_name(), &current)
            }
            Some(_) => Ok(()),
            None => record::put_credential(transaction, DECOY, &Credential::decoy(tried.cost)?),
        };
        match WriteTurn::take_even_if_protected(self.token).and_then(|turn| turn.commit(count_in)) {
            Err(error) if let Fault::Store(store::Error::ReadOnly(_)) = error.fault() => {
                if self.token.store().is_demoted() { Err(uncountable(error)) } else { Ok(()) }
            }
            other => other,
        }
    }

    pub(super) fn officer_cost(&self) -> Result<Cost> {
        let officer = self.token.records().credential(&Who::Officer)?;
        officer.map(|officer| officer.cost).ok_or_else(|| self.no_officer())
    }

    fn no_officer(&self) -> Error {
        let location = self.token.store().location();
        refusal!(CKR_DEVICE_ERROR, "{location} is damaged: the record \"so\" is missing")
    }

    fn status_of(&self, who: &Who, credential: &Credential) -> PinStatus {
        let limit = match who {
            Who::Officer => self.token.settings().so_pin_tries,
            _ => self.token.settings().user_pin_tries,
        };
        let failures = credential.failures;
        PinStatus { failures, tries_left: (limit > 0).then(|| limit.saturating_sub(failures)) }
    }
}

/// Right PINs get this error too. Otherwise PINs could be guessed without limit while the store
/// takes no writes.
fn uncountable(cause: Error) -> Error {
    refusal!(CKR_DEVICE_ERROR, "no PIN is checked while wrong ones cannot be counted: {cause}")
}
