//! Opening a token's database, without trusting what is in it.

use std::path::Path;
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags};

use super::failure::{At, describe};
use super::files::Files;
use super::lock::BUSY_LIMIT;
use crate::os::{self, sqlite};
use crate::store::format::{APPLICATION_ID, FORMAT};
use crate::store::{Error, Incarnation, Result};

/// How long emptying the log waits for readers of an earlier state.
const READERS_LIMIT: Duration = Duration::from_millis(20);

const SCHEMA: [&str; 6] = [
    "CREATE TABLE head (incarnation INTEGER NOT NULL, revision INTEGER NOT NULL, \
     last_id INTEGER NOT NULL, forgotten INTEGER NOT NULL)",
    "CREATE TABLE records (name TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID",
    "CREATE TABLE objects (id INTEGER PRIMARY KEY, private INTEGER NOT NULL, \
     unique_id BLOB NOT NULL, terms BLOB NOT NULL, body BLOB NOT NULL)",
    "CREATE INDEX public_objects ON objects (id) WHERE private = 0",
    "CREATE TABLE terms (term INTEGER, id INTEGER, PRIMARY KEY (term, id)) WITHOUT ROWID",
    "CREATE TABLE changes (revision INTEGER, id INTEGER, PRIMARY KEY (revision, id)) WITHOUT ROWID",
];

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Mode {
    ReadWrite,
    /// Under SQLite's locks, which needs the log and its index to exist.
    ReadOnly,
    /// The database file alone, without locks.
    Frozen,
    /// The database file and its log, without locks and with a private index of the log.
    FrozenWithLog,
}

impl Mode {
    pub(crate) fn frozen(files: &Files) -> Self {
        if files.has_log() { Self::FrozenWithLog } else { Self::Frozen }
    }

    pub(crate) fn takes_locks(self) -> bool {
        matches!(self, Self::ReadWrite | Self::ReadOnly)
    }
}

/// Closing the connection leaves the files as they are, unless [`tidy_on_close`] is called.
pub(crate) fn open(files: &Files, mode: Mode) -> Result<sqlite::Connection> {
    let path = &files.database;
    let opened = sqlite::Connection::new(|| {
        let connection = connect(path, mode).at(path)?;
        check_format(&connection, path)?;
        check_schema(&connection, path)?;
        if mode == Mode::ReadWrite {
            let settings = "PRAGMA synchronous = FULL; PRAGMA secure_delete = ON; \
                            PRAGMA journal_size_limit = 16777216; PRAGMA journal_mode = WAL";
            connection.execute_batch(settings).at(path)?;
        }
        Ok(connection)
    });
    if mode == Mode::ReadWrite && matches!(opened, Err(Error::Failed(_))) {
        // SQLite does not say which of the files it could not open.
        for file in [&files.log, &files.log_index].into_iter().filter(|file| os::exists(file)) {
            os::check_writable(file).map_err(|error| Error::Failed(describe(file, &error)))?;
        }
    }
    opened
}

/// If it is the last to close, the connection will empty the log and remove it with its index.
pub(crate) fn tidy_on_close(connection: &Connection) {
    let _ = connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false);
}

/// Moves the log's commits to the database, and returns whether that worked. If not, they are
/// still safe in the log.
pub(crate) fn empty_log(connection: &Connection) -> bool {
    let attempt = || connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0));
    let _ = connection.busy_timeout(READERS_LIMIT);
    // One that has failed halfway leaves a database that is not whole without its log.
    let was_blocked = attempt().or_else(|_| attempt()).unwrap_or(true);
    let _ = connection.busy_timeout(BUSY_LIMIT);
    !was_blocked
}

/// Without locks, and so exact only while writers are kept out.
pub(crate) fn incarnation(files: &Files) -> Option<Incarnation> {
    let connection = open(files, Mode::frozen(files)).ok()?;
    connection.query_row("SELECT incarnation FROM head", [], |row| row.get(0)).ok()
}

/// Refuses a foreign or newer file before anything is made beside it.
pub(crate) fn recognize(path: &Path) -> Result<()> {
    let connection = sqlite::Connection::new(|| connect(path, Mode::Frozen).at(path))?;
    match check_format(&connection, path) {
        // Without locks, a checkpoint under way can look like damage. `open` will tell.
        Err(Error::Failed(_) | Error::Damaged(_)) => Ok(()),
        verdict => verdict,
    }
}

/// Lays out an empty file that nobody else sees yet, and leaves the transaction open.
pub(crate) fn start_new(path: &Path) -> Result<sqlite::Connection> {
    let connection = sqlite::Connection::new(|| connect(path, Mode::ReadWrite).at(path))?;
    tidy_on_close(&connection);
    let sql = format!(
        "PRAGMA journal_mode = MEMORY; PRAGMA synchronous = OFF; PRAGMA secure_delete = ON;
         PRAGMA cache_size = -32768; BEGIN;
         PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT};
         {}; INSERT INTO head VALUES (0, 0, 0, 0)",
        SCHEMA.join(";")
    );
    connection.execute_batch(&sql).at(path).map(|()| connection)
}

/// Nothing here depends on how SQLite was compiled: a build from a registry or a git URL does not
/// get the flags in `.cargo/config.toml`.
fn connect(path: &Path, mode: Mode) -> rusqlite::Result<Connection> {
    let (access, options) = match mode {
        Mode::ReadWrite => (OpenFlags::SQLITE_OPEN_READ_WRITE, ""),
        Mode::ReadOnly => (OpenFlags::SQLITE_OPEN_READ_ONLY, "?readonly_shm=1"),
        Mode::Frozen => (OpenFlags::SQLITE_OPEN_READ_ONLY, "?immutable=1"),
        Mode::FrozenWithLog => (OpenFlags::SQLITE_OPEN_READ_ONLY, "?vfs=unix-none"),
    };
    let flags = access | OpenFlags::SQLITE_OPEN_URI | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(uri(path) + options, flags)?;
    // Checking a file runs the modules of any virtual tables that somebody has put into it.
    sqlite::drop_modules(&connection);
    for (setting, value) in [
        (DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true),
        (DbConfig::SQLITE_DBCONFIG_DEFENSIVE, true),
        (DbConfig::SQLITE_DBCONFIG_TRUSTED_SCHEMA, false),
        (DbConfig::SQLITE_DBCONFIG_ENABLE_TRIGGER, false),
        (DbConfig::SQLITE_DBCONFIG_ENABLE_VIEW, false),
        (DbConfig::SQLITE_DBCONFIG_ENABLE_FKEY, false),
        // Otherwise a build with STAT4 may plan a statement again for each bound value.
        (DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true),
    ] {
        connection.set_db_config(setting, value)?;
    }
    // Jeton's own writers queue on the lock file. This covers recovery and other programs.
    connection.busy_timeout(BUSY_LIMIT)?;
    connection.set_prepared_statement_cache_capacity(32);
    // A temporary file would carry rows out of the token's folder.
    connection.execute_batch("PRAGMA temp_store = MEMORY; PRAGMA cell_size_check = ON")?;
    if mode == Mode::FrozenWithLog {
        connection.execute_batch("PRAGMA locking_mode = EXCLUSIVE")?;
    }
    Ok(connection)
}

fn uri(path: &Path) -> String {
    let mut uri = String::from("file://");
    for &byte in path.as_os_str().as_encoded_bytes() {
        match byte {
            b'/' | b'-'..=b'9' | b'A'..=b'Z' | b'a'..=b'z' => uri.push(byte.into()),
            _ => uri += &format!("%{byte:02x}"),
        }
    }
    uri
}

fn check_format(connection: &Connection, path: &Path) -> Result<()> {
    let number = |sql| connection.query_row(sql, [], |row| row.get::<_, i64>(0)).at(path);
    match (number("PRAGMA application_id")?, number("PRAGMA user_version")?) {
        (APPLICATION_ID, FORMAT) => Ok(()),
        (APPLICATION_ID, format) => Err(Error::newer_format(path.display(), format)),
        _ => Err(Error::Unrecognized(format!("{} is not a token", path.display()))),
    }
}

/// An edited table could run expressions of the editor's choice at each query.
fn check_schema(connection: &Connection, path: &Path) -> Result<()> {
    let sql = "SELECT sql FROM sqlite_schema WHERE type <> 'trigger' \
               AND lower(tbl_name) IN ('head', 'records', 'objects', 'terms', 'changes')";
    let found: Vec<String> = connection
        .prepare(sql)
        .and_then(|mut query| query.query_map([], |row| row.get(0))?.collect())
        .at(path)?;
    if found.len() == SCHEMA.len() && SCHEMA.iter().all(|&part| found.iter().any(|sql| sql == part))
    {
        return Ok(());
    }
    Err(Error::Failed(format!("{} is damaged: its tables have been altered", path.display())))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_connection_depends_on_build_flags() {
        let folder = tempfile::tempdir().unwrap();
        let file = tempfile::NamedTempFile::new_in(&folder).unwrap();
        let creator = start_new(file.path()).unwrap();
        // This makes the log and its index, which a read-only connection needs.
        creator.execute_batch("COMMIT; PRAGMA journal_mode = WAL; DELETE FROM terms").unwrap();
        for mode in [Mode::ReadWrite, Mode::ReadOnly, Mode::Frozen, Mode::FrozenWithLog] {
            let connection = open(&Files::new(file.path().into()), mode).unwrap();
            let temp_store = connection.query_row("PRAGMA temp_store", [], |row| row.get(0));
            assert_eq!(temp_store, Ok(2), "2 stands for memory");
            assert!(!connection.prepare("PRAGMA module_list").unwrap().exists([]).unwrap());
            assert!(connection.db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG).unwrap());
            assert_eq!(sqlite::memory_used(), 0);
        }
    }
}
