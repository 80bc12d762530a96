//! The tables, which are made along with the first token.

use super::client::Value::Number;
use super::hosts::Session;
use super::pool::Trouble;
use crate::store::FORMAT;

/// The first half of the keys of advisory locks; the second is a slot, or -1 for the schema.
pub const LOCK_CLASS: i64 = crate::store::APPLICATION_ID;

const TABLES: [&str; 8] = [
    "CREATE TABLE jeton_format (version bigint PRIMARY KEY)",
    "CREATE TABLE jeton_tokens (token bigint PRIMARY KEY, slot bigint NOT NULL UNIQUE, \
     incarnation bigint NOT NULL, revision bigint NOT NULL, last_id bigint NOT NULL, \
     forgotten bigint NOT NULL)",
    "CREATE TABLE jeton_records (token bigint, name text COLLATE \"C\", value bytea NOT NULL, \
     PRIMARY KEY (token, name))",
    "CREATE TABLE jeton_objects (token bigint, id bigint, private boolean NOT NULL, \
     unique_id bytea NOT NULL, terms bytea NOT NULL, body bytea NOT NULL, PRIMARY KEY (token, id))",
    "CREATE INDEX jeton_public_objects ON jeton_objects (token, id) WHERE NOT private",
    "CREATE TABLE jeton_terms (token bigint, term bigint, id bigint, PRIMARY KEY (token, term, id))",
    "CREATE TABLE jeton_changes (token bigint, revision bigint, id bigint, \
     PRIMARY KEY (token, revision, id))",
    "CREATE TABLE jeton_receipts (session bigint PRIMARY KEY, commits bigint NOT NULL, \
     written timestamptz NOT NULL)",
];

/// Fails if the tables are there in another format.
pub fn exists(session: &mut Session) -> Result<bool, Trouble> {
    let connection = &mut session.connection;
    let sql = "SELECT WHERE to_regclass('jeton_format') IS NOT NULL";
    if !session.has_schema && connection.first(sql, &[])?.is_some() {
        let sql = "SELECT coalesce(max(version), 0) FROM jeton_format";
        match connection.query(sql, &[], |row| row.number(0))?.pop() {
            Some(FORMAT) => session.has_schema = true,
            other => return Err(Trouble::Format(other.unwrap_or(0))),
        }
    }
    Ok(session.has_schema)
}

pub fn create(session: &mut Session) -> Result<(), Trouble> {
    if exists(session)? {
        return Ok(());
    }
    // The lock is the session's, since only a transaction that begins after the wait is sure to
    // see another host's tables. A fault ends the session, and the lock with it.
    session.connection.run("SELECT pg_advisory_lock($1::int, -1)", &[Number(LOCK_CLASS)])?;
    let made = exists(session).and_then(|exists| {
        let connection = &mut session.connection;
        if !exists {
            connection.queue("BEGIN", &[])?;
            TABLES.iter().try_for_each(|sql| connection.queue(sql, &[]))?;
            connection.queue("INSERT INTO jeton_format VALUES ($1)", &[Number(FORMAT)])?;
            connection.run("COMMIT", &[])?;
        }
        Ok(())
    });
    let sql = "SELECT pg_advisory_unlock($1::int, -1)";
    made.and(session.connection.run(sql, &[Number(LOCK_CLASS)]).map_err(Trouble::from))
}
