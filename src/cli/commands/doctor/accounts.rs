//! Users and groups, as far as the local files know them.

use std::fs;

pub(crate) const ROOT: u32 = 0;

const USERS: &str = "/etc/passwd";
const GROUPS: &str = "/etc/group";

/// A name, or else the number, which `chown` takes too.
pub(crate) fn user_name(user: u32) -> String {
    name_in(USERS, user)
}

pub(crate) fn group_name(group: u32) -> String {
    name_in(GROUPS, group)
}

/// `None` for an account that comes from elsewhere, such as a directory service.
pub(crate) fn is_member(user: u32, group: u32) -> Option<bool> {
    let [name, _, _, primary] = entry(USERS, user)?;
    if primary.parse() == Ok(group) {
        return Some(true);
    }
    let [.., members] = entry(GROUPS, group)?;
    Some(members.split(',').any(|member| member == name))
}

fn name_in(table: &str, id: u32) -> String {
    entry(table, id).map_or_else(|| id.to_string(), |[name, ..]| name)
}

/// The first four fields of the line for this ID.
fn entry(table: &str, id: u32) -> Option<[String; 4]> {
    let fields = |line: &str| -> Option<[String; 4]> {
        line.split(':').take(4).map(String::from).collect::<Vec<_>>().try_into().ok()
    };
    let text = fs::read_to_string(table).ok()?;
    text.lines().filter_map(fields).find(|[_, _, number, _]| number.parse() == Ok(id))
}
