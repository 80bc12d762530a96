//! Making a token under a label of its own, for `init` and for a manifest.

use crate::cli::failure::{Result, quoted};
use crate::cli::tokens::{Entry, Setup};
use crate::config::KdfCost;
use crate::store::SlotId;
use crate::token::admin::{self, NewToken};
use crate::token::{Identity, Make};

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
