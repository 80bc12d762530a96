//! Calls that take a PIN. None holds its session while the PIN is fetched or stretched.

use cryptoki_sys::*;

use super::library::Shown;
use super::prompt::Prompt;
use super::{Module, Occupant, Pin, Slot};
use crate::error::{Error, Fault, Result};
use crate::store::{self, SlotId};
use crate::token::admin::{self, NewToken};
use crate::token::{Identity, Make, Who};

impl Module {
    /// An empty `name` is the ordinary user, or the SO.
    pub fn log_in(
        &self,
        handle: CK_SESSION_HANDLE,
        user_type: CK_USER_TYPE,
        name: &[u8],
        pin: Pin,
    ) -> Result<()> {
        let slot = self.session(handle)?.slot.clone();
        let who = match user_type {
            CKU_USER => user_named(name)?,
            CKU_SO if name.is_empty() => Who::Officer,
            CKU_SO => refuse!(CKR_ARGUMENTS_BAD, "the SO has no name"),
            CKU_CONTEXT_SPECIFIC => return self.log_in_again(handle, name, pin),
            _ => refuse!(CKR_USER_TYPE_INVALID, "there is no user type {user_type}"),
        };
        slot.check_log_in(&who)?;
        let pin = Prompt::on(&slot, &who).ask("login", pin)?;
        let keys = slot.token.authenticate(&who, &pin)?;
        let _session = self.session_again(handle)?;
        slot.log_in(who, keys)
    }

    /// For one use of a key with `CKA_ALWAYS_AUTHENTICATE`.
    fn log_in_again(&self, handle: CK_SESSION_HANDLE, name: &[u8], pin: Pin) -> Result<()> {
        let (slot, who) = {
            let mut session = self.session(handle)?;
            session.awaited_clearance()?;
            match session.user() {
                Some(user) => (session.slot.clone(), user.who.clone()),
                None => refuse!(CKR_USER_NOT_LOGGED_IN, "the user must log in first"),
            }
        };
        ensure!(
            name.is_empty() || user_named(name)? == who,
            CKR_USER_ANOTHER_ALREADY_LOGGED_IN,
            "it is {who} who is logged in"
        );
        let pin = Prompt::on(&slot, &who).ask("context", pin)?;
        if let Err(error) = slot.token.authenticate(&who, &pin) {
            slot.token.refresh()?;
            if !slot.token.pin_status(&who)?.is_some_and(|status| status.is_locked()) {
                return Err(error);
            }
            if slot.log_out().is_ok() {
                self.wipe_login(&slot);
            }
            refuse!(CKR_PIN_LOCKED, "{who} is locked out, and so logged out");
        }
        self.session_again(handle)?.awaited_clearance()?.grant();
        Ok(())
    }

    pub fn log_out(&self, handle: CK_SESSION_HANDLE) -> Result<()> {
        let slot = self.session_even_offline(handle)?.slot.clone();
        slot.log_out()?;
        self.wipe_login(&slot);
        Ok(())
    }

    pub fn init_pin(&self, handle: CK_SESSION_HANDLE, pin: Pin) -> Result<()> {
        let officer = |session: &super::Session| match &session.login {
            Some(login) if login.who == Who::Officer => Ok((session.slot.clone(), login.clone())),
            _ => refuse!(CKR_USER_NOT_LOGGED_IN, "only the SO sets the user's PIN"),
        };
        let (slot, _) = officer(&*self.session(handle)?)?;
        let pin = Prompt::on(&slot, &Who::User).ask("new", pin)?;
        let (_, login) = officer(&*self.session_again(handle)?)?;
        slot.token.set_pin(&Who::User, &pin, &login.keys, None)
    }

    pub fn set_pin(&self, handle: CK_SESSION_HANDLE, old: Pin, new: Pin) -> Result<()> {
        let (slot, who) = {
            let session = self.session(handle)?;
            session.check_writable()?;
            (session.slot.clone(), session.who().cloned().unwrap_or(Who::User))
        };
        let prompt = Prompt::on(&slot, &who);
        let (old, new) = (prompt.ask("old", old)?, prompt.ask("new", new)?);
        slot.token.change_pin(&who, &old, &new, None)
    }

    /// Erases only the token that the application last saw in the slot.
    pub fn init_token(&self, id: CK_SLOT_ID, so_pin: Pin, label: &[u8]) -> Result<()> {
        let expected = self.library()?.last_shown(id);
        let mut races_lost = 0;
        loop {
            let result = match self.occupant(id, true)? {
                Occupant::Token(slot) if !expected.covers(&slot) => Err(taken_meanwhile(id)),
                Occupant::Token(slot) => self.reinitialize(&slot, so_pin, label),
                Occupant::Blank => self.create_token(id as SlotId, so_pin, label),
                Occupant::None => refuse!(CKR_TOKEN_NOT_PRESENT, "slot {id} is empty"),
            };
            match result {
                Err(error) if let Fault::Store(store::Error::Exists(_)) = error.fault() => {
                    return Err(taken_meanwhile(id));
                }
                // Another process has initialised the same token anew.
                Err(error) if error.is_gone() && races_lost < 256 => races_lost += 1,
                result => return result,
            }
        }
    }

    fn reinitialize(&self, slot: &Slot, so_pin: Pin, label: &[u8]) -> Result<()> {
        let library = self.library()?;
        ensure!(slot.sessions().0 == 0, CKR_SESSION_EXISTS, "the token has open sessions");
        let so_pin = Prompt::on(slot, &Who::Officer).ask("login", so_pin)?;
        slot.token.reinitialize(&so_pin, label)?;
        // Noticed now, the change cannot pass for another process's later.
        drop(self.occupant(slot.id.into(), true));
        library.note_created(slot.id, Shown::of(slot));
        Ok(())
    }

    fn create_token(&self, id: SlotId, so_pin: Pin, label: &[u8]) -> Result<()> {
        let library = self.library()?;
        let shown = String::from_utf8_lossy(label);
        let settings = library.config.token(shown.trim_end_matches(' '));
        ensure!(
            !settings.write_protected,
            CKR_TOKEN_WRITE_PROTECTED,
            "the configuration write-protects a token with this label"
        );
        let prompt = Prompt::for_new_token(&settings, label.trim_ascii_end());
        let serial = Identity::random_serial()?;
        let token = NewToken {
            slot: Some(id),
            label,
            serial: Some(serial),
            make: Make::JETON,
            so_pin: &prompt.ask("new", so_pin)?,
            user_pin: None,
            cost: library.config.kdf_cost,
            objects: &[],
        };
        admin::create(&*library.catalog, &token, &mut |_, _| {})?;
        library.note_created(id, Shown::Token { serial });
        Ok(())
    }
}

/// The PIN is not tried: it was not meant for that token, and would count against its SO.
fn taken_meanwhile(id: CK_SLOT_ID) -> Error {
    refusal!(
        CKR_PIN_INCORRECT,
        "slot {id} has a new token since this application last looked, which is left as it is"
    )
}

fn user_named(name: &[u8]) -> Result<Who> {
    match str::from_utf8(name) {
        Ok("") => Ok(Who::User),
        Ok(name) => Ok(Who::Named(name.into())),
        Err(_) => refuse!(CKR_ARGUMENTS_BAD, "the user's name is not UTF-8"),
    }
}
