//! Finds the password. Files are read at each connection, so that it can be rotated.

use std::io;
use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use super::url::DEFAULT_SOCKET_FOLDER;
use super::{Fault, Host, Result, Url};
use crate::{os, text};

type Password = Zeroizing<String>;

const FILE_BYTES: usize = 1 << 20;

pub(crate) fn find(url: &Url, host: &Host, password_file: Option<&Path>) -> Result<Password> {
    if let Some(password) = &url.password {
        return Ok(password.clone());
    }
    if let Some(path) = password_file {
        return Ok(read(path)?.lines().next().unwrap_or_default().to_owned().into());
    }
    if let Some(password) = os::env("PGPASSWORD") {
        return Ok(password.to_string_lossy().into_owned().into());
    }
    let missing = || Fault::other("the server asks for a password, and none is configured");
    let path = url.passfile.clone().or_else(|| os::env("PGPASSFILE").map(PathBuf::from));
    let path = path.or_else(|| Some(os::home()?.join(".pgpass"))).ok_or_else(missing)?;
    if os::FileStatus::of(&path).map_err(|_| missing())?.mode() & 0o077 != 0 {
        return Err(Fault::other(format!("{} must have mode 0600 or less", path.display())));
    }
    let name = if host.name == DEFAULT_SOCKET_FOLDER { "localhost" } else { &host.name };
    let wanted = [name, &host.port.to_string(), &url.database, &url.user];
    read(&path)?.lines().find_map(|line| match_line(line, wanted)).ok_or_else(missing)
}

fn read(path: &Path) -> Result<Password> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(4096));
    let text = os::files::read(path, FILE_BYTES, &mut bytes)
        .and_then(|()| text::decode(&bytes).map_err(io::Error::other));
    text.map(Password::new).map_err(|error| Fault::other(format!("{}: {error}", path.display())))
}

/// A line of `.pgpass`: host, port, database, user and password, with `*` for any.
fn match_line(line: &str, wanted: [&str; 4]) -> Option<Password> {
    let mut characters = line.chars();
    let mut field = || {
        let is_any = characters.as_str().starts_with("*:");
        let mut field = Password::new(String::with_capacity(line.len()));
        while let Some(character) = characters.next().filter(|&character| character != ':') {
            let escaped = if character == '\\' { characters.next() } else { None };
            field.push(escaped.unwrap_or(character));
        }
        (is_any, field)
    };
    let matches = wanted.iter().all(|wanted| {
        let (is_any, text) = field();
        is_any || *text == *wanted
    });
    matches.then(|| field().1)
}

#[cfg(test)]
mod tests {
    #[test]
    fn matches_pgpass_lines() {
        let find = |line| super::match_line(line, ["::1", "5", "d", "u"]).map(|it| it.to_string());
        assert_eq!(find(r"\:\:1:5:*:u:a\:b\\*").unwrap(), r"a:b\*");
        assert_eq!(find("*:*:*:*:p:comment").unwrap(), "p");
        assert_eq!([r"\*:5:d:u:p", "*:5:d:v:p", "#*:*:*:*:p", ""].map(find), [const { None }; 4]);
    }
}
