//! Slots, tokens and their PINs.

use cryptoki_sys::*;

use super::barrier::scrubbed;
use super::{MODULE, buffer, memory};
use crate::error::{Error, Fault, Result};
use crate::session::about::{release, slot_description};
use crate::session::{Library, Occupant, Slot};
use crate::token::{Make, PinStatus, Who, padded};
use crate::{limits, store};

entry_points! {
    fn C_GetSlotList(_token_present: CK_BBOOL, list: *mut CK_SLOT_ID, count: *mut CK_ULONG) {
        // A slot is listed only while it has a token.
        let ids = MODULE.library()?.slot_ids(list.is_null())?;
        buffer::write_list(list, count, &ids.into_iter().map(CK_SLOT_ID::from).collect::<Vec<_>>())
    }

    fn C_GetSlotInfo(slot: CK_SLOT_ID, info: *mut CK_SLOT_INFO) {
        let present = if has_token(slot)? { CKF_TOKEN_PRESENT } else { 0 };
        memory::cell(info, "pInfo")?.set(CK_SLOT_INFO {
            slotDescription: padded(slot_description(slot).as_bytes()),
            manufacturerID: Make::JETON.manufacturer,
            flags: present | CKF_REMOVABLE_DEVICE,
            hardwareVersion: release(),
            firmwareVersion: release(),
        });
        Ok(())
    }

    fn C_GetTokenInfo(slot: CK_SLOT_ID, info: *mut CK_TOKEN_INFO) {
        let (library, occupant) = (MODULE.library()?, MODULE.occupant(slot, true)?);
        library.note_shown(slot, &occupant);
        let blank = blank_token_info(&library);
        let filled = match occupant {
            Occupant::Token(slot) => token_info(&slot, blank),
            Occupant::Blank => blank,
            Occupant::None => return Err(empty(slot)),
        };
        memory::cell(info, "pInfo")?.set(filled);
        Ok(())
    }

    fn C_WaitForSlotEvent(flags: CK_FLAGS, slot: *mut CK_SLOT_ID, reserved: CK_VOID_PTR) {
        ensure!(reserved.is_null(), CKR_ARGUMENTS_BAD, "pReserved is not NULL");
        let slot = memory::cell(slot, "pSlot")?;
        MODULE.wait_for_event(flags & CKF_DONT_BLOCK == 0).map(|id| slot.set(id.into()))
    }

    fn C_GetMechanismList(slot: CK_SLOT_ID, list: *mut CK_MECHANISM_TYPE, count: *mut CK_ULONG) {
        has_token(slot)?.then_some(()).ok_or_else(|| empty(slot))?;
        buffer::write_list(list, count, &MODULE.library()?.mechanisms.ids())
    }

    fn C_GetMechanismInfo(slot: CK_SLOT_ID, id: CK_MECHANISM_TYPE, info: *mut CK_MECHANISM_INFO) {
        // Applications ask about every mechanism in turn, so the store is not asked each time.
        if matches!(MODULE.occupant(slot, false)?, Occupant::None) {
            return Err(empty(slot));
        }
        let info = memory::cell(info, "pInfo")?;
        let mechanism = MODULE.library()?.mechanisms.find(id, 0)?;
        let (least, most) = mechanism.key_sizes;
        info.set(CK_MECHANISM_INFO { ulMinKeySize: least, ulMaxKeySize: most, flags: mechanism.flags });
        Ok(())
    }

    fn C_InitToken(slot: CK_SLOT_ID, pin: *mut CK_UTF8CHAR, len: CK_ULONG, label: *mut CK_UTF8CHAR) {
        has_token(slot)?;
        // The standard pads a label with blanks, but some applications pass a C string.
        let (pin, label) = (memory::pin(pin, len)?, memory::text(label, 32, "the label")?);
        scrubbed(|| MODULE.init_token(slot, pin, label))
    }

    fn C_InitPIN(session: CK_SESSION_HANDLE, pin: *mut CK_UTF8CHAR, len: CK_ULONG) {
        drop(MODULE.session(session)?);
        scrubbed(|| MODULE.init_pin(session, memory::pin(pin, len)?))
    }

    fn C_SetPIN(
        session: CK_SESSION_HANDLE,
        old: *mut CK_UTF8CHAR,
        old_len: CK_ULONG,
        new: *mut CK_UTF8CHAR,
        new_len: CK_ULONG,
    ) {
        drop(MODULE.session(session)?);
        scrubbed(|| MODULE.set_pin(session, memory::pin(old, old_len)?, memory::pin(new, new_len)?))
    }
}

/// A token that cannot be read is present all the same.
fn has_token(slot: CK_SLOT_ID) -> Result<bool> {
    match MODULE.occupant(slot, true) {
        Ok(occupant) => Ok(!matches!(occupant, Occupant::None)),
        Err(error) => match error.fault() {
            Fault::Store(store::Error::Unrecognized(_)) => Ok(true),
            Fault::Store(_) if MODULE.library()?.has_seen(slot) => Ok(true),
            _ => Err(error),
        },
    }
}

fn empty(slot: CK_SLOT_ID) -> Error {
    refusal!(CKR_TOKEN_NOT_PRESENT, "slot {slot} is empty")
}

fn blank_token_info(library: &Library) -> CK_TOKEN_INFO {
    let asynchronous = if library.may_start_threads { CKF_ASYNC_SESSION_SUPPORTED } else { 0 };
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

fn token_info(slot: &Slot, blank: CK_TOKEN_INFO) -> CK_TOKEN_INFO {
    let (token, (sessions, read_write)) = (&slot.token, slot.sessions());
    let (identity, settings) = (token.identity(), token.settings());
    // A damaged credential keeps out only its holder, who learns the cause on logging in.
    let status = |who| token.pin_status(&who).unwrap_or(Some(PinStatus::default()));
    let (user, officer) = (status(Who::User), status(Who::Officer));
    let flags = [
        (true, CKF_TOKEN_INITIALIZED),
        (user.is_some(), CKF_USER_PIN_INITIALIZED),
        (token.is_write_protected(), CKF_WRITE_PROTECTED),
        (settings.pin_command.is_some(), CKF_PROTECTED_AUTHENTICATION_PATH),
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
        flags: flags.filter(|(holds, _)| *holds).fold(blank.flags, |all, (_, flag)| all | flag),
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
