//! Making a token under a label of its own, for `init` and for a manifest.

use cryptoki_sys::{CKF_TOKEN_INITIALIZED, CKR_PIN_INCORRECT};

use crate::cli::entries::Entry;
use crate::cli::failure::{Failure, Result, quoted};
use crate::cli::served::{Served, needs_store};
use crate::cli::tokens::Setup;
use crate::config::KdfCost;
use crate::store::SlotId;
use crate::token::admin::{self, NewToken};
use crate::token::{Identity, Make, Who, padded};

/// The label as the token will have it, if it fits.
pub(crate) fn label(given: &[u8]) -> Result<&[u8]> {
    // A token pads its label with blanks, so none at the end can be told apart.
    let label = given.trim_ascii_end();
    Identity::new(label, None, Make::JETON)?;
    Ok(label)
}

pub(crate) fn require_free(entries: &[Entry], label: &[u8]) -> Result<()> {
    if entries.iter().all(|entry| entry.label() != Some(label)) {
        return Ok(());
    }
    Err(failure!(Refused, "there is a token {} already", quoted(label))
        .advise("Use that one, or choose another label."))
}

/// The slot in which a server would make a token with this label.
pub(crate) fn blank_slot(served: &Served, label: &[u8]) -> Result<SlotId> {
    let engine = served.engine();
    let is_blank =
        |id: &_| engine.token_info(*id).is_ok_and(|it| it.flags & CKF_TOKEN_INITIALIZED == 0);
    loop {
        require_free(&served.entries()?, label)?;
        // It may have this label, and does not tell.
        if !engine.ejected_slots(false)?.is_empty() {
            return Err(needs_store("`init` beside an ejected token", &served.config));
        }
        let slots = engine.slot_list(false)?;
        // This is the last look at the slot, and `init_token` erases no token that has come since.
        if let Some(blank) = slots.iter().copied().rfind(is_blank) {
            return Ok(SlotId::new(blank)?);
        }
        // Otherwise another client has just taken it.
        if engine.slot_list(true)? == slots {
            return Err(failure!(Refused, "the server offers this client no blank slot")
                .advise("Run `jeton --local init` on the server's host."));
        }
    }
}

/// In two steps, as in PKCS #11: the token, and then its user's PIN.
pub(crate) fn create_on_server(
    served: &Served,
    label: &[u8],
    pin: &[u8],
    so_pin: &[u8],
) -> Result<SlotId> {
    const MOST_TRIES: usize = 100;
    let (engine, mut tries) = (served.engine(), 0);
    let slot = loop {
        let slot = blank_slot(served, label)?;
        tries += 1;
        match engine.init_token(slot.into(), Some(so_pin), &padded::<32>(label)) {
            // The answer when another client has been quicker.
            Err(error) if error.is(CKR_PIN_INCORRECT) && tries < MOST_TRIES => {}
            made => break made.map(|()| slot)?,
        }
    };
    let set_pin = || -> Result<()> {
        let session = served.open_for_writing(slot)?;
        served.log_in(session, &Who::Officer, so_pin)?;
        Ok(engine.init_pin(session, Some(pin))?)
    };
    set_pin().map(|()| slot).map_err(|failure: Failure| {
        failure.advise("The token is made, but has no user PIN. Set one with `jeton pin reset`.")
    })
}

/// `cost` is by default the configuration's.
pub(crate) fn create(
    setup: &Setup,
    label: &[u8],
    pin: &[u8],
    so_pin: &[u8],
    cost: Option<KdfCost>,
) -> Result<SlotId> {
    let serial = Identity::random_serial()?;
    let event = setup.event(None, "jeton init").on(label, &serial);
    let token = NewToken {
        slot: None,
        label,
        serial: Some(serial),
        make: Make::of(&setup.config),
        so_pin,
        user_pin: Some(pin),
        cost: cost.unwrap_or(setup.config.kdf_cost),
        objects: &[],
    };
    Ok(setup.create_checked(
        |entries| require_free(entries, label),
        |veto| event.around(|| admin::create_unless(&*setup.catalog, &token, veto, &mut |_, _| {})),
    )??)
}
