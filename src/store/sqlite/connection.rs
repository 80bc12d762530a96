//! Opening a token's database, without trusting what is in it.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags};

use super::failure::At;
use super::files::BUSY_LIMIT;
use crate::store::{APPLICATION_ID, Error, FORMAT, Result};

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
pub enum Mode {
    ReadWrite,
    /// Under SQLite's locks, which needs the log and its index to exist.
    ReadOnly,
    /// The database file alone, without locks.
    Frozen,
    /// The database file and its log, without locks and with a private index of the log.
    FrozenWithLog,
}

pub fn open(path: &Path, mode: Mode) -> Result<Connection> {
    let connection = connect(path, mode).at(path)?;
    check_format(&connection, path)?;
    check_schema(&connection, path)?;
    if mode == Mode::ReadWrite {
        let settings = "PRAGMA synchronous = FULL; PRAGMA secure_delete = ON; \
                        PRAGMA journal_size_limit = 16777216; PRAGMA journal_mode = WAL";
        connection.execute_batch(settings).at(path)?;
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false).at(path)?;
    }
    Ok(connection)
}

/// Refuses a foreign or newer file before anything is made beside it.
pub fn recognize(path: &Path) -> Result<()> {
    match check_format(&connect(path, Mode::Frozen).at(path)?, path) {
        // Without locks, a checkpoint under way can look like damage. `open` will tell.
        Err(Error::Failed(_) | Error::Damaged(_)) => Ok(()),
        verdict => verdict,
    }
}

/// Lays out an empty file that nobody else sees yet, and leaves the transaction open.
pub fn start_new(path: &Path) -> rusqlite::Result<Connection> {
    let connection = connect(path, Mode::ReadWrite)?;
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
    connection.execute_batch(&format!(
        "PRAGMA journal_mode = MEMORY; PRAGMA synchronous = OFF; PRAGMA secure_delete = ON;
         PRAGMA cache_size = -32768; BEGIN;
         PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT};
         {}; INSERT INTO head VALUES (0, 0, 0, 0)",
        SCHEMA.join(";")
    ))?;
    Ok(connection)
}

fn connect(path: &Path, mode: Mode) -> rusqlite::Result<Connection> {
    let (access, options) = match mode {
        Mode::ReadWrite => (OpenFlags::SQLITE_OPEN_READ_WRITE, ""),
        Mode::ReadOnly => (OpenFlags::SQLITE_OPEN_READ_ONLY, "?readonly_shm=1"),
        Mode::Frozen => (OpenFlags::SQLITE_OPEN_READ_ONLY, "?immutable=1"),
        Mode::FrozenWithLog => (OpenFlags::SQLITE_OPEN_READ_ONLY, "?vfs=unix-none"),
    };
    let flags = access | OpenFlags::SQLITE_OPEN_URI | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(uri(path) + options, flags)?;
    for (setting, value) in [
        (DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true),
        (DbConfig::SQLITE_DBCONFIG_DEFENSIVE, true),
        (DbConfig::SQLITE_DBCONFIG_TRUSTED_SCHEMA, false),
        (DbConfig::SQLITE_DBCONFIG_ENABLE_TRIGGER, false),
        (DbConfig::SQLITE_DBCONFIG_ENABLE_VIEW, false),
        (DbConfig::SQLITE_DBCONFIG_ENABLE_FKEY, false),
    ] {
        connection.set_db_config(setting, value)?;
    }
    // Jeton's own writers queue on the lock file. This covers recovery and other programs.
    connection.busy_timeout(BUSY_LIMIT)?;
    connection.set_prepared_statement_cache_capacity(32);
    connection.execute_batch("PRAGMA cell_size_check = ON")?;
    if mode == Mode::FrozenWithLog {
        connection.execute_batch("PRAGMA locking_mode = EXCLUSIVE")?;
    }
    Ok(connection)
}

fn uri(path: &Path) -> String {
    let mut uri = String::from("file://");
    for &byte in path.as_os_str().as_bytes() {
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
