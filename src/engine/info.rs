//! What the library, its slots and its tokens say of themselves.

use cryptoki_sys::*;

use crate::error::{Error, Fault, Result};
use crate::session::{Application, Occupant, Slot, Slots};
use crate::token::{Make, PinStatus, Pins, Who, padded};
use crate::{limits, store};

pub(crate) const LIBRARY_DESCRIPTION: &str = "Jeton software token";

pub(crate) fn slot_description(slot: CK_SLOT_ID) -> String {
    format!("Jeton slot {slot}")
}

pub(crate) fn release() -> CK_VERSION {
    let number = |text: &str| text.parse().unwrap_or(u8::MAX);
    CK_VERSION {
        major: number(env!("CARGO_PKG_VERSION_MAJOR")),
        minor: number(env!("CARGO_PKG_VERSION_MINOR")),
    }
}

pub(crate) fn library_info() -> CK_INFO {
    CK_INFO {
        cryptokiVersion: CK_VERSION { major: 3, minor: 2 },
        manufacturerID: Make::JETON.manufacturer,
        flags: 0,
        libraryDescription: padded(LIBRARY_DESCRIPTION.as_bytes()),
        libraryVersion: release(),
    }
}

pub(super) fn slot_info(application: &Application, slot: CK_SLOT_ID) -> Result<CK_SLOT_INFO> {
    let present = if absence(application, slot)?.is_none() { CKF_TOKEN_PRESENT } else { 0 };
    Ok(CK_SLOT_INFO {
        slotDescription: padded(slot_description(slot).as_bytes()),
        manufacturerID: Make::JETON.manufacturer,
        flags: present | CKF_REMOVABLE_DEVICE,
        hardwareVersion: release(),
        firmwareVersion: release(),
    })
}

pub(super) fn token_info(application: &Application, slot: CK_SLOT_ID) -> Result<CK_TOKEN_INFO> {
    let (slots, occupant) = (application.slots()?, application.occupant(slot, true)?);
    slots.note_seen(slot, &occupant);
    let blank = blank_token_info(&slots);
    match occupant {
        Occupant::Token(slot) => Ok(filled_token_info(&slot, blank)),
        Occupant::Blank => Ok(blank),
        Occupant::Ejected | Occupant::None => Err(occupant.absence(slot)),
    }
}

pub(super) fn mechanism_list(
    application: &Application,
    slot: CK_SLOT_ID,
) -> Result<Vec<CK_MECHANISM_TYPE>> {
    if let Some(error) = absence(application, slot)? {
        return Err(error);
    }
    Ok(application.slots()?.mechanisms().ids())
}

pub(super) fn mechanism_info(
    application: &Application,
    slot: CK_SLOT_ID,
    id: CK_MECHANISM_TYPE,
) -> Result<CK_MECHANISM_INFO> {
    // Applications ask about every mechanism in turn, so the store is not asked each time.
    let occupant = application.occupant(slot, false)?;
    if !occupant.is_present() {
        return Err(occupant.absence(slot));
    }
    offered_mechanism(application, id)
}

pub(super) fn offered_mechanism(
    application: &Application,
    id: CK_MECHANISM_TYPE,
) -> Result<CK_MECHANISM_INFO> {
    let mechanism = application.slots()?.mechanisms().find(id, 0)?;
    let (least, most) = mechanism.key_sizes;
    Ok(CK_MECHANISM_INFO { ulMinKeySize: least, ulMaxKeySize: most, flags: mechanism.flags })
}

/// Why the slot has no token, if it has none. A token that cannot be read is present all the same.
fn absence(application: &Application, slot: CK_SLOT_ID) -> Result<Option<Error>> {
    match application.occupant(slot, true) {
        Ok(occupant) => Ok((!occupant.is_present()).then(|| occupant.absence(slot))),
        Err(error) => match error.fault() {
            Fault::Store(store::Error::Unrecognized(_)) => Ok(None),
            Fault::Store(_) if application.slots()?.has_listed(slot) => Ok(None),
            _ => Err(error),
        },
    }
}

pub(super) fn blank_token_info(slots: &Slots) -> CK_TOKEN_INFO {
    let asynchronous = if slots.may_start_threads() { CKF_ASYNC_SESSION_SUPPORTED } else { 0 };
    CK_TOKEN_INFO {
        label: padded(b""),
        manufacturerID: Make::JETON.manufacturer,
        model: Make::JETON.model,
        serialNumber: padded(b""),
        flags: CKF_RNG | CKF_LOGIN_REQUIRED | CKF_DUAL_CRYPTO_OPERATIONS | asynchronous,
        ulMaxSessionCount: CK_EFFECTIVELY_INFINITE,
        ulSessionCount: 0,
        ulMaxRwSessionCount: CK_EFFECTIVELY_INFINITE,
        ulRwSessionCount: 0,
        ulMaxPinLen: *limits::PIN_BYTES.end() as CK_ULONG,
        ulMinPinLen: *limits::PIN_BYTES.start() as CK_ULONG,
        ulTotalPublicMemory: CK_UNAVAILABLE_INFORMATION,
        ulFreePublicMemory: CK_UNAVAILABLE_INFORMATION,
        ulTotalPrivateMemory: CK_UNAVAILABLE_INFORMATION,
        ulFreePrivateMemory: CK_UNAVAILABLE_INFORMATION,
        hardwareVersion: release(),
        firmwareVersion: release(),
        utcTime: padded(b""),
    }
}

fn filled_token_info(slot: &Slot, blank: CK_TOKEN_INFO) -> CK_TOKEN_INFO {
    let (token, (sessions, read_write)) = (slot.token(), slot.sessions());
    let (identity, settings) = (token.identity(), token.settings());
    // A damaged credential keeps out only its holder, who learns the cause on logging in.
    let status = |who| Pins::of(token).status(&who).unwrap_or(Some(PinStatus::default()));
    let (user, officer) = (status(Who::User), status(Who::Officer));
    let is_automatic = slot.logs_in_automatically();
    let takes_null_pin = is_automatic || settings.pin_source.is_some() && slot.peer().is_none();
    let common = blank.flags & !CKF_LOGIN_REQUIRED;
    let flags = [
        (true, CKF_TOKEN_INITIALIZED),
        (user.is_some(), CKF_USER_PIN_INITIALIZED),
        (token.is_write_protected(), CKF_WRITE_PROTECTED),
        (!is_automatic, CKF_LOGIN_REQUIRED),
        (takes_null_pin, CKF_PROTECTED_AUTHENTICATION_PATH),
    ]
    .into_iter()
    .chain(pin_flags(user, [CKF_USER_PIN_COUNT_LOW, CKF_USER_PIN_FINAL_TRY, CKF_USER_PIN_LOCKED]))
    .chain(pin_flags(officer, [CKF_SO_PIN_COUNT_LOW, CKF_SO_PIN_FINAL_TRY, CKF_SO_PIN_LOCKED]));
    let limit = |most: Option<u64>| most.map_or(CK_EFFECTIVELY_INFINITE, |most| most as CK_ULONG);
    CK_TOKEN_INFO {
        label: identity.padded_label,
        manufacturerID: identity.make.manufacturer,
        model: identity.make.model,
        serialNumber: identity.serial,
        flags: flags.filter(|(holds, _)| *holds).fold(common, |all, (_, flag)| all | flag),
        ulMaxSessionCount: limit(settings.max_sessions),
        ulSessionCount: sessions as CK_ULONG,
        ulMaxRwSessionCount: limit(settings.max_rw_sessions),
        ulRwSessionCount: read_write as CK_ULONG,
        ..blank
    }
}

fn pin_flags(
    status: Option<PinStatus>,
    [low, last, locked]: [CK_FLAGS; 3],
) -> [(bool, CK_FLAGS); 3] {
    let PinStatus { failures, tries_left } = status.unwrap_or_default();
    [(failures > 0, low), (tries_left == Some(1), last), (tries_left == Some(0), locked)]
}
