//! Descriptors and memory follow what is in use, not what there is.

use std::sync::Barrier;
use std::thread;

use super::*;

/// How far the resident set rises at its peak during `work`, and at its end, in MiB.
fn growth(work: impl FnOnce() -> Rv) -> Rv<(usize, usize)> {
    // This resets the peak.
    fs::write("/proc/self/clear_refs", "5").unwrap();
    let before = status("VmRSS");
    work()?;
    Ok([status("VmHWM"), status("VmRSS")].map(|after| after.saturating_sub(before) >> 10).into())
}

#[test]
fn hundreds_of_tokens_take_few_descriptors() {
    on_files().with_token(|token| {
        store_keys(*token, 0..1)?;
        finalize()?;
        let count = rounds(100, 400);
        for slot in 1..count {
            fs::copy(database(), token_folder().join(format!("slot-{slot}.db"))).unwrap();
        }
        initialize()?;
        with_limit(libc::RLIMIT_NOFILE, 48, || {
            let slots = &slots()?[..count];
            slots.iter().try_for_each(|slot| slot.token_info().map(drop))?;
            // As NSS does, with a lasting session on each.
            let tokens = Vec::from_iter(slots.iter().copied().map(Token::log_in));
            tokens.iter().try_for_each(|token| store_keys(**token, 1..2))?;
            tokens.iter().try_for_each(|token| use_key(**token, 0).and(use_key(**token, 1)))
        })
    });
}

#[test]
fn searching_and_reading_large_objects_keeps_few_of_them() {
    let search = |count: usize| {
        let token = Token::open();
        growth(|| {
            let found = token.find(&template![CKA_APPLICATION => "large"])?;
            assert_eq!(found.len(), count);
            found.into_iter().try_for_each(|object| token.size(object).map(drop))
        })
    };
    on_files().with_token(|token| {
        let large =
            data_object("").with(CKA_APPLICATION, "large").with(CKA_VALUE, vec![7; 4 << 20]);
        let (large, count) = (large.allowing(&[CKA_TOKEN, CKA_PRIVATE]), rounds(20, 100));
        (0..count).try_for_each(|_| token.create(&large).map(drop))?;
        let (peak, kept) = elsewhere(count, search)?;
        assert!(peak < 48 && kept < 32, "{peak} MiB at the peak, and {kept} kept");
        Ok(())
    });
}

#[test]
fn many_logins_at_once_stretch_few_pins_at_a_time() {
    on_files().setting("kdf_cost = \"default\"").with_token(|token| {
        token.logout()?;
        let start = Barrier::new(rounds(16, 64));
        let log_in = || {
            start.wait();
            token.login(CKU_USER, USER_PIN).fails_with_any(&[CKR_OK, CKR_USER_ALREADY_LOGGED_IN]);
        };
        let (peak, kept) = growth(|| {
            thread::scope(|scope| (0..rounds(16, 64)).for_each(|_| drop(scope.spawn(log_in))));
            Ok(())
        })?;
        assert!(peak < 110 && kept < 70, "{peak} MiB at the peak, and {kept} kept");
        Ok(())
    });
}
