//! Giving PINs to the user and to named users, and taking them away.

use cryptoki_sys::*;

use super::credential::{Cost, Credential};
use super::record::Records;
use super::{Keys, Token, Who};
use crate::config::KdfCost;
use crate::error::Result;
use crate::limits;

/// A named user's time on the token, from being added to being removed.
#[derive(Clone, PartialEq)]
pub struct Membership {
    name: String,
    /// Random. It outlasts a new PIN, and tells this user from a later one with the same name.
    added: Option<Vec<u8>>,
}

impl Membership {
    pub(super) fn of(who: &Who, records: &Records) -> Option<Self> {
        let Who::Named(name) = who else { return None };
        records.value(&who.record_name())?;
        Some(Self { name: name.clone(), added: records.value(&added_record(name)).map(Vec::from) })
    }
}

fn added_record(name: &str) -> String {
    format!("added:{name}")
}

/// In each of these, `officer` comes from the SO's PIN, whose cost is the default.
impl Token {
    /// Whether the keys' holder has not been removed, as far as this process knows.
    pub fn admits(&self, keys: &Keys) -> bool {
        keys.membership().is_none_or(|own| {
            Membership::of(&Who::Named(own.name.clone()), &self.records()).as_ref() == Some(own)
        })
    }

    /// Gives the user or a named user a new PIN, and unlocks it.
    pub fn set_pin(
        &self,
        who: &Who,
        pin: &[u8],
        officer: &Keys,
        cost: Option<KdfCost>,
    ) -> Result<()> {
        let credential = self.new_credential(who, pin, officer, cost)?;
        self.write()?.commit(|transaction| {
            self.check_known(who)?;
            credential.put(&who.record_name(), transaction)
        })
    }

    pub fn add_user(
        &self,
        name: &str,
        pin: &[u8],
        officer: &Keys,
        cost: Option<KdfCost>,
    ) -> Result<()> {
        ensure!(
            (1..=limits::USER_NAME_BYTES).contains(&name.len()) && !name.contains('\0'),
            CKR_ARGUMENTS_BAD,
            "a user's name has 1 to {} bytes, and no NUL",
            limits::USER_NAME_BYTES
        );
        let who = Who::Named(name.into());
        let credential = self.new_credential(&who, pin, officer, cost)?;
        self.write()?.commit(|transaction| {
            let is_new = !self.pin_holders().contains(&who);
            ensure!(is_new, CKR_ARGUMENTS_BAD, "the token has a {who} already");
            // Earlier releases take a record of any other shape for damage.
            Credential::decoy(credential.cost)?.put(&added_record(name), transaction)?;
            credential.put(&who.record_name(), transaction)
        })
    }

    pub fn remove_user(&self, name: &str, _officer: &Keys) -> Result<()> {
        let who = Who::Named(name.into());
        self.write()?.commit(|transaction| {
            self.check_known(&who)?;
            transaction.remove_record(&added_record(name))?;
            Ok(transaction.remove_record(&who.record_name())?)
        })
    }

    fn check_known(&self, who: &Who) -> Result<()> {
        let is_known = !matches!(who, Who::Named(_)) || self.pin_holders().contains(who);
        ensure!(is_known, CKR_ARGUMENTS_BAD, "the token has no {who}");
        Ok(())
    }

    fn new_credential(
        &self,
        who: &Who,
        pin: &[u8],
        officer: &Keys,
        cost: Option<KdfCost>,
    ) -> Result<Credential> {
        self.check_writable()?;
        let cost = cost.map_or_else(|| self.usual_cost(), |cost| Ok(Cost::from(cost)))?;
        Credential::new(who, pin, cost, officer, &self.identity)
    }
}
