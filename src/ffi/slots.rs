//! Slots, tokens and their PINs.

use cryptoki_sys::*;

use super::barrier::read;
use super::{buffer, engine, memory};
use crate::engine::SessionHandle;

entry_points! {
    fn C_GetSlotList(token_present: CK_BBOOL, list: *mut CK_SLOT_ID, count: *mut CK_ULONG) {
        let mut slots = engine().slot_list(list.is_null())?;
        if token_present != CK_FALSE {
            // Only a NULL buffer renews the set of slots, but every call asks what is in them.
            let ejected = engine().ejected_slots(!list.is_null())?;
            slots.retain(|slot| !ejected.contains(slot));
        }
        buffer::write_list(list, count, &slots)
    }

    fn C_GetSlotInfo(slot: CK_SLOT_ID, info: *mut CK_SLOT_INFO) {
        let filled = engine().slot_info(slot)?;
        memory::cell(info, "pInfo").map(|info| info.set(filled))
    }

    fn C_GetTokenInfo(slot: CK_SLOT_ID, info: *mut CK_TOKEN_INFO) {
        let filled = engine().token_info(slot)?;
        memory::cell(info, "pInfo").map(|info| info.set(filled))
    }

    fn C_GetMechanismList(slot: CK_SLOT_ID, list: *mut CK_MECHANISM_TYPE, count: *mut CK_ULONG) {
        buffer::write_list(list, count, &engine().mechanism_list(slot)?)
    }

    fn C_GetMechanismInfo(slot: CK_SLOT_ID, id: CK_MECHANISM_TYPE, info: *mut CK_MECHANISM_INFO) {
        // A bad slot outranks a bad pointer, which outranks a bad mechanism.
        let filled = match engine().mechanism_info(slot, id) {
            Err(error) if !error.is(CKR_MECHANISM_INVALID) => return Err(error),
            filled => filled,
        };
        memory::cell(info, "pInfo")?.set(filled?);
        Ok(())
    }

    fn C_InitToken(slot: CK_SLOT_ID, pin: *mut CK_UTF8CHAR, len: CK_ULONG, label: *mut CK_UTF8CHAR) {
        // A bad slot outranks a bad argument.
        engine().slot_info(slot)?;
        // The standard pads a label with blanks, but some applications pass a C string.
        let (pin, label) = (memory::pin(pin, len)?, memory::text(label, 32, "the label")?);
        engine().init_token(slot, pin, label)
    }

    fn C_InitPIN(session: SessionHandle, pin: *mut CK_UTF8CHAR, len: CK_ULONG) {
        engine().init_pin(session, read(session, || memory::pin(pin, len))?)
    }

    fn C_SetPIN(
        session: SessionHandle,
        old: *mut CK_UTF8CHAR,
        old_len: CK_ULONG,
        new: *mut CK_UTF8CHAR,
        new_len: CK_ULONG,
    ) {
        let old = read(session, || memory::pin(old, old_len))?;
        let new = read(session, || memory::pin(new, new_len))?;
        engine().set_pin(session, old, new)
    }
}

// With the application's mutex, a wait would hold up every call, `C_Finalize` too.
entry_points! { anytime:
    fn C_WaitForSlotEvent(flags: CK_FLAGS, slot: *mut CK_SLOT_ID, reserved: CK_VOID_PTR) {
        engine().check_initialized()?;
        ensure!(reserved.is_null(), CKR_ARGUMENTS_BAD, "pReserved is not NULL");
        let slot = memory::cell(slot, "pSlot")?;
        engine().wait_for_slot_event(flags & CKF_DONT_BLOCK == 0).map(|id| slot.set(id))
    }
}
