//! Clients as a server would know them, from a name on the command line.

use std::process::Command;

use crate::cli::failure::Result;
use crate::config::{Account, Peer};

/// No process has this ID.
const NOBODY: Account = Account { id: u32::MAX, name: None };

/// With the groups that a login would give it.
pub(super) fn user(name: &str) -> Result<Peer> {
    let user = account("passwd", "user", name)?;
    let listed = user.name.as_ref().map(|name| output("id", &["-G", "--", name])).transpose()?;
    let listed = listed.unwrap_or_default();
    let groups = listed.split_whitespace().map(|id| account("group", "group", id));
    Ok(Peer::Process { user, groups: groups.collect::<Result<_>>()?, process: 0 })
}

pub(super) fn member_of(group: &str) -> Result<Peer> {
    Ok(Peer::Process { user: NOBODY, groups: vec![account("group", "group", group)?], process: 0 })
}

pub(super) fn holder_of(certificate: String) -> Peer {
    Peer::Certificate { names: vec![certificate] }
}

/// `getent` also knows the accounts of a directory service. A number needs no entry.
fn account(table: &str, noun: &str, name: &str) -> Result<Account> {
    let entry = output("getent", &["--", table, name])?;
    let listed = match entry.split(':').collect::<Vec<_>>()[..] {
        [name, _, id, ..] => id.parse().ok().map(|id| Account { id, name: Some(name.into()) }),
        _ => None,
    };
    let unlisted = || name.parse().ok().map(|id| Account { id, name: None });
    listed.or_else(unlisted).ok_or_else(|| failure!(NotFound, "there is no {noun} {name}"))
}

fn output(program: &str, arguments: &[&str]) -> Result<String> {
    let done = Command::new(program).args(arguments).output();
    let done = done.map_err(|error| failure!(System, "cannot run {program}: {error}"))?;
    Ok(String::from_utf8_lossy(&done.stdout).into())
}
