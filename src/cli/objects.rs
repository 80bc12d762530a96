//! A session on the chosen token, and how the arguments pick objects in it.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ffi::OsString;
use std::rc::Rc;

use cryptoki_sys::*;
use serde::Serialize;

use crate::cli::backend::Backend;
use crate::cli::entries::Summary;
use crate::cli::failure::{Failure, Result, quoted};
use crate::cli::progress::Progress;
use crate::cli::report::{self, Label, Report};
use crate::cli::tokens::{self, Chosen, TokenName, UserLogin};
use crate::cli::uri::{CLASS_NAMES, Part, Uri};
use crate::cli::{files, key_type, prompt};
use crate::crypto::Secret;
use crate::engine::{Changes, Engine, Notify, ObjectHandle, SessionHandle};
use crate::object::{Attributes, Object, nss};
use crate::token::Who;

#[derive(clap::Args)]
pub(crate) struct ObjectName {
    #[command(flatten)]
    pub(crate) token: TokenName,
    /// The object's label or pkcs11: URI
    #[arg(short, long, alias = "key")]
    pub(crate) label: Option<OsString>,
    /// The object's ID
    #[arg(long, value_name = "HEX", value_parser = parse_id)]
    id: Option<Id>,
}

#[derive(Clone)]
pub(crate) struct Id(pub(crate) Vec<u8>);

pub(crate) fn parse_id(text: &str) -> Result<Id, &'static str> {
    let id = files::from_hex(text).filter(|id| !id.is_empty());
    id.map(|id| Id(id.to_vec())).ok_or("expected pairs of hex digits, such as 01 or a1b2")
}

impl ObjectName {
    pub(crate) fn uri(&self) -> Result<Uri> {
        let mut uri = self.token.uri()?;
        if let Some(label) = &self.label {
            let named = tokens::uri_or_label(label, Part::Object)?;
            // An unset shell variable must not pick anything, least of all for deletion.
            if label.is_empty() || !named.names_object() {
                return Err(failure!(Usage, "--label names no object")
                    .advise("Give a label, or a URI with `object` or `id`."));
            }
            uri.merge(named)?;
        }
        if let Some(Id(id)) = &self.id {
            uri.require(Part::Id, id.clone())?;
        }
        Ok(uri)
    }
}

#[derive(Clone)]
pub(crate) struct Found {
    pub(crate) handle: ObjectHandle,
    /// Without its secrets.
    pub(crate) object: Rc<Object>,
}

pub(crate) struct TokenSession<'a> {
    pub(crate) chosen: Chosen,
    pub(crate) wanted: Uri,
    pub(crate) backend: Backend,
    pub(crate) engine: &'static dyn Engine,
    pub(crate) handle: SessionHandle,
    login: &'a UserLogin,
    /// Once logged in; some keys want it again at each use.
    pin: Option<Secret>,
    /// The searches by name, with their results, on which a change may rest.
    searches: RefCell<Vec<(Attributes, Vec<ObjectHandle>)>>,
}

impl<'a> TokenSession<'a> {
    pub(crate) fn open(wanted: Uri, login: &'a UserLogin) -> Result<Self> {
        Self::with_flags(wanted, login, 0, None)
    }

    /// `notify` is called now and then while a slow key is generated.
    pub(crate) fn open_for_writing(
        wanted: Uri,
        login: &'a UserLogin,
        notify: Option<Notify>,
    ) -> Result<Self> {
        Self::with_flags(wanted, login, CKF_RW_SESSION, notify)
    }

    fn with_flags(
        wanted: Uri,
        login: &'a UserLogin,
        flags: CK_FLAGS,
        notify: Option<Notify>,
    ) -> Result<Self> {
        let backend = Backend::load()?;
        let (chosen, engine) = (backend.choose(&wanted)?, backend.engine());
        let handle =
            engine.open_session(chosen.summary.slot.into(), CKF_SERIAL_SESSION | flags, notify)?;
        Ok(Self {
            chosen,
            wanted,
            backend,
            engine,
            handle,
            login,
            pin: None,
            searches: RefCell::default(),
        })
    }

    /// Makes the changes that `plan` gives, while what it has found by name is still true. If
    /// another writer has come between, it plans again.
    pub(crate) fn transact(&self, mut plan: impl FnMut() -> Result<Changes>) -> Result<Vec<Found>> {
        const MOST_TRIES: usize = 100;
        let mut tries = 0;
        loop {
            self.searches.take();
            let changes = plan()?;
            tries += 1;
            match self
                .engine
                .apply(self.handle, Changes { expect: self.searches.take(), ..changes })
            {
                Err(error) if error.is(CKR_FUNCTION_REJECTED) && tries < MOST_TRIES => {}
                made => return made?.into_iter().map(|handle| self.load(handle)).collect(),
            }
        }
    }

    pub(crate) fn log_in(&mut self) -> Result<()> {
        if !self.is_logged_in()? {
            self.log_in_with(self.login.pin(&self.chosen)?)?;
        }
        Ok(())
    }

    /// Gives `false` if no PIN was given and there is no terminal to ask at.
    pub(crate) fn try_to_log_in(&mut self) -> Result<bool> {
        if self.is_logged_in()? {
            return Ok(true);
        }
        match self.chosen.given_pin(&self.login.who(), self.login.pin_file.as_deref())? {
            Some(pin) => self.log_in_with(pin)?,
            None if prompt::terminal().is_some() => self.log_in()?,
            None => {}
        }
        Ok(self.pin.is_some())
    }

    /// An automatic login counts, unless there is a PIN to check or a named user.
    fn is_logged_in(&self) -> Result<bool> {
        if self.pin.is_some() {
            return Ok(true);
        }
        let state = self.engine.session_info(self.handle)?.state;
        Ok(matches!(state, CKS_RO_USER_FUNCTIONS | CKS_RW_USER_FUNCTIONS)
            && self.login.who() == Who::User
            && !self.chosen.is_pin_given(self.login.pin_file.as_deref()))
    }

    pub(crate) fn log_in_with(&mut self, pin: Secret) -> Result<()> {
        let who = self.login.who();
        let name = if let Who::Named(name) = &who { name.as_bytes() } else { b"" };
        let result = self.engine.log_in(self.handle, CKU_USER, name, Some(&pin));
        result.map_err(|error| self.chosen.explain(error, &who, &pin))?;
        self.pin = Some(pin);
        Ok(())
    }

    /// For an operation whose key has `CKA_ALWAYS_AUTHENTICATE`.
    pub(crate) fn log_in_again(&self) -> Result<()> {
        let who = self.login.who();
        let is_given = self.chosen.is_pin_given(self.login.pin_file.as_deref());
        let must_ask = self.pin.is_none() || !is_given && self.chosen.is_unattended(&who);
        let typed = must_ask.then(|| prompt::PIN.ask(self.chosen.pin_name(&who))).transpose()?;
        let pin = typed.as_deref().or(self.pin.as_deref()).map(Vec::as_slice);
        Ok(self.engine.log_in(self.handle, CKU_CONTEXT_SPECIFIC, b"", pin)?)
    }

    /// Visits the token's objects that match, holding only a few at a time.
    pub(crate) fn each(&self, template: Attributes, mut visit: impl FnMut(Found)) -> Result<()> {
        const BATCH: usize = 256;
        let (engine, session, mut progress) =
            (self.engine, self.handle, Progress::new("Searching"));
        let is_by_name = template.contains(CKA_LABEL) || template.contains(CKA_ID);
        let (template, mut results) = (template.with(CKA_TOKEN, true), Vec::new());
        engine.start_search(session, Some(template.clone()))?;
        loop {
            let mut handles = Vec::with_capacity(BATCH);
            engine.continue_search(session, BATCH, &mut |handle| handles.push(handle))?;
            if handles.is_empty() {
                self.searches.borrow_mut().extend(is_by_name.then_some((template, results)));
                return Ok(engine.end_search(session)?);
            }
            if is_by_name {
                results.extend(&handles);
            }
            for handle in handles {
                match engine.describe_object(session, handle) {
                    Ok(object) if object.class() == CKO_PROFILE => {}
                    // Another process has just destroyed it.
                    Err(error) if error.is(CKR_OBJECT_HANDLE_INVALID) => {}
                    object => visit(Found { handle, object: object?.into() }),
                }
            }
            progress.pulse();
        }
    }

    pub(crate) fn find(&self, template: Attributes) -> Result<Vec<Found>> {
        let mut found = Vec::new();
        self.each(template, |object| found.push(object)).map(|()| found)
    }

    pub(crate) fn load(&self, handle: ObjectHandle) -> Result<Found> {
        Ok(Found { handle, object: self.engine.describe_object(self.handle, handle)?.into() })
    }

    /// A search for what the arguments name.
    pub(crate) fn template(&self) -> Attributes {
        let mut template = Attributes::default();
        for (part, attribute) in [(Part::Object, CKA_LABEL), (Part::Id, CKA_ID)] {
            self.wanted.get(part).inspect(|value| template.set(attribute, *value));
        }
        self.wanted.class().inspect(|class| template.set(CKA_CLASS, *class));
        template
    }

    /// What the arguments name in the first of `classes` that has any. It logs in only if that
    /// class holds secrets, or if nothing is found without.
    pub(crate) fn find_first(
        &mut self,
        classes: &[CK_OBJECT_CLASS],
        noun: &str,
    ) -> Result<Vec<Found>> {
        let mut classes = classes.to_vec();
        classes.retain(|class| self.wanted.class().is_none_or(|wanted| wanted == *class));
        if classes.is_empty() {
            return Err(failure!(Usage, "the URI's `type` is not that of a {noun}"));
        }
        loop {
            for &class in &classes {
                if !self.is_logged_in()? && holds_secrets(class) {
                    break;
                }
                let found = self.find(self.template().with(CKA_CLASS, class))?;
                if !found.is_empty() {
                    return Ok(found);
                }
            }
            if self.is_logged_in()? {
                return Err(self.not_found(noun));
            }
            if holds_secrets(classes[0]) {
                self.log_in()?;
            } else if !self.try_to_log_in()? {
                return Err(self.not_found(&format!("publicly visible {noun}")));
            }
        }
    }

    pub(crate) fn find_one(&mut self, classes: &[CK_OBJECT_CLASS], noun: &str) -> Result<Found> {
        let found = self.find_first(classes, noun)?;
        self.only(found, noun)
    }

    /// As `find_one`, but copies of one public key, such as NSS leaves, count as one.
    pub(crate) fn find_public_key(
        &mut self,
        classes: &[CK_OBJECT_CLASS],
        noun: &str,
    ) -> Result<Found> {
        let mut found = self.find_first(classes, noun)?;
        let info = |found: &Found| key_type::public_key_info_of(&found.object);
        let first = info(&found[0]).filter(|info| !info.is_empty());
        if first.is_some() && found.iter().all(|other| info(other) == first) {
            // The label becomes the comment of an OpenSSH key.
            found.sort_by_key(|found| found.object.bytes(CKA_LABEL).is_none_or(<[u8]>::is_empty));
            found.truncate(1);
        }
        self.only(found, noun)
    }

    fn only(&self, mut found: Vec<Found>, noun: &str) -> Result<Found> {
        const MOST_SHOWN: usize = 10;
        if found.len() == 1 {
            return Ok(found.remove(0));
        }
        let choices = self.describe(&found[..found.len().min(MOST_SHOWN)]).text();
        Err(failure!(Usage, "there are {} to choose from", report::counted(found.len(), noun))
            .advise(format_args!("Name one with --label or --id:\n{choices}")))
    }

    pub(crate) fn not_found(&self, noun: &str) -> Failure {
        let label = self.wanted.get(Part::Object).map(|label| format!(" {}", quoted(label)));
        let id = self.wanted.get(Part::Id).map(|id| format!(" with ID {}", hex::encode(id)));
        let (token, name) =
            (self.chosen.summary.name(), label.into_iter().chain(id).collect::<String>());
        failure!(NotFound, "{token} has no {noun}{name}")
            .advise("`jeton list --objects` shows what it has.")
    }

    pub(crate) fn describe(&self, found: &[Found]) -> Vec<Description> {
        let describe = |found: &Found| Description::new(&self.chosen.summary, &found.object);
        let mut descriptions: Vec<_> = found.iter().map(describe).collect();
        self.shorten_uris(&mut descriptions);
        descriptions
    }

    /// Leaves the ID out where the label alone will do.
    pub(crate) fn shorten_uris(&self, objects: &mut [Description]) {
        if self.wanted.get(Part::Id).is_some() {
            return;
        }
        let mut counts = HashMap::<_, usize>::new();
        for object in &*objects {
            *counts.entry((object.label.clone(), object.class)).or_default() += 1;
        }
        for object in objects {
            if !object.label.0.is_empty() && counts[&(object.label.clone(), object.class)] == 1 {
                object.uri.remove(Part::Id);
            }
        }
    }
}

pub(crate) fn holds_secrets(class: CK_OBJECT_CLASS) -> bool {
    matches!(class, CKO_PRIVATE_KEY | CKO_SECRET_KEY)
}

/// How an object is shown in results.
#[derive(Serialize)]
pub(crate) struct Description {
    pub(crate) label: Label,
    pub(crate) id: String,
    pub(crate) class: &'static str,
    key_type: Option<String>,
    /// Whether it needs a PIN.
    private: bool,
    extractable: Option<bool>,
    pub(crate) uri: Uri,
}

impl Description {
    pub(crate) fn new(token: &Summary, object: &Object) -> Self {
        let [label, id] = [CKA_LABEL, CKA_ID].map(|name| object.bytes(name).unwrap_or_default());
        let mut uri = token.uri.clone().with(Part::Object, label);
        if !id.is_empty() {
            uri = uri.with(Part::Id, id);
        }
        if let Some((_, name)) = CLASS_NAMES.iter().find(|(class, _)| *class == object.class()) {
            uri = uri.with(Part::Type, name);
        }
        Self {
            label: Label(label.into()),
            id: hex::encode(id),
            class: match object.class() {
                CKO_PRIVATE_KEY => "private key",
                CKO_PUBLIC_KEY => "public key",
                CKO_SECRET_KEY => "secret key",
                CKO_CERTIFICATE => "certificate",
                CKO_DATA => "data",
                CKO_DOMAIN_PARAMETERS => "parameters",
                CKO_TRUST | nss::CKO_NSS_TRUST => "trust",
                nss::CKO_NSS_CRL => "CRL",
                _ => "other",
            },
            key_type: object.key_type().map(|_| key_type::describe(object)),
            private: object.is_private(),
            extractable: object.bool(CKA_EXTRACTABLE),
            uri,
        }
    }

    pub(crate) fn name(&self) -> String {
        format!("{} {}", self.class, quoted(&self.label.0))
    }
}

impl Report for Vec<Description> {
    fn text(&self) -> String {
        let cells = |object: &Description| {
            let key_type = object.key_type.clone().unwrap_or_default();
            let cells = [
                object.label.to_string(),
                object.class.into(),
                key_type,
                object.id.clone(),
                object.uri.to_string(),
            ];
            cells.map(|cell| if cell.is_empty() { "-".into() } else { cell })
        };
        report::headed_table(["LABEL", "CLASS", "TYPE", "ID", "URI"], self.iter().map(cells))
    }
}
