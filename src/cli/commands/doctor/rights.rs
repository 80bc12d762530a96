//! A file's owner, group and mode: whom they admit, and the commands that change them.

use std::fmt::{self, Display};
use std::path::Path;

use super::accounts::{self, ROOT};
use crate::cli::failure::shown;
use crate::os::FileStatus;

pub(crate) const READ: u32 = 4;
pub(crate) const WRITE: u32 = 2;
pub(crate) const SEARCH: u32 = 1;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Party {
    User(u32),
    Group(u32),
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Rights {
    pub(crate) owner: u32,
    pub(crate) group: u32,
    pub(crate) mode: u32,
}

impl Rights {
    pub(crate) fn of(file: &FileStatus) -> Self {
        Self { owner: file.owner(), group: file.group(), mode: file.mode() }
    }

    pub(crate) fn for_owner(self) -> u32 {
        self.mode >> 6 & 7
    }

    pub(crate) fn for_group(self) -> u32 {
        self.mode >> 3 & 7
    }

    /// A user whose groups are unknown is taken to be in that of `folder` alone.
    pub(crate) fn granted(self, party: Party, folder: Self) -> u32 {
        let is_member =
            |user| accounts::is_member(user, self.group).unwrap_or(self.group == folder.group);
        match party {
            Party::User(ROOT) => READ | WRITE | SEARCH,
            Party::User(user) if user == self.owner => self.for_owner(),
            Party::User(user) if is_member(user) => self.for_group(),
            Party::Group(group) if group == self.group => self.for_group(),
            _ => self.mode & 7,
        }
    }

    /// A shell line that gives `path` the wanted rights.
    pub(crate) fn change_to(self, wanted: Self, path: &Path) -> String {
        let path = for_shell(path);
        let is_given_away = (self.owner, self.group) != (wanted.owner, wanted.group);
        let chown = is_given_away.then(|| format!("chown {} {path}", wanted.owners()));
        let chmod = (self.mode != wanted.mode).then(|| format!("chmod {:o} {path}", wanted.mode));
        chown.into_iter().chain(chmod).collect::<Vec<_>>().join(" && ")
    }

    /// As `chown` takes them.
    pub(crate) fn owners(self) -> String {
        format!("{}:{}", accounts::user_name(self.owner), accounts::group_name(self.group))
    }
}

pub(crate) fn for_shell(path: &Path) -> String {
    let path = shown(path);
    match path.chars().all(|it| it.is_alphanumeric() || "/._-".contains(it)) {
        true => path,
        false => format!("'{}'", path.replace('\'', r"'\''")),
    }
}

impl Display for Rights {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (owner, group) = (accounts::user_name(self.owner), accounts::group_name(self.group));
        write!(f, "owner {owner}, group {group} and mode {:03o}", self.mode)
    }
}

impl Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::User(user) => write!(f, "user {}", accounts::user_name(user)),
            Self::Group(group) => write!(f, "group {}", accounts::group_name(group)),
        }
    }
}
