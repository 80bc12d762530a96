//! Checks with `loom` that a reader never trusts a cache that lacks a finished writer's commit.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use loom::sync::Mutex;
use loom::sync::atomic::{AtomicU32, AtomicU64};

use super::protocol::Shared;
use crate::os::atomics::modelled::{Loom, check};

#[derive(Clone, Copy, PartialEq)]
enum Writer {
    Commits,
    DiesAfterCommitting,
    /// It only counts for a dead one.
    Settles,
}

struct Token {
    counter: Shared<Loom>,
    /// The byte lock. The kernel keeps it, so everybody sees its latest state.
    is_changing: Mutex<bool>,
    /// The database: how many commits it has.
    commits: AtomicU64,
    /// How many of them belong to writers that have returned or died.
    finished: AtomicU64,
}

impl Token {
    fn write(&self, writer: Writer) {
        if writer == Writer::Settles {
            return self.counter.end_change(0);
        }
        self.counter.begin_change(0, || *self.is_changing.lock().unwrap() = true);
        let commits = self.commits.load(Relaxed) + 1;
        self.commits.store(commits, Relaxed);
        if writer == Writer::Commits {
            self.counter.end_change(0);
        }
        *self.is_changing.lock().unwrap() = false;
        self.finished.store(commits, Release);
    }

    fn stamp(&self) -> Option<u64> {
        self.counter.read(|| *self.is_changing.lock().unwrap())
    }
}

/// A reader fills its cache and later uses it, while these writers take their turns.
fn check_reader_beside(writers: &'static [Writer]) {
    check(3, move || {
        let [count, commits, finished] = [0; 3].map(AtomicU64::new);
        let counter = Shared { count, flags: AtomicU32::new(0), unused: AtomicU32::new(0) };
        let token = Arc::new(Token { counter, is_changing: Mutex::new(false), commits, finished });
        let reader = token.clone();
        let reading = loom::thread::spawn(move || {
            let (stamp, cached) = (reader.stamp(), reader.commits.load(Relaxed));
            let finished = reader.finished.load(Acquire);
            if stamp.is_some() && reader.stamp() == stamp {
                assert!(cached >= finished, "commit {finished} was missed");
            }
        });
        writers.iter().for_each(|&writer| token.write(writer));
        reading.join().unwrap();
        assert_eq!(token.stamp().is_none(), writers.last() == Some(&Writer::DiesAfterCommitting));
    });
}

#[test]
fn no_commit_of_a_living_writer_is_missed() {
    check_reader_beside(&[Writer::Commits, Writer::Commits]);
}

#[test]
fn no_commit_of_a_dead_writer_is_missed() {
    check_reader_beside(&[Writer::DiesAfterCommitting, Writer::Settles]);
    check_reader_beside(&[Writer::DiesAfterCommitting, Writer::Commits]);
    check_reader_beside(&[Writer::DiesAfterCommitting, Writer::DiesAfterCommitting]);
}
