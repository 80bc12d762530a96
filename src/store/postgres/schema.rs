//! The tables, which are made along with the first token.

use super::client::Value::Number;
use super::pool::{Lease, Pool, Purpose, SCHEMA_LOCK};
use crate::store::format::FORMAT;
use crate::store::{Error, Result};
use crate::text;

/// The primary key of a token's row in `jeton_tokens`, and the column `token` of the other tables.
/// Random. It outlasts a new incarnation, and no other token ever has the same.
#[derive(Clone, Copy)]
pub(crate) struct TokenRowKey(pub(crate) i64);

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

/// Fails if the tables are there in another format, or where this role cannot reach them.
pub(crate) fn exists(lease: &mut Lease) -> Result<bool> {
    if lease.session().has_schema {
        return Ok(true);
    }
    // The name alone would also find tables that are newer than the snapshot, and so seem empty.
    let sql = "SELECT FROM pg_class WHERE oid = to_regclass('jeton_format')";
    if lease.with(|it| it.first(sql, &[]))?.is_none() {
        return check_not_hidden(lease).map(|()| false);
    }
    let sql = "SELECT coalesce(max(version), 0) FROM jeton_format";
    match lease.with(|it| it.query(sql, &[], |row| row.number(0)))?.pop() {
        Some(FORMAT) => lease.session().has_schema = true,
        other => return Err(Error::newer_format(&lease.pool.location, other.unwrap_or(0))),
    }
    Ok(true)
}

/// The server passes over a schema that the role may not use, as if it were empty.
fn check_not_hidden(lease: &mut Lease) -> Result<()> {
    let sql = "SELECT nspname::text, current_user::text, current_setting('search_path') \
               FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace \
               WHERE relname = 'jeton_format' AND NOT has_schema_privilege(relnamespace, 'USAGE')";
    for row in lease.with(|it| it.query(sql, &[], Ok))? {
        let [schema, role, path] = [0, 1, 2].map(|at| String::from_utf8_lossy(row.bytes(at)));
        if names_in(&path).iter().any(|name| *name == schema || name == "$user" && role == schema) {
            let [schema, role] = [schema, role].map(|name| text::escape(name.as_bytes()));
            return Err(Error::Failed(format!(
                "{}: the tokens are in the schema \"{schema}\", on which the role \"{role}\" lacks \
                 the privilege USAGE",
                lease.pool.location
            )));
        }
    }
    Ok(())
}

/// Those of a `search_path`. Names without quotes stand for their lower case.
fn names_in(path: &str) -> Vec<String> {
    let (mut names, mut name, mut is_quoted) = (Vec::new(), String::new(), false);
    let mut characters = path.chars().peekable();
    while let Some(character) = characters.next() {
        match character {
            '"' if is_quoted && characters.next_if_eq(&'"').is_some() => name.push('"'),
            '"' => is_quoted = !is_quoted,
            _ if is_quoted => name.push(character),
            ',' => names.push(std::mem::take(&mut name)),
            _ if character.is_ascii_whitespace() => {}
            _ => name.push(character.to_ascii_lowercase()),
        }
    }
    names.push(name);
    names
}

pub(crate) fn create(pool: &Pool) -> Result<()> {
    if exists(&mut pool.start(Purpose::Read)?)? {
        return Ok(());
    }
    let mut lease = pool.start(Purpose::Write(SCHEMA_LOCK))?;
    // Unlike a look-up by name, this sees what another host has made during the wait.
    let sql = "SELECT FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace \
               WHERE relname = 'jeton_format' AND nspname = current_schema()";
    lease.with(|it| {
        if it.first(sql, &[])?.is_none() {
            TABLES.iter().try_for_each(|sql| it.queue(sql, &[]))?;
            it.queue("INSERT INTO jeton_format VALUES ($1)", &[Number(FORMAT)])?;
        }
        Ok(())
    })?;
    lease.commit().map_err(|fault| lease.fail(fault))
}

#[cfg(test)]
mod tests {
    #[test]
    fn reads_a_search_path() {
        let names = super::names_in(r#""$user", Public,"A, ""b""" , c"#);
        assert_eq!(names, ["$user", "public", r#"A, "b""#, "c"]);
    }
}
