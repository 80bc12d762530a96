use std::thread;

use crate::support::*;

pub fn make_token_elsewhere(label: &str) -> Slot {
    let made = elsewhere(label.to_string(), |label| {
        initialize()?;
        Ok(Slot::provision(&label).0)
    });
    Slot(made.unwrap())
}

pub fn delete_token(label: &str) {
    succeed(&mut jeton(&["delete", "--token", label, "--yes"]));
}

#[test]
fn tokens_made_and_deleted_by_other_processes_are_events_once_each() {
    with_token(|token| {
        token.reopen();
        wait_for_slot_event(CKF_DONT_BLOCK).fails(CKR_NO_EVENT);
        let made = ["one", "two"].map(make_token_elsewhere);
        let mut events = [(); 2].map(|()| wait_for_slot_event(CKF_DONT_BLOCK).unwrap());
        events.sort_by_key(|slot| slot.0);
        assert_eq!(events, made);
        wait_for_slot_event(CKF_DONT_BLOCK).fails(CKR_NO_EVENT);
        assert_eq!(unpad(&made[1].token_info()?.label), "two");

        delete_token("one");
        assert_eq!(wait_for_slot_event(CKF_DONT_BLOCK)?, made[0]);
        wait_for_slot_event(CKF_DONT_BLOCK).fails(CKR_NO_EVENT);
        Ok(())
    });
}

#[test]
fn listing_the_slots_does_not_swallow_an_event() {
    isolated(|| {
        initialize()?;
        let made = make_token_elsewhere("new");
        slots()?;
        assert_eq!(wait_for_slot_event(CKF_DONT_BLOCK)?, made);
        Ok(())
    });
}

#[test]
fn a_blocked_wait_returns_at_an_event_and_holds_nobody_up() {
    with_token(|token| {
        let token = token.reopen();
        let waiter = thread::spawn(|| wait_for_slot_event(0));
        token.create(&data_object("no event").with(CKA_TOKEN, true))?;
        let made = make_token_elsewhere("new");
        assert_eq!(waiter.join().unwrap()?, made);
        Ok(())
    });
}

#[test]
fn finalize_releases_a_blocked_wait() {
    isolated(|| {
        initialize()?;
        let waiter = thread::spawn(|| wait_for_slot_event(0));
        // Either order gives the same answer; the pause makes the blocked one likely.
        thread::sleep(std::time::Duration::from_millis(100));
        assert!(!waiter.is_finished());
        finalize()?;
        waiter.join().unwrap().fails(CKR_CRYPTOKI_NOT_INITIALIZED);
        Ok(())
    });
}

#[test]
fn a_token_that_takes_another_s_place_between_two_looks_is_an_event() {
    with_token(|token| {
        for is_missed_first in [false, true] {
            delete_token(unpad(&token.slot.token_info()?.label));
            if is_missed_first {
                token.slot.info()?;
            }
            assert_eq!(make_token_elsewhere("next"), token.slot);
            assert_eq!(wait_for_slot_event(CKF_DONT_BLOCK)?, token.slot);
            wait_for_slot_event(CKF_DONT_BLOCK).fails(CKR_NO_EVENT);
        }
        token.slot.init_token(SO_PIN, "its own")?;
        wait_for_slot_event(CKF_DONT_BLOCK).fails(CKR_NO_EVENT);
        Ok(())
    });
}
