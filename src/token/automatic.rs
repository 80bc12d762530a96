//! Unlocking a token with the PIN that its settings supply, once for all of a process's logins.

use std::sync::Arc;
use std::time::{Duration, Instant};

use cryptoki_sys::*;
use parking_lot::Mutex;

use super::credential::Credential;
use super::prompt::wrong_pin;
use super::{Pins, Prompt, Token, TokenKeys, Who};
use crate::error::Result;
use crate::os::{Queue, Wipe};

/// After a failure, so that a busy program does not run the command and Argon2 without rest.
const PAUSE: Duration = Duration::from_secs(1);

/// One for each slot. It outlasts the open token, which closes with the service's last client.
pub(crate) struct Unlocker {
    /// Of many that come at once, one fetches the PIN and the others take its outcome.
    fetching: Queue,
    last: Mutex<Option<Arc<Attempt>>>,
}

/// It holds for as long as the token has that credential. A new PIN or master key replaces it.
struct Attempt {
    credential: Credential,
    ended: Instant,
    outcome: Result<TokenKeys>,
}

impl Default for Unlocker {
    fn default() -> Self {
        Self { fetching: Queue::new(1), last: Mutex::default() }
    }
}

impl Unlocker {
    /// The user's keys, with no ticket that a client could take away. A wrong PIN is not counted,
    /// since no caller can choose it.
    pub(crate) fn unlock(&self, token: &Token) -> Result<TokenKeys> {
        let attempt = match self.attempt_that_holds(&users_credential(token)?) {
            Some(attempt) => attempt,
            None => self.attempt(token)?,
        };
        match &attempt.outcome {
            Ok(keys) => {
                Wipe::Deep.after(|| TokenKeys::from_master(keys.master(), token.identity(), None))
            }
            Err(error) if error.is(CKR_PIN_INCORRECT) => refuse!(CKR_PIN_INCORRECT, "{error}"),
            Err(error) => refuse!(CKR_FUNCTION_CANCELED, "{error}"),
        }
    }

    fn attempt_that_holds(&self, credential: &Credential) -> Option<Arc<Attempt>> {
        let mut last = self.last.lock();
        last.take_if(|it| !it.credential.is_same(credential));
        last.clone().filter(|it| it.outcome.is_ok() || it.ended.elapsed() < PAUSE)
    }

    fn attempt(&self, token: &Token) -> Result<Arc<Attempt>> {
        let _turn = self.fetching.wait();
        let credential = users_credential(token)?;
        if let Some(attempt) = self.attempt_that_holds(&credential) {
            return Ok(attempt);
        }
        let outcome = Wipe::Full.after(|| open(token, &credential));
        let attempt = Arc::new(Attempt { credential, ended: Instant::now(), outcome });
        *self.last.lock() = Some(attempt.clone());
        Ok(attempt)
    }
}

fn users_credential(token: &Token) -> Result<Credential> {
    token.refresh()?;
    let is_locked = Pins::of(token).status(&Who::User)?.is_some_and(|it| it.is_locked());
    ensure!(!is_locked, CKR_PIN_LOCKED, "the user is locked out");
    let credential = token.records().credential(&Who::User)?;
    credential.ok_or_else(|| refusal!(CKR_USER_PIN_NOT_INITIALIZED, "the user has no PIN yet"))
}

fn open(token: &Token, credential: &Credential) -> Result<TokenKeys> {
    let Some(source) = &token.settings().pin_source else {
        refuse!(
            CKR_FUNCTION_CANCELED,
            "it has no `pin_command` or `pin_file`, or $CREDENTIALS_DIRECTORY is unset"
        );
    };
    let pin = Prompt::on(token, &Who::User).fetch(&Who::User, "login")?;
    let keys = credential.open(&Who::User, &pin, token.identity())?;
    keys.ok_or_else(|| wrong_pin(source, &Who::User))
}
