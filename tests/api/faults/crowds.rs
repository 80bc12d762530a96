//! Many threads and processes on one token.

use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::*;

const THREADS: usize = 32;
const PROCESSES: usize = 16;
/// Each of a shared key's attributes has one writer. A number of eight digits fits them all.
const FIELDS: [CK_ATTRIBUTE_TYPE; 4] = [CKA_ID, CKA_LABEL, CKA_START_DATE, CKA_END_DATE];

fn in_threads(count: usize, work: impl Fn(usize) -> Rv + Sync) {
    let (start, work) = (&Barrier::new(count), &work);
    thread::scope(|scope| {
        for index in 0..count {
            scope.spawn(move || {
                start.wait();
                work(index).map_err(rv_name).unwrap();
            });
        }
    });
}

/// Each step calls [`pause`] once, and all go on together.
fn in_processes<O: Serialize + DeserializeOwned>(step: fn(usize) -> Rv<O>) -> Vec<Rv<O>> {
    let mut all = Vec::from_iter((0..PROCESSES).map(|index| spawn_with(index, step, with_pipes)));
    assert!(all.iter_mut().all(Process::hear));
    all.iter_mut().for_each(Process::resume);
    all.into_iter().map(Process::join).collect()
}

#[test]
fn threads_create_keys_while_others_read_them() {
    on_files().with_token(|token| {
        let (each, creators) = (rounds(6, 200), AtomicUsize::new(THREADS));
        in_threads(2 * THREADS, |index| {
            let session = token.slot.open_rw()?;
            if index < THREADS {
                let created = (index * each..(index + 1) * each).try_for_each(|number| {
                    session.create(&numbered_key(number))?;
                    use_key(session, number)
                });
                creators.fetch_sub(1, SeqCst);
                return created;
            }
            let mut random = fastrand::Rng::with_seed(index as u64);
            while creators.load(SeqCst) > 0 {
                let number = random.usize(..THREADS * each);
                for key in session.find(&labelled(&key_name(number)))? {
                    assert!(session.get_bool(key, CKA_SENSITIVE)?);
                    check_value(session, key, &key_value(number))?;
                }
                thread::sleep(std::time::Duration::from_millis(5));
            }
            Ok(())
        });
        assert_eq!(elsewhere((), |()| count_secret_keys(*Token::open()))?, THREADS * each);
        Ok(())
    });
}

#[test]
fn threads_log_in_and_out_under_one_another() {
    const RACES: &[CK_RV] = &[
        CKR_OK,
        CKR_USER_NOT_LOGGED_IN,
        CKR_USER_ALREADY_LOGGED_IN,
        CKR_KEY_HANDLE_INVALID,
        CKR_OPERATION_NOT_INITIALIZED,
    ];
    on_files().with_token(|token| {
        token.create(&numbered_key(0))?;
        let created = AtomicUsize::new(1);
        in_threads(THREADS, |index| {
            let mut random = fastrand::Rng::with_seed(index as u64);
            for _ in 0..rounds(25, 2000) {
                let session = token.slot.open_rw()?;
                let result = match random.usize(..8) {
                    0 => session.logout(),
                    1..=3 => session.login(CKU_USER, USER_PIN),
                    4 => session.create(&numbered_key(1)).map(|_| _ = created.fetch_add(1, SeqCst)),
                    _ => session.find(&labelled(&key_name(0))).and_then(|found| {
                        found.iter().try_for_each(|key| check_value(session, *key, &key_value(0)))
                    }),
                };
                result.fails_with_any(RACES);
                session.close()?;
            }
            Ok(())
        });
        assert_eq!(count_secret_keys(*token.reopen())?, created.into_inner());
        Ok(())
    });
}

fn shared_key(session: Session, writer: usize) -> Handle {
    session.find_one(&template![CKA_VALUE => key_value(writer / FIELDS.len())])
}

/// One of the 32 writers: it counts in its own attribute, and keeps one of each two new keys.
fn write_in_turn(session: Session, writer: usize, round: usize) -> Rv {
    let (key, field) = (shared_key(session, writer), FIELDS[writer % FIELDS.len()]);
    let counted = |round| format!("{round:08}").into_bytes();
    assert_eq!(session.get(key, field)?, counted(round), "an update was lost");
    session.set(key, &template![field => counted(round + 1)])?;
    let note = data_object(&format!("{writer} {round}")).allowing(&[CKA_TOKEN, CKA_PRIVATE]);
    session.create(&note)?;
    if round % 2 == 1 {
        session.destroy(session.find_one(&labelled(&format!("{writer} {}", round - 1))))?;
    }
    session.destroy(session.create(&note)?)?;
    check_value(session, key, &key_value(writer / FIELDS.len()))
}

#[test]
fn processes_and_their_threads_lose_no_update() {
    on_files().with_token(|token| {
        for number in 0..THREADS / FIELDS.len() {
            let zeros = FIELDS.map(|field| (field, "00000000".into()));
            token.create(&numbered_key(number).readable().and(&Template(zeros.into())))?;
        }
        let results = in_processes(|process| {
            pause();
            for round in 0..rounds(2, 200) {
                let token = Token::open();
                in_threads(THREADS / PROCESSES, |thread| {
                    write_in_turn(token.slot.open_rw()?, thread * PROCESSES + process, round)
                });
                token.logout()?;
                finalize()?;
            }
            Ok(())
        });
        assert_eq!(results, [Ok(()); PROCESSES]);
        for writer in 0..THREADS {
            let count = token.get(shared_key(*token, writer), FIELDS[writer % FIELDS.len()])?;
            assert_eq!(count, format!("{:08}", rounds(2, 200)).as_bytes());
        }
        let notes = token.find(&template![CKA_CLASS => CKO_DATA])?;
        assert_eq!(notes.len(), THREADS * rounds(2, 200) / 2);
        Ok(())
    });
}

#[test]
fn hundreds_of_writers_queue_and_none_fails() {
    on_files().with_token(|token| {
        let results = in_processes(|_| {
            let token = Token::open();
            pause();
            in_threads(THREADS, |_| store_keys(token.slot.open_rw()?, 0..rounds(2, 100)));
            Ok(())
        });
        assert_eq!(results, [Ok(()); PROCESSES]);
        assert_eq!(count_secret_keys(*token)?, PROCESSES * THREADS * rounds(2, 100));
        Ok(())
    });
}

/// Each process initialises slot 0, with PINs of its own or with the same as all others.
fn race_to_initialize<const SHARES_PIN: bool>(process: usize) -> Rv<Vec<(String, CK_RV)>> {
    initialize()?;
    let slot = Slot::blank();
    pause();
    let codes = std::sync::Mutex::new(Vec::new());
    // To a process that has made the token itself, a second call means to start it afresh.
    in_threads(if SHARES_PIN { 1 } else { THREADS / PROCESSES }, |thread| {
        let name = format!("racer {process}.{thread}");
        let code = slot.init_token(if SHARES_PIN { SO_PIN } else { name.as_bytes() }, &name).code();
        codes.lock().unwrap().push((name, code));
        Ok(())
    });
    finalize().map(|()| codes.into_inner().unwrap())
}

#[test]
fn a_race_to_initialise_a_slot_leaves_one_whole_token() {
    on_files().isolated(|| {
        for shares_pin in [false, true].repeat(rounds(1, 50)) {
            let race = [race_to_initialize::<false>, race_to_initialize::<true>];
            let results: Rv<Vec<_>> =
                in_processes(race[usize::from(shares_pin)]).into_iter().collect();
            let (winners, losers): (Vec<_>, Vec<_>) =
                results?.concat().into_iter().partition(|(_, code)| *code == CKR_OK);
            assert!(losers.iter().all(|(_, code)| *code == CKR_PIN_INCORRECT), "{losers:?}");
            assert_eq!(winners.len(), 1);

            initialize()?;
            assert_eq!(slots()?, [Slot(0), Slot(1)]);
            let label = unpad(&Slot(0).token_info()?.label).to_owned();
            assert!(winners.iter().any(|(name, _)| *name == label));
            Slot(0).open_rw()?.login(CKU_SO, if shares_pin { SO_PIN } else { label.as_bytes() })?;
            finalize()?;
            fs::remove_dir_all(token_folder()).unwrap();
        }
        Ok(())
    });
}

#[test]
fn racing_to_set_the_same_pin_fails_nobody() {
    on_files().with_token(|token| {
        in_threads(THREADS, |_| token.slot.open_rw()?.set_pin(USER_PIN, USER_PIN));
        token.reopen().logout()
    });
}

#[test]
fn of_racing_pin_changes_exactly_one_wins() {
    on_files().setting("user_pin_tries = 0").with_token(|token| {
        let results = in_processes(|process| {
            let token = Token::open();
            pause();
            token.set_pin(USER_PIN, format!("PIN {process}").as_bytes())
        });
        token.logout()?;
        for (process, result) in results.iter().enumerate() {
            result.fails_with_any(&[CKR_OK, CKR_PIN_INCORRECT]);
            let pin = format!("PIN {process}");
            assert_eq!(
                token.login(CKU_USER, pin.as_bytes()).and_then(|()| token.logout()),
                *result
            );
        }
        assert_eq!(results.iter().filter(|result| result.is_ok()).count(), 1);
        Ok(())
    });
}

#[test]
fn another_process_s_change_shows_at_the_next_call() {
    on_files().with_token(|token| {
        let key = token.create(&numbered_key(0))?;
        use_key(*token, 0)?;
        assert!(token.find(&labelled(&key_name(1)))?.is_empty());
        // An unfinished search holds nobody up.
        let searching = token.slot.open_ro()?;
        searching.find_init(&template![])?;
        searching.find_next(1)?;

        elsewhere((), |()| Token::open().create(&numbered_key(1)).map(drop))?;
        use_key(*token, 1)?;

        elsewhere((), |()| {
            let token = Token::open();
            token.set(token.find_one(&labelled(&key_name(0))), &template![CKA_SIGN => false])
        })?;
        token.sign_init(CKM_SHA256_HMAC, key).fails(CKR_KEY_FUNCTION_NOT_PERMITTED);

        elsewhere((), |()| {
            let token = Token::open();
            token.destroy(token.find_one(&labelled(&key_name(0))))
        })?;
        token.verify_init(CKM_SHA256_HMAC, key).fails(CKR_KEY_HANDLE_INVALID);

        token.logout()?;
        elsewhere((), |()| Token::open().set_pin(USER_PIN, b"another PIN"))?;
        token.login(CKU_USER, USER_PIN).fails(CKR_PIN_INCORRECT);
        token.login(CKU_USER, b"another PIN")?;

        let key = token.find_one(&labelled(&key_name(1)));
        token.sign_init(CKM_SHA256_HMAC, key)?;
        elsewhere((), |()| initialize().and_then(|()| Slot(0).init_token(SO_PIN, "anew")))?;
        token.sign_once(b"data").fails(CKR_SESSION_HANDLE_INVALID);
        assert_eq!(unpad(&token.slot.token_info()?.label), "anew");

        let session = token.slot.open_ro()?;
        succeed(&mut jeton(&["delete", "--token", "anew", "--yes"]));
        session.random(1).fails(CKR_SESSION_HANDLE_INVALID);
        token.slot.open_ro().fails_with_any(&[CKR_TOKEN_NOT_PRESENT, CKR_TOKEN_NOT_RECOGNIZED]);
        Ok(())
    });
}
