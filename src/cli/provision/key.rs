//! Whether a token has a key of the manifest, and making it if not.

use cryptoki_sys::*;

use crate::cli::failure::Result;
use crate::cli::generation::Bar;
use crate::cli::importing::Content;
use crate::cli::manifest::{Key, Making};
use crate::cli::objects::{Description, Found, TokenSession, holds_secrets};
use crate::cli::{key_type, new_key};
use crate::object::Attributes;

/// Gives the objects that were there, and those that are new.
pub(super) fn make(
    session: &TokenSession,
    key: &Key,
    bar: &Bar,
) -> Result<(Vec<Found>, Vec<Found>)> {
    if let Some(present) = find(session, key)? {
        return Ok((present, Vec::new()));
    }
    let stored = match key.making() {
        Making::Generated(generation) => generation.store(session, bar).map(|new| (vec![], new)),
        Making::Imported(importing) => importing.store(session),
    };
    // Another process may have been quicker.
    stored.or_else(|failure| Ok((find(session, key)?.ok_or(failure)?, Vec::new())))
}

/// The key's objects, if the token has them all. It fails if the token contradicts the manifest.
pub(super) fn find(session: &TokenSession, key: &Key) -> Result<Option<Vec<Found>>> {
    let wanted = match key.making() {
        Making::Generated(generation) => generation.key_type.template()?,
        Making::Imported(importing) => match importing.content {
            Content::Secret(secret) => Attributes::clone(&*key_type::complete(secret)?),
            Content::Groups(_) => {
                let plan = importing.plan(session)?;
                for found in with_label(session, key)? {
                    check_id(session, key, &found)?;
                }
                plan.present.iter().try_for_each(|found| check_options(session, key, found))?;
                return Ok(plan.new.is_empty().then_some(plan.present));
            }
        },
    };
    // In this order, a key that appears meanwhile is not taken for another with its ID.
    let id_is_free = key.id.as_ref().map(|id| new_key::require_free(session, CKA_ID, id, None));
    let present = with_label(session, key)?;
    let Some(first) = present.first() else { return id_is_free.transpose().map(|_| None) };
    for found in &present {
        check_type(session, &wanted, found)?;
        check_id(session, key, found)?;
        check_options(session, key, found)?;
    }
    let is_usable = present.iter().any(|found| holds_secrets(found.object.class()));
    require(is_usable, session, first, "has no private key")?;
    Ok(Some(present))
}

fn with_label(session: &TokenSession, key: &Key) -> Result<Vec<Found>> {
    let Some(label) = key.label.as_deref() else { return Ok(Vec::new()) };
    let mut found = session.find(Attributes::default().with(CKA_LABEL, label))?;
    found.retain(|found| found.object.key_type().is_some());
    Ok(found)
}

fn check_type(session: &TokenSession, wanted: &Attributes, found: &Found) -> Result<()> {
    let (own, other) = (key_type::describe(wanted), key_type::describe(&found.object));
    require(own == other, session, found, &format!("is of type {other}, not {own}"))?;
    let sums = wanted.bytes(CKA_CHECK_VALUE).zip(found.object.bytes(CKA_CHECK_VALUE));
    let may_be_same = sums.is_none_or(|(own, other)| other.is_empty() || own == other);
    require(may_be_same, session, found, "is not the one in the file")
}

fn check_id(session: &TokenSession, key: &Key, found: &Found) -> Result<()> {
    let id = found.object.bytes(CKA_ID).unwrap_or_default();
    let is_same = key.id.as_ref().is_none_or(|own| own == id);
    require(is_same, session, found, &format!("has the ID '{}'", hex::encode(id)))
}

fn check_options(session: &TokenSession, key: &Key, found: &Found) -> Result<()> {
    let fits = found.object.key_type().is_none() || key.options.fit(&found.object);
    require(fits, session, found, "differs in its uses, or in whether it can be taken out")
}

fn require(agrees: bool, session: &TokenSession, found: &Found, difference: &str) -> Result<()> {
    if agrees {
        return Ok(());
    }
    let token = &session.chosen.summary;
    let key = Description::new(token, &found.object).name();
    Err(failure!(Refused, "the {key} on {} {difference}", token.name())
        .advise("Change the manifest, or remove that key with `jeton delete`."))
}
