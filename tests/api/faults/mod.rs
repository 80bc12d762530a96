//! What `docs/reliability.md` promises. With `JETON_TEST_SOAK` set, each test takes its long form.

mod crowds;
mod damage;
mod disk;
mod every_use;
mod exits;
mod footprint;
mod forks;
mod history;
mod host;
mod kills;
mod limits;
mod long_runs;
mod meddling;
mod permissions;
mod residue;
mod shim;
mod small_stacks;
mod stack_wipes;
mod stalls;

use std::collections::BTreeMap;
use std::fs;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::support::*;

const ACKNOWLEDGE: u8 = 6;

fn is_soak() -> bool {
    std::env::var_os("JETON_TEST_SOAK").is_some()
}

fn rounds(quick: usize, long: usize) -> usize {
    if is_soak() { long } else { quick }
}

fn on_files() -> Setup {
    Setup::new().on_files()
}

fn database() -> PathBuf {
    token_file("")
}

fn token_file(suffix: &str) -> PathBuf {
    token_folder().join(format!("slot-0.db{suffix}"))
}

fn files_in(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

/// Commits stay in the log while this reader of an earlier state lasts.
fn keep_commits_in_log() -> rusqlite::Connection {
    let reader = rusqlite::Connection::open(database()).unwrap();
    reader.execute_batch("BEGIN").unwrap();
    reader.query_row("SELECT count(*) FROM head", [], |_| Ok(())).unwrap();
    reader
}

/// The token folder as a crash would leave it now.
fn copy_tokens(to: &Path) {
    succeed(Command::new("cp").arg("-rT").arg(token_folder()).arg(to));
}

fn labelled(label: &str) -> Template {
    template![CKA_LABEL => label]
}

fn key_name(number: usize) -> String {
    format!("key {number}")
}

fn key_value(number: usize) -> Vec<u8> {
    seeded_bytes(number as u64, 32)
}

/// A protected token key whose label and value follow from its number.
fn numbered_key(number: usize) -> Template {
    secret_key(CKK_GENERIC_SECRET, &key_value(number))
        .with(CKA_LABEL, key_name(number))
        .with(CKA_EXTRACTABLE, false)
        .allowing(&[CKA_TOKEN, CKA_PRIVATE, CKA_SENSITIVE])
}

/// Fails if the key cannot be used, and panics if it is another key.
#[track_caller]
fn check_value(session: Session, key: Handle, value: &[u8]) -> Rv {
    use ring::hmac::{HMAC_SHA256, Key, sign};
    let mac = session.sign(CKM_SHA256_HMAC, key, b"data")?;
    assert_eq!(mac, sign(&Key::new(HMAC_SHA256, value), b"data").as_ref(), "it is the wrong key");
    Ok(())
}

#[track_caller]
fn use_key(session: Session, number: usize) -> Rv {
    check_value(session, session.find_one(&labelled(&key_name(number))), &key_value(number))
}

/// Checks in another process that the token has these keys. It ends without `C_Finalize`.
#[track_caller]
fn found_elsewhere(numbers: impl IntoIterator<Item = usize>) -> Rv {
    elsewhere(Vec::from_iter(numbers), |numbers| {
        let token = Token::open();
        numbers.into_iter().try_for_each(|number| use_key(*token, number))
    })
}

fn store_keys(session: Session, numbers: std::ops::Range<usize>) -> Rv {
    numbers.into_iter().try_for_each(|number| session.create(&numbered_key(number)).map(drop))
}

fn count_secret_keys(session: Session) -> Rv<usize> {
    Ok(session.find(&template![CKA_CLASS => CKO_SECRET_KEY])?.len())
}

/// A figure of `/proc/self/status`; sizes are in KiB.
fn status(name: &str) -> usize {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
    line.unwrap().split_whitespace().next().unwrap().parse().unwrap()
}

/// Runs `cycle` until caches have filled, and then `count` times with nothing growing.
#[track_caller]
fn assert_flat(count: usize, mut cycle: impl FnMut() -> Rv) -> Rv {
    let mut usage_after = |count| {
        (0..count).try_for_each(|_| cycle())?;
        let descriptors = fs::read_dir("/proc/self/fd").unwrap().count();
        let mappings = fs::read_to_string("/proc/self/maps").unwrap().lines().count();
        Rv::Ok((descriptors, mappings, unsafe { libc::mallinfo2() }.uordblks, status("RssAnon")))
    };
    let (before, after) = (usage_after(count / 4)?, usage_after(count)?);
    println!("descriptors, mappings, heap and KiB resident: {before:?}, then {after:?}");
    assert!(after.0 == before.0 && after.1 <= before.1 + 2);
    assert!(after.2 <= before.2 + (64 << 10) && after.3 <= before.3 + 1024);
    Ok(())
}

/// Runs `work` with a soft resource limit in force.
fn with_limit<T>(resource: libc::__rlimit_resource_t, most: usize, work: impl FnOnce() -> T) -> T {
    let mut usual = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    assert_eq!(unsafe { libc::getrlimit(resource, &mut usual) }, 0);
    let lowered = libc::rlimit { rlim_cur: most as libc::rlim_t, ..usual };
    assert_eq!(unsafe { libc::setrlimit(resource, &lowered) }, 0);
    let value = work();
    assert_eq!(unsafe { libc::setrlimit(resource, &usual) }, 0);
    value
}

/// Lets a step and its parent wait for each other.
fn with_pipes(command: &mut Command) {
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
}

fn tell_parent() {
    let mut output = std::io::stdout();
    output.write_all(&[ACKNOWLEDGE]).and_then(|()| output.flush()).unwrap();
}

/// Tells the parent, and waits for [`Process::resume`].
fn pause() {
    tell_parent();
    std::io::stdin().read_exact(&mut [0]).unwrap();
}

impl<O> Process<O> {
    /// Waits for [`tell_parent`]; `false` if the process has ended.
    fn hear(&mut self) -> bool {
        let (output, mut byte) = (self.child.stdout.as_mut().unwrap(), [0]);
        while byte != [ACKNOWLEDGE] && output.read_exact(&mut byte).is_ok() {}
        byte == [ACKNOWLEDGE]
    }

    fn resume(&mut self) {
        self.child.stdin.as_mut().unwrap().write_all(&[ACKNOWLEDGE]).unwrap();
    }
}
