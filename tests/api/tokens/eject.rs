use std::thread;

use super::events::{delete_token, make_token_elsewhere};
use crate::support::*;

fn eject() {
    succeed(&mut jeton(&["eject", "--token", LABEL]));
}

fn insert() {
    succeed(&mut jeton(&["insert", "--token", LABEL]));
}

fn slots_with_tokens() -> Rv<Vec<Slot>> {
    let ids = output(|ids, count| unsafe { call!(C_GetSlotList(CK_TRUE, ids, count)) })?;
    Ok(ids.into_iter().map(Slot).collect())
}

fn is_present(slot: Slot) -> Rv<bool> {
    Ok(slot.info()?.flags & CKF_TOKEN_PRESENT != 0)
}

#[track_caller]
fn assert_one_event(slot: Slot) {
    assert_eq!(wait_for_slot_event(CKF_DONT_BLOCK).unwrap(), slot);
    wait_for_slot_event(CKF_DONT_BLOCK).fails(CKR_NO_EVENT);
}

#[test]
fn the_slot_stays_and_is_empty_even_for_a_later_application() {
    with_token(|token| {
        let (slot, all) = (token.slot, slots()?);
        eject();
        for _ in ["running", "later"] {
            slot.open_ro().fails(CKR_TOKEN_NOT_PRESENT);
            slot.token_info().fails(CKR_TOKEN_NOT_PRESENT);
            slot.mechanisms().fails(CKR_TOKEN_NOT_PRESENT);
            slot.mechanism_info(CKM_SHA256).fails(CKR_TOKEN_NOT_PRESENT);
            slot.init_token(SO_PIN, "over it").fails(CKR_TOKEN_NOT_PRESENT);
            assert_eq!(slot.info()?.flags, CKF_REMOVABLE_DEVICE);
            assert_eq!((slots()?, slots_with_tokens()?), (all.clone(), all[1..].into()));
            finalize()?;
            initialize()?;
        }
        wait_for_slot_event(CKF_DONT_BLOCK).fails(CKR_NO_EVENT);
        assert_ne!(make_token_elsewhere("another"), slot);
        insert();
        assert!(is_present(slot)?);
        assert_eq!(slots_with_tokens()?, slots()?);
        assert_eq!(unpad(&slot.token_info()?.label), LABEL);
        Ok(())
    });
}

#[test]
fn a_list_without_a_length_query_leaves_out_an_ejected_token() {
    with_token(|token| {
        let blank = slots()?[1];
        eject();
        let list =
            attempt(Some(8), |ids, count| unsafe { call!(C_GetSlotList(CK_TRUE, ids, count)) });
        assert_eq!(list.value, [blank.0]);
        assert!(!is_present(token.slot)?);
        Ok(())
    });
}

#[test]
fn each_session_hears_of_the_removal_once_and_only_token_objects_come_back() {
    with_token(|token| {
        let kept = data_object("kept").with(CKA_TOKEN, true).with(CKA_PRIVATE, true);
        token.create(&kept)?;
        token.create(&data_object("passing"))?;
        let (second, silent) = (token.slot.open_ro()?, token.slot.open_ro()?);
        token.digest_init(CKM_SHA256)?;
        eject();
        for session in [token.session, second] {
            session.random(1).fails(CKR_DEVICE_REMOVED);
            session.random(1).fails(CKR_SESSION_HANDLE_INVALID);
        }
        insert();
        for session in [token.session, second, silent] {
            session.info().fails(CKR_SESSION_HANDLE_INVALID);
        }
        let session = token.slot.open_ro()?;
        assert_eq!(session.state(), CKS_RO_PUBLIC_SESSION);
        session.login(CKU_USER, USER_PIN)?;
        let found = session.find_one(&template![CKA_CLASS => CKO_DATA]);
        assert_eq!(session.get(found, CKA_LABEL)?, b"kept");
        Ok(())
    });
}

#[test]
fn removal_and_insertion_are_one_event_each_whichever_call_notices() {
    with_token(|token| {
        let slot = token.slot;
        let looks: [fn(Slot); 3] = [|_| (), |slot| _ = slot.info(), |_| _ = slots()];
        for look in looks {
            let session = slot.open_ro()?;
            eject();
            look(slot);
            assert_one_event(slot);
            assert!(!is_present(slot)?);
            session.info().fails(CKR_DEVICE_REMOVED);
            eject();
            wait_for_slot_event(CKF_DONT_BLOCK).fails(CKR_NO_EVENT);
            insert();
            look(slot);
            assert_one_event(slot);
            assert!(is_present(slot)?);
        }
        Ok(())
    });
}

#[test]
fn a_blocked_wait_returns_at_each_move() {
    with_token(|token| {
        for (change, ends_present) in [(eject as fn(), false), (insert, true)] {
            let waiter = thread::spawn(|| wait_for_slot_event(0));
            change();
            assert_eq!(waiter.join().unwrap()?, token.slot);
            assert_eq!(is_present(token.slot)?, ends_present);
        }
        Ok(())
    });
}

#[test]
fn out_and_in_between_two_looks_ends_the_sessions_and_is_an_event() {
    with_token(|token| {
        eject();
        insert();
        token.info().fails(CKR_SESSION_HANDLE_INVALID);
        assert_one_event(token.slot);
        // Now for an application that has never opened the token.
        finalize()?;
        initialize()?;
        eject();
        insert();
        assert_one_event(token.slot);
        Ok(())
    });
}

#[test]
fn an_event_is_never_ahead_of_a_store_that_lags() {
    let lagging = "postgres.staleness = 600\npostgres.grace = 600";
    Setup::new().setting(lagging).with_token(|token| {
        eject();
        insert();
        assert_one_event(token.slot);
        token.info().fails(CKR_SESSION_HANDLE_INVALID);
        let token = Token::log_in(token.slot);
        token.create(&data_object("new").with(CKA_TOKEN, true))?;
        eject();
        assert_one_event(token.slot);
        assert!(!is_present(token.slot)?);
        token.info().fails(CKR_DEVICE_REMOVED);
        Ok(())
    });
}

#[test]
fn deleting_an_ejected_token_frees_its_slot() {
    with_token(|token| {
        eject();
        assert_one_event(token.slot);
        delete_token(LABEL);
        assert_one_event(token.slot);
        assert_eq!(make_token_elsewhere("next"), token.slot);
        assert!(is_present(token.slot)?);
        Ok(())
    });
}

#[test]
fn a_writer_loses_nothing_that_was_acknowledged() {
    with_token(|token| {
        let slot = token.slot;
        let mover =
            thread::spawn(|| (0..8).for_each(|_| [eject, insert].iter().for_each(|it| it())));
        let object = data_object("counted").with(CKA_TOKEN, true).with(CKA_PRIVATE, false);
        let (mut session, mut acknowledged) = (token.session, 0);
        while !mover.is_finished() {
            let result = session.create(&object);
            acknowledged += usize::from(result.is_ok());
            let expected = [CKR_OK, CKR_DEVICE_REMOVED, CKR_SESSION_HANDLE_INVALID];
            assert!(expected.contains(&result.code()), "{result:?}");
            if result.is_err() {
                session = slot.open_rw().unwrap_or(session);
            }
        }
        mover.join().unwrap();
        assert_eq!(slot.open_ro()?.find(&object)?.len(), acknowledged);
        Ok(())
    });
}
