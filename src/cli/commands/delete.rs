//! `jeton delete`

use std::collections::BTreeSet;

use clap::builder::PossibleValuesParser;
use cryptoki_sys::*;

use crate::cli::backend;
use crate::cli::entries::choose;
use crate::cli::failure::Result;
use crate::cli::objects::{Description, Found, ObjectName, TokenSession};
use crate::cli::prompt::Confirmation;
use crate::cli::report::{self, Report, counted};
use crate::cli::tokens::{Setup, UserLogin};
use crate::cli::uri::{CLASS_NAMES, Part, Uri};
use crate::engine::Changes;
use crate::object::Attributes;
use crate::token::Token;

#[derive(clap::Args)]
#[command(after_help = "\
With --label or --id, this deletes all that fits: a key, its public half and its certificate. \
With --token alone it deletes the whole token, and needs no PIN.")]
pub(crate) struct Delete {
    #[command(flatten)]
    name: ObjectName,
    /// Delete only objects of this class
    #[arg(long = "type", value_name = "CLASS", value_parser = classes())]
    class: Option<String>,
    #[command(flatten)]
    confirmation: Confirmation,
    #[command(flatten)]
    login: UserLogin,
}

fn classes() -> PossibleValuesParser {
    PossibleValuesParser::new(CLASS_NAMES.map(|(_, name)| name))
}

impl Delete {
    pub(crate) fn run(self) -> Result<()> {
        let mut wanted = self.name.uri()?;
        if let Some(class) = &self.class {
            wanted.require(Part::Type, class.as_bytes().into())?;
        }
        let has = |part| wanted.get(part).is_some();
        if has(Part::Object) || has(Part::Id) {
            self.delete_objects(wanted)
        } else if !wanted.names_object()
            && [Part::Token, Part::Serial, Part::SlotId].into_iter().any(has)
        {
            self.delete_token(&wanted)
        } else {
            Err(failure!(Usage, "nothing is named for deletion")
                .advise("Name objects with --label or --id, or a whole token with --token alone."))
        }
    }

    fn delete_objects(&self, wanted: Uri) -> Result<()> {
        let mut session = TokenSession::open_for_writing(wanted, &self.login, None)?;
        session.log_in()?;
        let found = session.find(session.template())?;
        if found.is_empty() {
            return Err(session.not_found("object"));
        }
        let (table, count) = (session.describe(&found).text(), counted(found.len(), "object"));
        self.confirmation.require(format_args!("{table}\nDelete {count} for good?"))?;
        let handles = |found: &[Found]| Vec::from_iter(found.iter().map(|found| found.handle));
        // The answer may have been long in coming.
        session.transact(|| {
            let destroy = handles(&session.find(session.template())?);
            if destroy != handles(&found) {
                return Err(failure!(
                    Refused,
                    "the objects have changed meanwhile, so nothing was deleted"
                ));
            }
            Ok(Changes { destroy, ..Changes::default() })
        })?;
        report::say(format_args!("Deleted {count} from {}", session.chosen.summary.name()))?;
        // Whoever names a class means to keep the rest.
        if session.wanted.class().is_none() {
            note_remaining_keys(&session, &found);
        }
        Ok(())
    }

    fn delete_token(&self, wanted: &Uri) -> Result<()> {
        backend::require_store("deleting a token")?;
        let setup = Setup::load()?;
        let entries = setup.entries()?;
        let entry = choose(&entries, wanted, setup.catalog.location())?;
        let (name, incarnation) = (entry.name(), setup.catalog.incarnation(entry.slot));
        let token = setup.token(entry.slot).ok();
        let id = token.as_ref().map(|token| token.identity().id);
        if id != entry.identity.as_ref().ok().and_then(|identity| identity.id) {
            return Err(failure!(Refused, "{name} has just been replaced, so nothing was deleted"));
        }
        // The store checks this as it deletes: the answer may be long in coming.
        let incarnation = token.as_deref().map(Token::incarnation).or(incarnation);
        token.map_or(Ok(()), |token| token.check_writable())?;
        self.confirmation.require(format_args!("Delete {name} and all of its keys for good?"))?;
        let event = match &entry.identity {
            Ok(it) => setup.event(None, "jeton delete").on(it.label(), &it.serial),
            Err(_) => setup.event(None, "jeton delete").on(name.as_bytes(), b""),
        };
        event.around(|| Ok(setup.catalog.delete(entry.slot, incarnation)?))?;
        if setup.token(entry.slot).is_ok_and(|token| token.is_unconverted()) {
            report::note(
                "SoftHSM's original remains, and is listed again. `softhsm2-util --delete-token` \
                 removes it.",
            );
        }
        report::say(format_args!("Deleted {name}"))
    }
}

/// Java's keytool labels only the certificate, so deleting by label leaves its key.
fn note_remaining_keys(session: &TokenSession, deleted: &[Found]) {
    let ids = deleted.iter().filter_map(|found| found.object.bytes(CKA_ID));
    for id in BTreeSet::from_iter(ids.filter(|id| !id.is_empty())) {
        // The deletion is done, so a failed search must not make the command fail.
        let remaining = session.find(Attributes::default().with(CKA_ID, id)).unwrap_or_default();
        for Found { object, .. } in remaining.iter().filter(|it| it.object.key_type().is_some()) {
            let key = Description::new(&session.chosen.summary, object);
            let name = if key.label.0.is_empty() {
                format!("{} without a label", key.class)
            } else {
                key.name()
            };
            // The whole URI, since `--id` would also take what else has that ID.
            let uri = key.uri.to_string().replace('\'', "%27");
            report::note(format_args!(
                "The {name} has the same ID, {}, and remains. To delete it:\n  jeton delete --label '{uri}'",
                key.id
            ));
        }
    }
}
