//! A full or failing disk, at each call in turn.

use std::ffi::c_int;

use super::history::{Change, State};
use super::shim::*;
use super::*;

/// The records and rows that recovery after a crash would find now.
fn content_on_disk() -> Vec<Vec<u8>> {
    if !database().exists() {
        return Vec::new();
    }
    let copy = tempfile::tempdir_in(sandbox()).unwrap();
    copy_tokens(copy.path());
    let connection = rusqlite::Connection::open(copy.path().join("slot-0.db")).unwrap();
    let setting = rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE;
    connection.set_db_config(setting, true).unwrap();
    let sql = "SELECT value FROM records UNION ALL SELECT body FROM objects";
    let mut query = connection.prepare(sql).unwrap();
    query.query_map([], |row| row.get(0)).unwrap().map(Result::unwrap).collect()
}

/// Makes the change with the fault, from opening the files to closing them if `is_cold`.
/// Returns whether it was made, or `None` if there were too few calls for the fault to strike.
fn attempt(state: &State, change: &Change, fault: Fault, is_cold: bool) -> Rv<Option<bool>> {
    let after = state.after(change);
    if !is_cold {
        assert_eq!(State::observe([state; 2])?, *state);
    }
    let on_disk = content_on_disk();
    let (result, seen) = fault.during(|| {
        let result = state.perform(change);
        if is_cold {
            finalize().and_then(|()| initialize()).unwrap();
        }
        result
    });
    let context = format!("{change:?} with {fault:?}, cold: {is_cold}, struck: {}", seen.struck);
    let has_reached_disk = content_on_disk() != on_disk;
    let found = State::observe([state, &after])?;
    if let Err(code) = result {
        let expected = match fault.error {
            libc::EIO => &[CKR_DEVICE_ERROR][..],
            // SQLite does not pass on why it could not make a file.
            _ if seen.struck == NAME => &[CKR_DEVICE_MEMORY, CKR_DEVICE_ERROR],
            _ => &[CKR_DEVICE_MEMORY],
        };
        assert!(seen.struck != 0 && expected.contains(&code), "{context}: {}", rv_name(code));
        // What was written but not synced cannot be taken back from a disk that refuses all.
        let is_in_doubt = fault.is_lasting && seen.struck == SYNC;
        assert!(is_in_doubt || !has_reached_disk, "{context}: a crash would revive it");
        assert!(found == *state || is_in_doubt && found == after, "{context}: {found:?}");
    } else {
        assert!(has_reached_disk && found == after, "{context}: {found:?}");
    }
    if found == *state {
        state.perform(change)?;
        assert_eq!(State::observe([&after; 2])?, after, "{context}, and then without");
    }
    finalize()?;
    initialize()?;
    assert_eq!(State::observe([&after; 2])?, after, "{context}, after closing");
    Ok((seen.struck != 0).then_some(result.is_ok()))
}

fn fail_each_write(error: c_int) -> Rv {
    let saved = sandbox().join("saved");
    let (mut state, mut refused, mut absorbed) = (State::default(), 0, 0);
    let mut random = fastrand::Rng::with_seed(error as u64);
    fs::create_dir(token_folder()).unwrap();
    for change in Change::tour() {
        copy_tokens(&saved);
        for (is_cold, is_lasting) in [(true, true), (true, false), (false, true), (false, false)] {
            let mut fault = Fault { kinds: WRITE | SYNC | NAME, nth: 0, error, is_lasting };
            loop {
                fault.nth += random.usize(1..=rounds(24, 1));
                fs::remove_dir_all(token_folder()).unwrap();
                succeed(Command::new("cp").arg("-r").arg(&saved).arg(token_folder()));
                initialize()?;
                let outcome = attempt(&state, &change, fault, is_cold)?;
                finalize()?;
                match outcome {
                    Some(true) => absorbed += 1,
                    Some(false) => refused += 1,
                    None => break,
                }
            }
        }
        state = state.after(&change);
    }
    println!("errno {error}: {refused} faults refused the change, and {absorbed} did it no harm");
    assert!(refused > 2 * Change::tour().len() && absorbed > 0);
    Ok(())
}

#[test]
fn a_full_disk_at_each_write_and_sync_changes_nothing() {
    under_shim(|()| fail_each_write(libc::ENOSPC));
}

#[test]
fn an_io_error_at_each_write_and_sync_changes_nothing() {
    under_shim(|()| fail_each_write(libc::EIO));
}

#[test]
fn a_change_is_synced_before_it_is_acknowledged_and_a_failed_sync_undoes_it() {
    under_shim(|()| {
        initialize()?;
        let mut state = State::default();
        for change in Change::tour() {
            let before = content_on_disk();
            for nth in 1.. {
                let fault = Fault { kinds: SYNC, nth, error: libc::EIO, is_lasting: false };
                let (result, seen) = fault.during(|| state.perform(&change));
                if result.is_ok() {
                    assert!(nth > 1 && seen.unsynced_files == 0, "{change:?}");
                    break;
                }
                result.fails(CKR_DEVICE_ERROR);
                assert!(content_on_disk() == before, "a crash would revive {change:?}");
            }
            state = state.after(&change);
        }
        Ok(())
    });
}

#[test]
fn a_failed_read_is_an_error_and_never_a_missing_key() {
    under_shim(|()| {
        initialize()?;
        let token = Token::make(LABEL);
        (0..20).try_for_each(|number| token.create(&numbered_key(number)).map(drop))?;
        for nth in 1.. {
            finalize()?;
            initialize()?;
            let read_all = || {
                let session = token.slot.open_rw()?;
                let listed = session.login(CKU_USER, USER_PIN).and_then(|()| {
                    let profiles = session.find(&template![CKA_CLASS => CKO_PROFILE])?.len();
                    assert_eq!(session.find(&template![])?.len(), profiles + 20);
                    count_secret_keys(session)
                });
                session.close().and(listed)
            };
            let fault = Fault { kinds: READ, nth, error: libc::EIO, is_lasting: false };
            let (result, seen) = fault.during(read_all);
            assert!([Ok(20), Err(CKR_DEVICE_ERROR)].contains(&result), "{fault:?}: {result:?}");
            assert_eq!(read_all()?, 20);
            if seen.struck == 0 {
                assert!(nth > 5);
                break;
            }
        }
        Ok(())
    });
}

#[test]
fn a_full_disk_still_lets_the_user_log_in_and_sign() {
    under_shim(|()| {
        initialize()?;
        let token = Token::make(LABEL);
        token.create(&numbered_key(0))?;
        token.set_pin(b"a wrong PIN", USER_PIN).fails(CKR_PIN_INCORRECT);
        finalize()?;
        let full = Fault { kinds: WRITE, nth: 1, error: libc::ENOSPC, is_lasting: true };
        let (token, _) = full.during(|| {
            let token = Token::open();
            use_key(*token, 0).unwrap();
            token.create(&numbered_key(1)).fails(CKR_DEVICE_MEMORY);
            token
        });
        token.create(&numbered_key(1))?;
        use_key(*token, 1)
    });
}
