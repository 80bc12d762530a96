#[path = "../api/support/postgres.rs"]
mod postgres;

use std::any::Any;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Duration;

use jeton::store::sqlite::Folder;
use jeton::store::{Catalog, Result, Row, RowId, SlotId, Store, Term, Transaction};

const PLACE: &str = "STORE_TEST_PLACE";

/// An empty catalogue that lasts as long as the test.
pub struct Place {
    address: String,
    _scratch: Box<dyn Any + Sync>,
}

impl Place {
    /// On the back end under test.
    #[allow(clippy::new_without_default)]
    pub fn new() -> Self {
        match postgres::Database::create() {
            Some(database) => Self { address: database.url(), _scratch: Box::new(database) },
            None => Self::folder(),
        }
    }

    #[allow(dead_code, reason = "only the tests that start servers use it")]
    pub fn at(url: String) -> Self {
        Self { address: url, _scratch: Box::new(()) }
    }

    pub fn folder() -> Self {
        let scratch = tempfile::tempdir().unwrap();
        let address = scratch.path().join("odd ?#%41 é").to_str().unwrap().into();
        Self { address, _scratch: Box::new(scratch) }
    }

    /// Puts an empty token in slot 0.
    pub fn with_token(self) -> Self {
        self.catalog().create(slot(0)).unwrap().commit().unwrap();
        self
    }

    pub fn path(&self) -> PathBuf {
        self.address.clone().into()
    }

    /// Each call gives a catalogue that shares nothing with the others, as a process has.
    pub fn catalog(&self) -> Box<dyn Catalog> {
        catalog_at(&self.address)
    }

    pub fn open(&self) -> Box<dyn Store> {
        self.catalog().open(slot(0)).unwrap()
    }

    /// Makes a command, which ends in this program, run the current test again as a child.
    pub fn child_through(&self, mut command: Command) -> Command {
        let test = std::thread::current().name().unwrap().to_owned();
        command.args(["--exact", &test, "--nocapture", "--quiet"]);
        command.env(PLACE, &self.address).stdin(Stdio::piped()).stdout(Stdio::piped());
        command
    }

    pub fn child(&self) -> Command {
        self.child_through(Command::new("/proc/self/exe"))
    }
}

/// The parent's catalogue, if this process is a [`Place::child`].
pub fn parents_catalog() -> Option<Box<dyn Catalog>> {
    std::env::var(PLACE).ok().map(|address| catalog_at(&address))
}

fn catalog_at(address: &str) -> Box<dyn Catalog> {
    #[cfg(feature = "postgres")]
    if !address.starts_with('/') {
        let mut settings = jeton::config::Config::default().postgres;
        settings.staleness = Duration::from_millis(100);
        // The machine may be busy with other tests.
        settings.timeout = Duration::from_secs(30);
        return Box::new(jeton::store::postgres::Database::new(address, &settings).unwrap());
    }
    assert!(address.starts_with('/'), "PostgreSQL needs the `postgres` feature");
    Box::new(Folder::new(address.into(), 0o600))
}

pub fn slot(number: u32) -> SlotId {
    SlotId::new(number.into()).unwrap()
}

pub fn delete(catalog: &dyn Catalog, slot: SlotId) -> Result<()> {
    catalog.delete(slot, catalog.incarnation(slot))
}

pub fn row(id: RowId, terms: &[Term]) -> Row {
    let (unique_id, body) = (id.0.to_be_bytes().into(), format!("body of {id};").repeat(9).into());
    Row { id, private: id.0 % 2 == 0, unique_id, terms: terms.into(), body }
}

pub fn change<T>(store: &dyn Store, work: impl FnOnce(&mut dyn Transaction) -> Result<T>) -> T {
    try_change(store, work).unwrap()
}

pub fn try_change<T>(
    store: &dyn Store,
    work: impl FnOnce(&mut dyn Transaction) -> Result<T>,
) -> Result<T> {
    let mut transaction = store.write()?;
    let result = work(&mut *transaction)?;
    transaction.commit().map(|()| result)
}

pub fn append(transaction: &mut dyn Transaction, terms: &[Term]) -> Result<RowId> {
    let id = transaction.next_id()?;
    transaction.insert(&row(id, terms)).map(|()| id)
}

pub fn add(store: &dyn Store, terms: &[Term]) -> RowId {
    change(store, |transaction| append(transaction, terms))
}

/// Adds a row and counts it in a record, which would show a lost update or half a transaction.
pub fn add_counted(store: &dyn Store) -> Result<RowId> {
    try_change(store, |transaction| {
        let count = transaction.records()?.first().map_or(0, |record| record.value.len());
        transaction.put_record("count", &vec![0; count + 1])?;
        append(transaction, &[Term(7)])
    })
}

/// The rows of [`add_counted`], once they are seen to agree with the count and the index.
pub fn counted(store: &dyn Store) -> Vec<RowId> {
    let mut view = store.read().unwrap();
    let ids = view.list(true).unwrap();
    assert_eq!(view.records().unwrap().first().map_or(0, |record| record.value.len()), ids.len());
    assert_eq!(view.search(&[Term(7)]).unwrap(), ids);
    ids
}

pub fn all_ids(store: &dyn Store) -> Vec<RowId> {
    store.read().unwrap().list(true).unwrap()
}

/// Fails unless the stamp leaves `old` at once or, on a store that lags, in the end.
pub fn assert_news(store: &dyn Store, old: Option<u64>) {
    for _ in 0..if store.lags() { 3000 } else { 1 } {
        if store.stamp().is_none_or(|stamp| Some(stamp) != old) {
            return;
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    panic!("the stamp stayed at {old:?}");
}

/// The message of an error of the given kind.
#[macro_export]
macro_rules! failure {
    ($result:expr, $kind:ident) => {
        match $result.map(drop) {
            Err(jeton::store::Error::$kind(message)) => message,
            other => panic!("expected {}, got {other:?}", stringify!($kind)),
        }
    };
}
