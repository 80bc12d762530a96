//! `jeton list`

use cryptoki_sys::*;
use serde::Serialize;

use crate::cli::backend::Backend;
use crate::cli::entries::{Entry, Summary};
use crate::cli::failure::{Failure, Result};
use crate::cli::objects::{Description, ObjectName, TokenSession};
use crate::cli::report::{self, Format, Label, Report};
use crate::cli::served::Served;
use crate::cli::tokens::{Setup, UserLogin};
use crate::cli::uri::{Part, Uri};
use crate::store::SlotId;
use crate::token::{Pins, Who};

#[derive(clap::Args)]
pub(crate) struct List {
    #[command(flatten)]
    name: ObjectName,
    /// List the objects of the only token; naming a token or object does that too
    #[arg(short, long)]
    objects: bool,
    /// List only the objects that need no PIN
    #[arg(long, conflicts_with_all = ["user", "pin_file"])]
    public: bool,
    #[command(flatten)]
    login: UserLogin,
    #[command(flatten)]
    format: Format,
}

#[derive(Serialize)]
struct TokenRow {
    slot: SlotId,
    label: Option<Label>,
    serial: Option<Label>,
    state: &'static str,
    uri: Uri,
    error: Option<String>,
}

impl List {
    pub(crate) fn run(self) -> Result<()> {
        let wanted = self.name.uri()?;
        if self.objects || self.public || self.name.token.token.is_some() || wanted.names_object() {
            return self.list_objects(wanted);
        }
        let backend = Backend::load()?;
        let entries = backend.entries()?;
        let rows: Vec<_> =
            entries.iter().map(|entry| TokenRow::new(backend, entry, &entries)).collect();
        self.format.print(&rows)?;
        rows.iter().filter_map(|row| row.error.as_ref()).for_each(report::note);
        if rows.is_empty() {
            report::note("There is no token yet. Make one with `jeton init --label NAME`.");
        }
        Ok(())
    }

    fn list_objects(&self, wanted: Uri) -> Result<()> {
        let mut session = TokenSession::open(wanted, &self.login)?;
        if !self.public && !session.try_to_log_in()? {
            report::note(
                "Private objects are left out: give the PIN with --pin-file or JETON_PIN.",
            );
        }
        let mut objects = Vec::new();
        let token = &session.chosen.summary;
        session.each(session.template(), |found| {
            objects.push(Description::new(token, &found.object))
        })?;
        objects.sort_by(|a, b| (&a.label, &a.id).cmp(&(&b.label, &b.id)));
        session.shorten_uris(&mut objects);
        self.format.print(&objects)
    }
}

impl TokenRow {
    fn new(backend: Backend, entry: &Entry, all: &[Entry]) -> Self {
        let slot = entry.slot;
        let nameless = |state, error| {
            let uri = Uri::default().with(Part::SlotId, slot.to_string());
            Self { slot, label: None, serial: None, state, uri, error }
        };
        let read = || -> Result<Self> {
            let state = match backend {
                Backend::Store(setup) => stored_state(setup, slot)?,
                Backend::Server(served) if served.is_ejected(slot)? => {
                    return Ok(nameless("ejected", None));
                }
                Backend::Server(served) => served_state(served, slot)?,
            };
            let identity = entry.identity.as_ref().map_err(Failure::clone)?;
            let Summary { label, serial, uri, .. } = Summary::new(slot, identity, all);
            Ok(Self { slot, label: Some(label), serial: Some(serial), state, uri, error: None })
        };
        read().unwrap_or_else(|failure| nameless("unreadable", Some(failure.cause)))
    }
}

fn stored_state(setup: &Setup, slot: SlotId) -> Result<&'static str> {
    let token = setup.token(slot)?;
    Ok(match Pins::of(&token).status(&Who::User)? {
        _ if setup.catalog.moves(slot)?.is_ejected() => "ejected",
        None => "no user PIN",
        Some(_) if token.is_unconverted() => "unconverted",
        Some(status) if status.is_locked() => "locked",
        Some(_) if token.is_write_protected() => "write-protected",
        Some(_) => "ready",
    })
}

fn served_state(served: &Served, slot: SlotId) -> Result<&'static str> {
    Ok(match served.flags(slot)? {
        flags if flags & CKF_USER_PIN_INITIALIZED == 0 => "no user PIN",
        flags if flags & CKF_USER_PIN_LOCKED != 0 => "locked",
        flags if flags & CKF_WRITE_PROTECTED != 0 => "write-protected",
        _ => "ready",
    })
}

impl Report for Vec<TokenRow> {
    fn text(&self) -> String {
        let or_dash = |label: &Option<Label>| label.as_ref().map_or("-".into(), Label::to_string);
        let cells = |row: &TokenRow| {
            [
                row.slot.to_string(),
                or_dash(&row.label),
                or_dash(&row.serial),
                row.state.into(),
                row.uri.to_string(),
            ]
        };
        report::headed_table(["SLOT", "LABEL", "SERIAL", "STATE", "URI"], self.iter().map(cells))
    }
}
