//! What is particular to a folder of SQLite files.

use std::collections::BTreeMap;
use std::fs::{self, Permissions};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use jeton::store::sqlite::Folder;
use jeton::store::{Catalog, Row, RowId, Term};

use crate::failure;
use crate::support::*;

fn contents(folder: &Path) -> BTreeMap<String, Vec<u8>> {
    let entries = folder.read_dir().unwrap().map(Result::unwrap);
    entries
        .map(|it| (it.file_name().into_string().unwrap(), fs::read(it.path()).unwrap()))
        .collect()
}

fn database(place: &Place) -> PathBuf {
    place.path().join("slot-0.db")
}

fn edit(place: &Place, sql: &str) {
    rusqlite::Connection::open(database(place)).unwrap().execute_batch(sql).unwrap();
}

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
}

/// A child that cannot write to the folder's files, even if the tests run as root.
fn reader_of(place: &Place) -> Command {
    set_mode(place.path().parent().unwrap(), 0o755);
    set_modes(place, 0o444);
    let mut child = place.child();
    if place.path().metadata().unwrap().uid() == 0 {
        child.uid(65534).gid(65534);
    }
    child
}

fn set_modes(place: &Place, mode: u32) {
    set_mode(&place.path(), mode | 0o111);
    place.path().read_dir().unwrap().for_each(|entry| set_mode(&entry.unwrap().path(), mode));
}

#[test]
fn listing_writes_nothing_and_skips_other_files() {
    let place = Place::folder();
    assert_eq!(place.catalog().slots().unwrap(), []);
    assert!(!place.path().exists());
    let place = place.with_token();
    for name in ["slot-01.db", "slot-+2.db", "slot-2147483648.db", "slot-3.db-new", "notes"] {
        fs::write(place.path().join(name), "").unwrap();
    }
    assert_eq!(place.catalog().slots().unwrap(), [slot(0)]);
    place.catalog().create(slot(3)).unwrap().commit().unwrap();
    drop(place.catalog().create(slot(4)).unwrap());
    delete(&*place.catalog(), slot(3)).unwrap();
    delete(&*place.catalog(), slot(0)).unwrap();
    assert_eq!(contents(&place.path()).len(), 4);
}

#[test]
fn every_file_has_the_configured_mode() {
    for (file_mode, folder_mode) in [(0o600, 0o700), (0o660, 0o2770), (0o640, 0o2750)] {
        let place = Place::folder();
        let folder = Folder::new(place.path().join("deeper"), file_mode);
        folder.create(slot(0)).unwrap().commit().unwrap();
        let store = folder.open(slot(0)).unwrap();
        add(&*store, &[]);
        let mode = |path: PathBuf| path.metadata().unwrap().mode() & 0o7777;
        let files = place.path().join("deeper").read_dir().unwrap();
        assert_eq!(Vec::from_iter(files.map(|file| mode(file.unwrap().path()))), [file_mode; 4]);
        assert_eq!([place.path(), place.path().join("deeper")].map(mode), [folder_mode; 2]);
    }
}

#[test]
fn disconnecting_closes_every_descriptor() {
    let place = Place::folder().with_token();
    let store = place.open();
    add(&*store, &[]);
    let is_open = || {
        let links = fs::read_dir("/proc/self/fd").unwrap().flatten();
        links.flat_map(|link| link.path().read_link()).any(|file| file.starts_with(place.path()))
    };
    assert!(is_open());
    store.disconnect();
    assert!(!is_open());
    assert_eq!(all_ids(&*store), [RowId(1)]);
}

#[test]
fn foreign_and_newer_files_are_refused_untouched() {
    let refusal = |spoil: &dyn Fn(&Place)| {
        let place = Place::folder().with_token();
        fs::remove_file(place.path().join("slot-0.db-lock")).unwrap();
        spoil(&place);
        let before = contents(&place.path());
        let message = failure!(place.catalog().open(slot(0)), Unrecognized);
        failure!(place.catalog().create(slot(0)), Exists);
        assert!(contents(&place.path()) == before);
        delete(&*place.catalog(), slot(0)).unwrap();
        assert!(contents(&place.path()).is_empty());
        message
    };
    let newer = refusal(&|place| edit(place, "PRAGMA user_version = 2"));
    assert!(newer.contains("slot-0.db has format 2"), "{newer}");
    for message in [
        refusal(&|place| edit(place, "PRAGMA application_id = 5")),
        refusal(&|place| fs::write(database(place), "").unwrap()),
        refusal(&|place| fs::write(database(place), [b'x'; 9000]).unwrap()),
    ] {
        assert!(message.ends_with("slot-0.db is not a token"), "{message}");
    }
}

#[test]
fn edits_by_hand_run_nothing_and_spoil_only_their_rows() {
    let place = Place::folder().with_token();
    let ids = [(); 2].map(|()| add(&*place.open(), &[Term(1)]));
    edit(
        &place,
        "CREATE TRIGGER t AFTER INSERT ON objects BEGIN DELETE FROM objects; END;
         UPDATE objects SET private = 'x', unique_id = 1.5, terms = x'01', body = 7 WHERE id = 1;
         INSERT INTO terms VALUES (1, 'x'); UPDATE head SET last_id = 0",
    );
    let store = place.open();
    assert_eq!(add(&*store, &[Term(1)]), RowId(3));
    assert_eq!(store.read().unwrap().search(&[Term(1)]).unwrap(), [RowId(1), RowId(2), RowId(3)]);
    let emptied =
        Row { id: RowId(1), private: true, unique_id: vec![], terms: vec![], body: vec![] };
    assert_eq!(store.read().unwrap().rows(&ids).unwrap(), [emptied, row(RowId(2), &[Term(1)])]);
    drop(store);

    edit(&place, "ALTER TABLE objects ADD COLUMN big AS (zeroblob(1e9 * (id > 3)))");
    assert!(failure!(place.catalog().open(slot(0)), Failed).contains("tables have been altered"));
}

#[test]
fn damage_gives_errors_that_name_the_file() {
    let place = Place::folder().with_token();
    change(&*place.open(), |it| {
        (0..150).try_for_each(|term| append(it, &[term, 7].map(Term)).map(drop))
    });
    let whole = contents(&place.path());
    let mut random = fastrand::Rng::with_seed(3);
    let mut failures = 0;
    for round in 0..150 {
        for (name, bytes) in &whole {
            let mut bytes = bytes.clone();
            for _ in 0..4 {
                let page = random.usize(..bytes.len() / 4096) * 4096;
                bytes[page + [random.usize(..120), 4095 - random.usize(..20)][round % 2]] ^=
                    1 << random.u8(..8);
            }
            bytes.truncate(if round % 5 == 0 { random.usize(..bytes.len()) } else { usize::MAX });
            fs::write(place.path().join(name), bytes).unwrap();
        }
        let used = place.catalog().open(slot(0)).and_then(|store| {
            let mut transaction = store.write()?;
            let ids = transaction.search(&[Term(7)])?;
            transaction.rows(&ids)?;
            ids.iter().try_for_each(|&id| transaction.remove(id))
        });
        if let Err(error) = used {
            assert!(error.to_string().contains("slot-0.db"), "{error}");
            failures += 1;
        }
    }
    assert!(failures > 30);
}

#[test]
fn removal_by_hand_is_noticed_and_leaves_the_slot_usable() {
    let place = Place::folder().with_token();
    let old = place.open();
    add(&*old, &[]);
    fs::remove_file(database(&place)).unwrap();
    failure!(old.check_present(), Gone);
    failure!(old.write(), Gone);
    let place = place.with_token();
    assert_eq!(all_ids(&*place.open()), []);
}

#[test]
fn a_commit_to_a_file_that_has_just_lost_its_name_is_not_acknowledged() {
    for suffix in ["", "-wal", "-shm", "-lock"] {
        let place = Place::folder().with_token();
        let store = place.open();
        let mut transaction = store.write().unwrap();
        append(&mut *transaction, &[]).unwrap();
        fs::remove_file(place.path().join(format!("slot-0.db{suffix}"))).unwrap();
        assert!(transaction.commit().is_err(), "{suffix}");
    }
}

#[test]
fn many_can_open_a_token_that_was_copied_in() {
    let place = Place::folder().with_token();
    for _ in 0..20 {
        fs::remove_file(place.path().join("slot-0.db-lock")).unwrap();
        std::thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| add_counted(&*place.open()).unwrap());
            }
        });
        assert_eq!(
            Vec::from_iter(contents(&place.path()).into_keys()),
            ["slot-0.db", "slot-0.db-lock"]
        );
    }
    assert_eq!(counted(&*place.open()).len(), 80);
}

#[test]
fn removed_rows_leave_no_bytes() {
    let place = Place::folder().with_token();
    let store = place.open();
    let mut random = fastrand::Rng::with_seed(4);
    let mut filled = |id: RowId, text: &str| {
        let repeats = if random.u8(..20) == 0 { 2000 } else { random.usize(1..80) };
        Row { body: text.repeat(repeats).into(), ..row(id, &[Term(id.0)]) }
    };
    let doomed =
        Vec::from_iter((1..=1500).filter(|id| id % 7 > 1).map(|id| RowId(id * 611 % 1501)));
    change(&*store, |it| (1..=1500).map(RowId).try_for_each(|id| it.insert(&filled(id, "SECRET"))));
    change(&*store, |it| doomed.iter().try_for_each(|&id| it.remove(id)));
    let rest = all_ids(&*store);
    change(&*store, |it| rest.iter().try_for_each(|&id| it.replace(&filled(id, "public"))));
    let holds = |text: &[u8]| {
        contents(&place.path()).values().any(|file| file.windows(6).any(|part| part == text))
    };
    drop(store);
    assert!(holds(b"public") && !holds(b"SECRET"));
}

#[test]
fn a_read_only_copy_has_the_last_commit() {
    if let Some(catalog) = parents_catalog() {
        let store = catalog.open(slot(0)).unwrap();
        assert!(store.is_read_only() && store.stamp().is_some());
        assert_eq!([counted(&*store), counted(&*store)], [[RowId(1), RowId(2)]; 2]);
        failure!(store.write(), ReadOnly);
        failure!(catalog.create(slot(1)), ReadOnly);
        failure!(delete(&*catalog, slot(0)), ReadOnly);
        return;
    }
    let source = Place::folder().with_token();
    let check_copy = |suffixes: &[&str]| {
        let copy = Place::folder();
        fs::create_dir(copy.path()).unwrap();
        let names = suffixes.iter().map(|suffix| source.path().join(format!("slot-0.db{suffix}")));
        assert!(Command::new("cp").args(names).arg(copy.path()).status().unwrap().success());
        let before = contents(&copy.path());
        assert!(reader_of(&copy).output().unwrap().status.success(), "{suffixes:?}");
        assert!(contents(&copy.path()) == before);
        set_modes(&copy, 0o600);
    };
    let store = source.open();
    // A reader of the earlier state keeps the commits in the log.
    let reader = store.read().and_then(|mut view| view.head().map(|_| view)).unwrap();
    assert_eq!([(); 2].map(|()| add_counted(&*store).unwrap()), [RowId(1), RowId(2)]);
    check_copy(&["", "-wal"]);
    check_copy(&["", "-wal", "-shm", "-lock"]);
    drop(reader);
    drop(store);
    check_copy(&[""]);
    check_copy(&["", "-lock"]);
}

#[test]
fn a_read_only_user_follows_a_writer() {
    if let Some(catalog) = parents_catalog() {
        let store = catalog.open(slot(0)).unwrap();
        let mut stamp = None;
        for line in std::io::stdin().lines() {
            assert_news(&*store, stamp);
            stamp = store.stamp();
            assert_eq!(counted(&*store).len().to_string(), line.unwrap());
            println!("seen");
        }
        return;
    }
    let place = Place::folder().with_token();
    let mut child = reader_of(&place).spawn().unwrap();
    let mut answers = BufReader::new(child.stdout.take().unwrap()).lines();
    let mut expect = |count: usize| {
        set_modes(&place, 0o444);
        writeln!(child.stdin.as_ref().unwrap(), "{count}").unwrap();
        assert!(answers.any(|line| line.unwrap() == "seen"));
        set_modes(&place, 0o644);
    };
    expect(0);
    add_counted(&*place.open()).unwrap();
    expect(1);
    let store = place.open();
    for count in 2..5 {
        add_counted(&*store).unwrap();
        expect(count);
    }
    assert!(child.wait().unwrap().success());
}

#[test]
fn lack_of_room_is_named_and_loses_nothing() {
    if let Some(catalog) = parents_catalog() {
        let store = catalog.open(slot(0)).unwrap();
        let mut ids = counted(&*store);
        let refused = (0..1000).try_for_each(|_| add_counted(&*store).map(|id| ids.push(id)));
        failure!(refused, Full);
        assert_eq!(counted(&*store), ids);
        failure!(
            catalog.create(slot(1)).and_then(|mut creation| {
                creation.put_record("large", &[0; 1 << 20])?;
                creation.commit()
            }),
            Full
        );
        return;
    }
    let place = Place::folder().with_token();
    // With no room at all, not even the log's index can be made.
    for blocks in [400, 0] {
        let mut shell = Command::new("sh");
        let script = format!("trap '' XFSZ; ulimit -f {blocks}; exec \"$0\" \"$@\"");
        shell.args(["-c", &script]).arg(std::env::current_exe().unwrap());
        let output = place.child_through(shell).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        let store = place.open();
        let id = add_counted(&*store).unwrap();
        assert!(id > RowId(1) && counted(&*store).contains(&id));
        assert_eq!(place.catalog().slots().unwrap(), [slot(0)]);
    }
}
