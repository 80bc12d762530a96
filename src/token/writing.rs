//! A turn at changing a token.

use super::Token;
use crate::error::Result;
use crate::os::Traces;
use crate::store::{Head, Transaction};

/// While this lasts, nobody else can change the token. So what its holder reads and finds
/// meanwhile is still true when the change is made. Dropping it changes nothing.
pub struct Writing<'a> {
    pub(super) token: &'a Token,
    pub(super) transaction: Box<dyn Transaction + 'a>,
    head: Head,
}

impl Token {
    /// Waits for the writers before it. Fails if the token is write-protected.
    pub fn write(&self) -> Result<Writing<'_>> {
        self.check_writable()?;
        self.write_regardless()
    }

    /// Failed logins are counted even on a token that the configuration protects.
    pub(super) fn write_regardless(&self) -> Result<Writing<'_>> {
        let mut transaction = self.store.write()?;
        // No other commit can come between the transaction's start and this look at the view.
        let head = self.view.follow(self.view.head(), &mut *transaction)?;
        Ok(Writing { token: self, transaction, head })
    }
}

impl Writing<'_> {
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
        let value = Traces::Deep.wiped_after(|| change(&mut *transaction))?;
        let outcome = transaction.outcome()?;
        transaction.commit()?;
        // The next refresh may go on without the store, and must not bring back what was there.
        if token.view.take_in(head, outcome).is_err() {
            token.contact.end_grace();
        }
        Ok(value)
    }
}
