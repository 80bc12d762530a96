//! Bringing one token up to its declaration.

use super::key;
use super::outcome::Outcome;
use crate::cli::failure::{Failure, Result, quoted};
use crate::cli::generation::Bar;
use crate::cli::manifest::{Holder, Token};
use crate::cli::objects::TokenSession;
use crate::cli::tokens::{self, Setup, StoredToken, UserLogin};
use crate::cli::uri::{Part, Uri};
use crate::cli::{new_token, prompt};
use crate::config::KdfCost;
use crate::crypto::Secret;
use crate::token::{Officer, TokenKeys, Who};

pub(super) struct Work<'a> {
    setup: &'a Setup,
    declared: &'a Token,
    /// The PINs that the manifest leaves out, so that each is asked for once.
    asked: Vec<(Who, Secret)>,
    /// `None` until the token exists.
    open: Option<Open>,
}

struct Open {
    chosen: StoredToken,
    /// If a user is missing.
    officer_keys: Option<TokenKeys>,
    /// The named users who were there, and whose PINs have been checked.
    known_users: Vec<Who>,
    /// If there are keys. It is logged in.
    session: Option<(TokenSession<'static>, Bar)>,
}

impl<'a> Work<'a> {
    /// Gathers the PINs that will be needed, and holds a token that exists against the manifest.
    pub(super) fn prepare(setup: &'a Setup, declared: &'a Token) -> Result<Self> {
        let mut work = Self { setup, declared, asked: Vec::new(), open: None };
        if work.exists()? {
            work.open = Some(work.examine(false)?);
        } else {
            for holder in
                [&declared.user, &declared.officer].into_iter().chain(&declared.named_users)
            {
                work.pin(holder, None)?;
            }
        }
        Ok(work)
    }

    pub(super) fn carry_out(
        mut self,
        cost: Option<KdfCost>,
        outcomes: &mut Vec<Outcome>,
    ) -> Result<()> {
        let (is_new, open) = match self.open.take() {
            Some(open) => (false, open),
            None => {
                let is_new = self.create(cost)?;
                (is_new, self.examine(is_new)?)
            }
        };
        let summary = &open.chosen.summary;
        outcomes.push(Outcome::of_token(is_new, summary));
        for user in &self.declared.named_users {
            if let Who::Named(name) = &user.who {
                let is_new = self.add_user(&open, user, name)?;
                outcomes.push(Outcome::of_user(is_new, summary, name));
            }
        }
        let Some((session, bar)) = &open.session else { return Ok(()) };
        for key in &self.declared.keys {
            let (left, made) = key::make(session, key, bar).map_err(|it| key.place.blame(it))?;
            for (is_new, found) in [(false, left), (true, made)] {
                let objects = session.describe(&found).into_iter();
                outcomes.extend(objects.map(|object| Outcome::of_object(is_new, summary, object)));
            }
        }
        Ok(())
    }

    fn exists(&self) -> Result<bool> {
        let (entries, label) = (self.setup.entries()?, &self.declared.label[..]);
        let count = entries.iter().filter(|entry| entry.label() == Some(label)).count();
        let unreadable = entries.iter().find_map(|it| Some((it.slot, it.identity.as_ref().err()?)));
        let failure = match (count, unreadable) {
            (0, None) | (1, _) => return Ok(count == 1),
            (0, Some((slot, Failure { cause, .. }))) => failure!(
                System,
                "the token in slot {slot} may be this one, but cannot be read: {cause}"
            )
            .advise("`jeton doctor` examines the set-up."),
            _ => failure!(Refused, "{count} tokens have the label {}", quoted(label)),
        };
        Err(self.declared.place.blame(failure))
    }

    /// Gives `false` if another process has been quicker.
    fn create(&mut self, cost: Option<KdfCost>) -> Result<bool> {
        let Token { label, user, officer, place, .. } = self.declared;
        let (pin, so_pin) = (self.pin(user, None)?, self.pin(officer, None)?);
        match new_token::create(self.setup, label, &pin, &so_pin, cost) {
            Ok(_) => Ok(true),
            Err(_) if self.exists()? => Ok(false),
            Err(failure) => Err(place.blame(failure)),
        }
    }

    /// Tries each PIN once at most: those that are needed, and those that the manifest gives,
    /// unless the token `is_new` and so has just been given them.
    fn examine(&mut self, is_new: bool) -> Result<Open> {
        let Token { label, user, officer, named_users, keys, place } = self.declared;
        let uri = Uri::default().with(Part::Token, &label[..]);
        let chosen = self.setup.open(&uri).map_err(|it| place.blame(it))?;
        if self.setup.catalog.moves(chosen.summary.slot)?.is_ejected() {
            let ejected = failure!(NotFound, "{} is ejected", chosen.summary.name());
            return Err(place.blame(ejected.advise("Put it back with `jeton insert`.")));
        }
        let must_check = |holder: &Holder| holder.pin.is_some() && !is_new;

        let session = if keys.is_empty() { None } else { Some(self.examine_keys(uri, &chosen)?) };
        if session.is_none() && must_check(user) {
            self.authenticate(user, &chosen)?;
        }
        let (holders, mut known_users) = (chosen.pins().holders(), Vec::new());
        for user in named_users {
            if !holders.contains(&user.who) {
                self.pin(user, None)?;
                continue;
            }
            if user.pin.is_some() {
                self.authenticate(user, &chosen)?;
            }
            known_users.push(user.who.clone());
        }
        let is_needed = known_users.len() < named_users.len() || must_check(officer);
        let officer_keys = is_needed.then(|| self.authenticate(officer, &chosen)).transpose()?;
        Ok(Open { chosen, officer_keys, known_users, session })
    }

    fn examine_keys(
        &mut self,
        uri: Uri,
        chosen: &StoredToken,
    ) -> Result<(TokenSession<'static>, Bar)> {
        let Token { user, keys, .. } = self.declared;
        let (login, bar) = (UserLogin::ORDINARY, Bar::new());
        // A token that is write-protected will do if it lacks nothing.
        let (mut session, mut unwritable) =
            match TokenSession::open_for_writing(uri.clone(), login, Some(bar.notify())) {
                Ok(session) => (session, None),
                Err(failure) => (TokenSession::open(uri, login)?, Some(failure)),
            };
        let pin = self.pin(user, Some(chosen))?;
        session.log_in_with(pin).map_err(|it| user.place.blame(it))?;
        for key in keys {
            let found = key::find(&session, key).map_err(|it| key.place.blame(it))?;
            if let Some(failure) = unwritable.take_if(|_| found.is_none()) {
                return Err(key.place.blame(failure));
            }
        }
        Ok((session, bar))
    }

    /// Gives `false` if the user is there already.
    fn add_user(&mut self, open: &Open, user: &Holder, name: &str) -> Result<bool> {
        let Open { chosen, officer_keys, known_users, .. } = open;
        let Some(keys) = officer_keys.as_ref().filter(|_| !known_users.contains(&user.who)) else {
            return Ok(false);
        };
        let pin = self.pin(user, None)?;
        let event = chosen.event("jeton user add").by(&Who::Officer).for_user(&user.who);
        match event.around(|| Officer::of(chosen.token(), keys).add_user(name, &pin, None)) {
            Ok(()) => Ok(true),
            // Another process has been quicker.
            Err(_) if chosen.pins().holders().contains(&user.who) => {
                self.authenticate(user, chosen).map(|_| false)
            }
            Err(error) => Err(user.place.blame(error)),
        }
    }

    fn authenticate(&mut self, holder: &Holder, chosen: &StoredToken) -> Result<TokenKeys> {
        let pin = self.pin(holder, Some(chosen))?;
        chosen.authenticate(&holder.who, &pin).map_err(|it| holder.place.blame(it))
    }

    /// The manifest's PIN, or else one from where the other commands take it. It is to be tried on
    /// the `chosen` token, or is a new one.
    fn pin(&mut self, holder: &Holder, chosen: Option<&StoredToken>) -> Result<Secret> {
        let Holder { who, place, pin } = holder;
        chosen.map_or(Ok(()), |it| spare_last_try(it, who)).map_err(|it| place.blame(it))?;
        let asked = self.asked.iter().find(|(other, _)| other == who).map(|(_, pin)| pin);
        if let Some(pin) = pin.as_ref().or(asked) {
            return Ok(pin.to_vec().into());
        }
        let (source, variable) = match who {
            Who::User => (&prompt::PIN, "JETON_PIN"),
            Who::Officer => (&prompt::SO_PIN, "JETON_SO_PIN"),
            Who::Named(_) => (&prompt::NEW_PIN, "JETON_NEW_PIN"),
        };
        let pin = match chosen {
            Some(chosen) => chosen.pin(who, None),
            None => source.get_new(None, tokens::pin_name(who, &self.declared.label)),
        };
        let advice = format!("Give it in the manifest, or with {variable}.");
        let pin = pin.map_err(|failure| place.blame(failure).advise(advice))?;
        self.asked.push((who.clone(), pin.to_vec().into()));
        Ok(pin)
    }
}

/// `apply` is run again and again with nobody watching, which must not lock a PIN.
fn spare_last_try(chosen: &StoredToken, who: &Who) -> Result<()> {
    let status = chosen.pins().status(who)?.unwrap_or_default();
    if status.failures == 0 || status.tries_left != Some(1) {
        return Ok(());
    }
    Err(failure!(Pin, "the {} has one try left, which is not risked", chosen.pin_name(who))
        .advise("Log in once with the right PIN, as `jeton check` does, and apply again."))
}
