//! A turn at changing a token.

use cryptoki_sys::CKR_USER_NOT_LOGGED_IN;

use super::{Token, TokenKeys};
use crate::error::Result;
use crate::os::Wipe;
use crate::store::{Head, Transaction};

/// While this lasts, nobody else can change the token. So what its holder reads and finds
/// meanwhile is still true when the change is made. Dropping it changes nothing.
pub struct WriteTurn<'a> {
    token: &'a Token,
    transaction: Box<dyn Transaction + 'a>,
    head: Head,
}

impl<'a> WriteTurn<'a> {
    /// Waits for the writers before it. Fails if the token is write-protected.
    pub fn take(token: &'a Token) -> Result<Self> {
        token.check_writable()?;
        Self::take_regardless(token)
    }

    /// Failed logins are counted even on a token that the configuration protects.
    pub(super) fn take_regardless(token: &'a Token) -> Result<Self> {
        let mut transaction = token.store().write()?;
        // No other commit can come between the transaction's start and this look at the view.
        let head = token.view().follow(token.view().head(), &mut *transaction)?;
        Ok(Self { token, transaction, head })
    }

    /// For what the holder reads before it makes the change.
    pub fn meanwhile<T>(&mut self, work: impl FnOnce() -> T) -> T {
        self.transaction.meanwhile(work)
    }

    /// Makes the change, and returns once it is durable.
    pub(super) fn commit<T>(
        self,
        change: impl FnOnce(&mut dyn Transaction) -> Result<T>,
    ) -> Result<T> {
        let Self { token, mut transaction, head } = self;
        let value = Wipe::Deep.after(|| change(&mut *transaction))?;
        let outcome = transaction.outcome()?;
        transaction.commit()?;
        token.take_in_own_commit(head, outcome);
        Ok(value)
    }

    /// As [`Self::commit`], unless the keys' holder was removed during the wait for this turn.
    pub(super) fn commit_as<T>(
        self,
        keys: Option<&TokenKeys>,
        change: impl FnOnce(&mut dyn Transaction) -> Result<T>,
    ) -> Result<T> {
        let is_admitted = keys.is_none_or(|keys| self.token.admits(keys));
        ensure!(is_admitted, CKR_USER_NOT_LOGGED_IN, "the user has just been removed");
        self.commit(change)
    }
}
