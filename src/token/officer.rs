//! What the security officer does: giving PINs to the user and to named users, and taking them
//! away.

use cryptoki_sys::*;

use super::credential::{Cost, Credential};
use super::who::Membership;
use super::{Pins, Token, TokenKeys, Who, WriteTurn, record};
use crate::config::KdfCost;
use crate::error::Result;
use crate::limits;

/// The security officer's operations on a token. A new PIN gets the Argon2 cost of the SO's, unless
/// another is given.
pub(crate) struct Officer<'a> {
    token: &'a Token,
    keys: &'a TokenKeys,
}

impl<'a> Officer<'a> {
    /// `keys` come from the SO's PIN.
    pub(crate) fn of(token: &'a Token, keys: &'a TokenKeys) -> Self {
        Self { token, keys }
    }

    /// Gives the user or a named user a new PIN, and unlocks it.
    pub(crate) fn set_pin(&self, who: &Who, pin: &[u8], cost: Option<KdfCost>) -> Result<()> {
        let credential = self.new_credential(who, pin, cost)?;
        WriteTurn::take(self.token)?.commit(|transaction| {
            self.check_known(who)?;
            record::put_credential(transaction, &who.record_name(), &credential)
        })
    }

    pub(crate) fn add_user(&self, name: &str, pin: &[u8], cost: Option<KdfCost>) -> Result<()> {
        ensure!(
            (1..=limits::USER_NAME_BYTES).contains(&name.len()) && !name.contains('\0'),
            CKR_ARGUMENTS_BAD,
            "a user's name has 1 to {} bytes, and no NUL",
            limits::USER_NAME_BYTES
        );
        let who = Who::Named(name.into());
        let credential = self.new_credential(&who, pin, cost)?;
        WriteTurn::take(self.token)?.commit(|transaction| {
            let is_new = !Pins::of(self.token).holders().contains(&who);
            ensure!(is_new, CKR_ARGUMENTS_BAD, "the token has a {who} already");
            // The membership record only has to be random. It is shaped like a credential because
            // earlier releases report any other record as damage.
            record::put_credential(
                transaction,
                &Membership::record_name(name),
                &Credential::decoy(credential.cost)?,
            )?;
            record::put_credential(transaction, &who.record_name(), &credential)
        })
    }

    pub(crate) fn remove_user(&self, name: &str) -> Result<()> {
        let who = Who::Named(name.into());
        WriteTurn::take(self.token)?.commit(|transaction| {
            self.check_known(&who)?;
            transaction.remove_record(&Membership::record_name(name))?;
            Ok(transaction.remove_record(&who.record_name())?)
        })
    }

    fn check_known(&self, who: &Who) -> Result<()> {
        let is_known =
            !matches!(who, Who::Named(_)) || Pins::of(self.token).holders().contains(who);
        ensure!(is_known, CKR_ARGUMENTS_BAD, "the token has no {who}");
        Ok(())
    }

    fn new_credential(&self, who: &Who, pin: &[u8], cost: Option<KdfCost>) -> Result<Credential> {
        self.token.check_writable()?;
        let cost =
            cost.map_or_else(|| Pins::of(self.token).officer_cost(), |cost| Ok(Cost::from(cost)))?;
        Credential::new(who, pin, cost, self.keys, self.token.identity())
    }
}
