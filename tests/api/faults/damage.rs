//! Files that were truncated, flipped, edited, swapped or written by a newer release.

use std::os::unix::fs::FileExt;

use rusqlite::Connection;

use super::*;

const KEYS: usize = 24;
const PAGE: usize = 4096;
const DAMAGE: &[CK_RV] = &[CKR_DEVICE_ERROR, CKR_TOKEN_NOT_RECOGNIZED];

/// Key `n` is in row `n + 1` of slot 0, and every fourth is public. Slot 1 has other keys.
#[track_caller]
fn with_closed_tokens(body: impl FnOnce() -> Rv) {
    on_files().with_token(|token| {
        for number in 0..KEYS {
            token.create(&numbered_key(number).with(CKA_PRIVATE, number % 4 != 3))?;
        }
        let spare = Token::make("spare");
        (KEYS..KEYS + 4).try_for_each(|number| spare.create(&numbered_key(number)).map(drop))?;
        finalize()?;
        body()
    });
}

fn is_usable(session: Session, number: usize) -> Rv<bool> {
    let found = session.find(&labelled(&key_name(number)))?;
    for &key in &found {
        check_value(session, key, &key_value(number))?;
        session.get(key, CKA_VALUE).fails(CKR_ATTRIBUTE_SENSITIVE);
        assert!(!session.get_bool(key, CKA_EXTRACTABLE)?);
        assert_eq!(session.get_bool(key, CKA_PRIVATE)?, number % 4 != 3);
    }
    Ok(!found.is_empty())
}

/// The keys that are lost. None is wrong, their loss is reported, and the file stays as it is.
fn survey() -> Rv<Vec<usize>> {
    let (before, logged) = (fs::read(database()).unwrap(), module_log().len());
    initialize()?;
    assert_eq!(slots()?, [Slot(0), Slot(1), Slot(2)]);
    assert_ne!(Slot(0).info()?.flags & CKF_TOKEN_PRESENT, 0);
    let session = Slot(0).open_rw().and_then(|it| it.login(CKU_USER, USER_PIN).map(|()| it));
    let is_lost = |number: &usize| {
        let is_usable = session.and_then(|session| is_usable(session, *number));
        if is_usable.is_err() && is_usable != Err(CKR_USER_PIN_NOT_INITIALIZED) {
            is_usable.fails_with_any(DAMAGE);
        }
        is_usable != Ok(true)
    };
    let lost = Vec::from_iter((0..KEYS).filter(is_lost));
    if let Ok(session) = session {
        session.find(&template![]).fails_with_any(&[CKR_OK, CKR_DEVICE_ERROR]);
    }
    if Slot(0).token_info().is_err() {
        Slot(0).init_token(SO_PIN, "anew").fails_with_any(DAMAGE);
    }
    use_key(*Token::log_in(Slot(1)), KEYS)?;
    finalize()?;

    if !lost.is_empty() && !module_log()[logged..].contains("slot-0.db") {
        let output = jeton(&["check", "--token", LABEL]).output().unwrap();
        let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(!output.status.success() && said.contains("slot-0.db"), "{lost:?} lost: {said}");
    }
    assert!(fs::read(database()).unwrap() == before, "the damaged file was overwritten");
    Ok(lost)
}

/// Surveys a spoiled token, and then puts the sound one back.
fn lost_by(spoil: impl FnOnce()) -> Rv<Vec<usize>> {
    let sound = files_in(&token_folder());
    spoil();
    let lost = survey();
    fs::remove_dir_all(token_folder()).unwrap();
    fs::create_dir(token_folder()).unwrap();
    sound.iter().for_each(|(path, bytes)| fs::write(path, bytes).unwrap());
    lost
}

fn edit(sql: &str) {
    let connection = Connection::open(database()).unwrap();
    let spare = token_folder().join("slot-1.db");
    connection.execute("ATTACH ? AS spare", [spare.to_str()]).unwrap();
    connection.execute_batch(sql).unwrap();
}

pub fn stored(sql: &str) -> Vec<u8> {
    Connection::open(database()).unwrap().query_row(sql, [], |row| row.get(0)).unwrap()
}

fn overwrite(path: &Path, at: usize, bytes: &[u8]) {
    fs::File::options().write(true).open(path).unwrap().write_all_at(bytes, at as u64).unwrap();
}

fn all_keys() -> Vec<usize> {
    (0..KEYS).collect()
}

#[test]
fn a_flipped_bit_gives_no_wrong_key_and_is_reported() {
    with_closed_tokens(|| {
        let (sound, mut random) = (fs::read(database()).unwrap(), fastrand::Rng::with_seed(9));
        let used = Vec::from_iter((0..sound.len()).filter(|at| sound[*at] != 0));
        let mut outcomes = BTreeMap::new();
        for round in 0..rounds(40, 3000) {
            // A page's structure is in its first bytes, which few random flips would hit.
            let at = used[random.usize(..used.len())];
            let at = if round % 2 == 0 { at } else { at / PAGE * PAGE + random.usize(..32) };
            let flipped = sound[at] ^ (1 << random.u8(..8));
            let lost = lost_by(|| overwrite(&database(), at, &[flipped]))?.len();
            *outcomes.entry(lost).or_insert(0) += 1;
        }
        println!("flips by the number of keys lost, of {KEYS}: {outcomes:?}");
        assert!(outcomes.len() > 1);
        Ok(())
    });
}

#[test]
fn a_truncated_file_spoils_only_its_own_slot() {
    with_closed_tokens(|| {
        let sound = fs::read(database()).unwrap();
        let ends = (0..sound.len()).step_by(rounds(2 * PAGE, 256)).chain([50, sound.len() - 1]);
        for end in ends {
            let lost = lost_by(|| fs::write(database(), &sound[..end]).unwrap())?;
            assert!(!lost.is_empty() || end > sound.len() - PAGE, "cut at {end}");
        }
        Ok(())
    });
}

#[test]
fn a_ruined_page_hides_only_the_objects_on_it() {
    with_closed_tokens(|| {
        let body = stored("SELECT body FROM objects WHERE id = 12");
        let sound = fs::read(database()).unwrap();
        let page = sound.chunks(PAGE).position(|page| contains(page, &body)).unwrap();
        overwrite(&database(), page * PAGE, &[0; PAGE]);
        let lost = survey()?;
        assert!(lost.contains(&11) && lost.len() < KEYS / 2, "{lost:?}");

        let token = Token::open();
        assert_eq!(count_secret_keys(*token)?, KEYS - lost.len());
        assert_eq!(token.find(&template![CKA_SIGN => true])?.len(), KEYS - lost.len());
        Ok(())
    });
}

#[test]
fn edited_and_swapped_rows_are_refused_one_by_one() {
    with_closed_tokens(|| {
        let swap = |column: &str| {
            format!(
                "CREATE TEMP TABLE old AS SELECT * FROM objects;
                 UPDATE objects SET ({column}) = (SELECT {column} FROM old WHERE id = 3 - objects.id)
                 WHERE id <= 2"
            )
        };
        let loosen = |type_: CK_ATTRIBUTE_TYPE, from: u8| {
            let [from, to] = [from, 1 - from].map(|flag| format!("{type_:08X}01{flag:02}"));
            format!("UPDATE objects SET body = unhex(replace(hex(body), '{from}', '{to}'))")
        };
        let public = Vec::from_iter((3..KEYS).step_by(4));
        for (sql, lost) in [
            (swap("body"), vec![0, 1]),
            (swap("unique_id, terms, body"), vec![0, 1]),
            ("UPDATE objects SET private = 1 - private WHERE id IN (1, 4)".into(), vec![0, 3]),
            ("UPDATE objects SET body = substr(body, 1, 20) WHERE id IN (1, 4)".into(), vec![0, 3]),
            ("UPDATE objects SET body = 7, unique_id = 'x' WHERE id = 2".into(), vec![1]),
            ("UPDATE objects SET id = -id WHERE id IN (1, 4)".into(), vec![0, 3]),
            ("REPLACE INTO objects SELECT * FROM spare.objects WHERE id = 2".into(), vec![1]),
            ("DELETE FROM objects WHERE id = 5".into(), vec![4]),
            ("UPDATE terms SET id = 100 + id WHERE id = 1".into(), vec![0]),
            ("UPDATE OR IGNORE terms SET id = 3 - id WHERE id <= 2".into(), vec![0, 1]),
            (loosen(CKA_SENSITIVE, 1), public.clone()),
            (loosen(CKA_EXTRACTABLE, 0), public),
            (
                "REPLACE INTO records SELECT 'user', value FROM records WHERE name = 'so'".into(),
                all_keys(),
            ),
            ("UPDATE records SET name = 'usher' WHERE name = 'user'".into(), all_keys()),
            ("UPDATE records SET value = '' WHERE name = 'so'".into(), vec![]),
            ("DELETE FROM records WHERE name = 'token'".into(), all_keys()),
            ("DELETE FROM head".into(), all_keys()),
            ("DROP TABLE terms".into(), all_keys()),
        ] {
            assert_eq!(lost_by(|| edit(&sql))?, lost, "{sql}");
        }

        let name = stored("SELECT unique_id FROM objects WHERE id = 2");
        assert!(
            module_log().contains(&format!("object {} (row 2)", str::from_utf8(&name).unwrap()))
        );

        edit("REPLACE INTO records SELECT * FROM spare.records WHERE name = 'user'");
        initialize()?;
        Slot(0).open_ro()?.login(CKU_USER, USER_PIN).fails(CKR_PIN_INCORRECT);
        Ok(())
    });
}

/// Changes the start of a record, and mends its checksum as `docs/format.md` defines it.
fn forge(name: &str, start: &[u8]) {
    let mut value = stored(&format!("SELECT value FROM records WHERE name = '{name}'"));
    value.truncate(value.len() - 16);
    value[..start.len()].copy_from_slice(start);
    let summed = [&(name.len() as u64).to_be_bytes(), name.as_bytes(), &value].concat();
    value.extend(&ring::digest::digest(&ring::digest::SHA256, &summed).as_ref()[..16]);
    edit(&format!("REPLACE INTO records VALUES ('{name}', x'{}')", hex::encode(value)));
}

#[test]
fn a_newer_format_or_an_absurd_cost_is_refused_by_name() {
    with_closed_tokens(|| {
        let cases: [(fn(), &str); 4] = [
            (|| edit("PRAGMA user_version = 2"), "slot-0.db has format 2"),
            (|| forge("token", &[3]), "newer format"),
            (|| forge("user", &[0xff; 4]), "Argon2 cost is outside the limits"),
            (|| forge("user", &[0, 0, 0, 64, 0x7f]), "Argon2 cost is outside the limits"),
        ];
        for (spoil, cause) in cases {
            let logged = module_log().len();
            assert_eq!(lost_by(spoil)?, all_keys());
            assert!(module_log()[logged..].contains(cause), "{cause}");
        }
        Ok(())
    });
}

#[test]
fn a_token_goes_with_its_file_to_any_slot() {
    with_closed_tokens(|| {
        let highest = Slot(i32::MAX as CK_SLOT_ID);
        let moved = token_folder().join(format!("slot-{}.db", highest.0));
        fs::rename(database(), moved).unwrap();
        fs::rename(token_folder().join("slot-1.db"), database()).unwrap();
        let token = Token::open();
        assert_eq!(slots()?, [Slot(0), highest, Slot(1)]);
        assert_eq!(token.slot, highest);
        use_key(*token, 0)?;
        use_key(*Token::log_in(Slot(0)), KEYS)
    });
}

#[test]
fn a_damaged_log_leaves_the_token_at_an_earlier_commit() {
    on_files().with_token(|token| {
        let token = token.reopen();
        let reader = keep_commits_in_log();
        (0..4).try_for_each(|number| token.create(&numbered_key(number)).map(drop))?;
        let crashed = sandbox().join("crashed");
        copy_tokens(&crashed);
        drop(reader);
        finalize()?;
        let (mut random, mut counts) = (fastrand::Rng::with_seed(10), Vec::new());
        for round in 0..rounds(18, 600) {
            for (path, mut bytes) in files_in(&crashed) {
                let (name, at) = (path.file_name().unwrap(), random.usize(..bytes.len()));
                match (name.to_str().unwrap(), round % 3) {
                    ("slot-0.db-wal", 0) | ("slot-0.db-shm", 1) => bytes.truncate(at),
                    ("slot-0.db-wal", 1) => bytes[at] ^= 1 << random.u8(..8),
                    ("slot-0.db-shm", _) => random.fill(&mut bytes[..at]),
                    _ => {}
                }
                fs::write(token_folder().join(name), bytes).unwrap();
            }
            let token = Token::open();
            let count = count_secret_keys(*token)?;
            (0..count).try_for_each(|number| use_key(*token, number))?;
            assert!(count == 4 || round % 3 != 2, "the log's index holds no data");
            counts.push(count);
            finalize()?;
        }
        assert!(counts.iter().any(|count| (1..4).contains(count)));
        Ok(())
    });
}

#[test]
fn the_lock_file_may_hold_anything_or_be_missing() {
    on_files().with_token(|token| {
        let (lock, mut token) = (token_file("-lock"), token);
        let mut count = 0;
        let mut follows_a_writer = |token: Token| {
            assert_eq!(count_secret_keys(*token)?, count);
            elsewhere(count, |number| Token::open().create(&numbered_key(number)).map(drop))?;
            token.create(&numbered_key(count + 1))?;
            count += 2;
            assert_eq!(count_secret_keys(*token)?, count);
            Rv::Ok(())
        };
        // A count that cannot rise, a lock that a live process seems to hold, and noise.
        let held = [&[0; PAGE - 16][..], &[0xff; 8], &[1, 0, 0, 0], &[0; 4]].concat();
        for content in [vec![], vec![7; 100], vec![0xff; PAGE], held, seeded_bytes(1, 3 * PAGE)] {
            overwrite(&lock, 0, &content);
            follows_a_writer(token)?;
            finalize()?;
            fs::write(&lock, content).unwrap();
            token = Token::open();
            follows_a_writer(token)?;
        }

        fs::remove_file(&lock).unwrap();
        token.slot.token_info()?;
        token.info().fails(CKR_SESSION_HANDLE_INVALID);
        follows_a_writer(Token::log_in(token.slot))?;

        finalize()?;
        fs::remove_file(&lock).and_then(|()| fs::create_dir(&lock)).unwrap();
        let token = Token::open();
        token.create(&numbered_key(0)).fails(CKR_DEVICE_ERROR);
        assert!(module_log().contains("slot-0.db-lock"));
        use_key(*token, 0)
    });
}

#[test]
fn a_destroyed_key_leaves_no_bytes_once_the_files_are_closed() {
    on_files().with_token(|token| {
        let mut random = fastrand::Rng::with_seed(11);
        let count = rounds(60, 3000);
        for number in 0..count {
            let value = seeded_bytes(number as u64, random.usize(32..[200, 6000][number % 3 / 2]));
            let template = template![CKA_VALUE => value, CKA_PRIVATE => number % 2 == 0];
            token.create(&numbered_key(number).and(&template))?;
        }
        finalize()?;
        // A sealed key is as good as a plain one to whoever learns the PIN later.
        let parts = |number: usize| {
            let body = stored(&format!("SELECT body FROM objects WHERE id = {}", number + 1));
            let plain = seeded_bytes(number as u64, 32);
            let parts = if number.is_multiple_of(2) { body } else { plain };
            Vec::from_iter(parts.as_chunks::<16>().0.iter().map(|part| (*part, number)))
        };
        let owners = std::collections::HashMap::<_, _>::from_iter((0..count).flat_map(parts));
        let keys_in_files = || {
            let files = files_in(&token_folder()).into_values().collect::<Vec<_>>().concat();
            let found = files.array_windows().filter_map(|window| owners.get(window).copied());
            std::collections::BTreeSet::from_iter(found)
        };
        assert_eq!(keys_in_files().len(), count);

        let mut doomed = Vec::from_iter(0..count);
        random.shuffle(&mut doomed);
        let kept = doomed.split_off(count * 2 / 3);
        // This process ends without `C_Finalize`, so the next must tidy up.
        elsewhere(doomed, |doomed| {
            let token = Token::open();
            doomed.into_iter().try_for_each(|number| {
                let key = token.find_one(&labelled(&key_name(number)));
                token.set(key, &template![CKA_ID => vec![1; number % 300]])?;
                token.destroy(key)
            })
        })?;
        Token::open();
        finalize()?;
        assert_eq!(keys_in_files(), kept.into_iter().collect());

        initialize()?;
        token.slot.init_token(SO_PIN, "anew")?;
        finalize()?;
        assert_eq!(keys_in_files(), [].into());
        Ok(())
    });
}
