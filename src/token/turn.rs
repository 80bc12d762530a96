//! A write transaction on a token, which holds the token's write lock.

use cryptoki_sys::CKR_USER_NOT_LOGGED_IN;

use super::{Token, TokenKeys};
use crate::error::Result;
use crate::os::Wipe;
use crate::store::{Head, Transaction};

/// While this lasts, nobody else can change the token. So what its holder reads and finds
/// meanwhile is still true when the change is made. Dropping it rolls back.
pub struct WriteTurn<'a> {
    token: &'a Token,
    transaction: Box<dyn Transaction + 'a>,
    head: Head,
}

impl<'a> WriteTurn<'a> {
    /// Waits for the writers before it. Fails if the token is write-protected.
    pub fn take(token: &'a Token) -> Result<Self> {
        token.check_writable()?;
        Self::take_even_if_protected(token)
    }

    /// Failed logins are counted even on a token that the configuration protects.
    pub(super) fn take_even_if_protected(token: &'a Token) -> Result<Self> {
        let mut transaction = token.store().write()?;
        // No other commit can come between the transaction's start and this look at the view.
        let head = token.view().catch_up(token.view().head(), &mut *transaction)?;
        Ok(Self { token, transaction, head })
    }

    /// Runs `work`, which may read the token. On PostgreSQL those reads share this transaction's
    /// connection, so that they never wait for a free one.
    pub(crate) fn meanwhile<T>(&mut self, work: impl FnOnce() -> T) -> T {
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
        token.apply_own_commit(head, outcome);
        Ok(value)
    }

    /// As [`Self::commit`], but fails if the keys are those of a named user who was removed
    /// during the wait for this turn.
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
