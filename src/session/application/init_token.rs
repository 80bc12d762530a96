//! `C_InitToken`, which must never erase a token that the application has not seen.

use cryptoki_sys::*;

use super::slots::{LastSeen, Occupant};
use super::{Application, login};
use crate::error::{Error, Fault, Result};
use crate::session::{Pin, Slot};
use crate::store::{self, Moves, SlotId};
use crate::token::admin::{self, NewToken};
use crate::token::{Identity, Make, Prompt, Who};

pub(crate) fn init_token(
    application: &Application,
    id: CK_SLOT_ID,
    so_pin: Pin,
    label: &[u8],
) -> Result<()> {
    // The C API's label ends at a NUL, and so would this one for many applications, but not for
    // the settings and rules that name tokens.
    ensure!(!label.contains(&0), CKR_ARGUMENTS_BAD, "a token's label has no NUL");
    let expected = application.slots()?.last_seen(id);
    let mut races_lost = 0;
    loop {
        let result = match application.occupant(id, true)? {
            Occupant::Token(slot) if !expected.covers(&slot) => Err(taken_meanwhile(id)),
            Occupant::Token(slot) => reinitialize(application, &slot, so_pin, label),
            Occupant::Blank => {
                create_token(application, Some(SlotId::new(id)?), so_pin, label).map(drop)
            }
            absent @ (Occupant::Ejected | Occupant::None) => Err(absent.absence(id)),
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

fn reinitialize(application: &Application, slot: &Slot, so_pin: Pin, label: &[u8]) -> Result<()> {
    let slots = application.slots()?;
    slot.check_pin_use(&Who::Officer)
        .and_then(|()| slots.check_may_make(label))
        .inspect_err(|error| slot.event("C_InitToken").report(Some(error)))?;
    ensure!(slot.sessions().0 == 0, CKR_SESSION_EXISTS, "the token has open sessions");
    let so_pin = login::ask(slot, &Who::Officer, "login", so_pin)?;
    let event =
        slot.event("C_InitToken").by(&Who::Officer).relabelling(Some(label.trim_ascii_end()));
    let make = Make::of(&slots.tokens().config);
    event.around(|| admin::reinitialize(slot.token(), &so_pin, label, make))?;
    // Noticed now, the change cannot pass for another process's later.
    drop(application.occupant(slot.id().into(), true));
    slots.note_created(slot.id(), LastSeen::of(slot), slot.moves());
    Ok(())
}

/// Without an `id`, in a slot of the token's own choice.
pub(crate) fn create_token(
    application: &Application,
    id: Option<SlotId>,
    so_pin: Pin,
    label: &[u8],
) -> Result<SlotId> {
    let slots = application.slots()?;
    slots
        .check_may_make(label)
        .inspect_err(|error| slots.event("C_InitToken").on(label, b"").report(Some(error)))?;
    let shown = String::from_utf8_lossy(label);
    let settings = slots.tokens().config.token(shown.trim_end_matches(' '));
    ensure!(
        !settings.write_protected,
        CKR_TOKEN_WRITE_PROTECTED,
        "the configuration write-protects a token with this label"
    );
    login::check_not_servers_pin(slots.peer(), so_pin)?;
    let prompt = Prompt::for_new_token(&settings, label.trim_ascii_end());
    let serial = Identity::random_serial()?;
    let token = NewToken {
        slot: id,
        label,
        serial: Some(serial),
        make: Make::of(&slots.tokens().config),
        so_pin: &prompt.ask("new", so_pin)?,
        user_pin: None,
        cost: slots.tokens().config.kdf_cost,
        objects: &[],
    };
    let event = slots.event("C_InitToken").on(label, &serial);
    let id = event.around(|| admin::create(&*slots.tokens().catalog, &token, &mut |_, _| {}))?;
    slots.note_created(id, LastSeen::Token { serial }, Moves::default());
    Ok(id)
}

/// The PIN is not tried: it was not meant for that token, and would count against its SO.
fn taken_meanwhile(id: CK_SLOT_ID) -> Error {
    refusal!(
        CKR_PIN_INCORRECT,
        "slot {id} has a new token since this application last looked, which is left as it is"
    )
}
