//! NSS's list of modules, `pkcs11.txt`: stanzas of `key=value` lines, with blank lines between.
//! NSS supplies its own module if the file lacks it.

use std::path::{Path, PathBuf};

use super::files::{base_folder, home, lines, read_if_present};
use crate::cli::disk;
use crate::cli::failure::{Result, shown};
use crate::os;

pub(crate) fn own_database() -> Result<Vec<PathBuf>> {
    let traditional = home()?.join(".pki/nssdb");
    let newer = base_folder("XDG_DATA_HOME", ".local/share")?.join("pki/nssdb");
    Ok(vec![if newer.is_dir() && !traditional.is_dir() { newer } else { traditional }])
}

pub(crate) fn firefox_profiles() -> Result<Vec<PathBuf>> {
    let mut profiles = Vec::new();
    for parent in
        [home()?.join(".mozilla"), base_folder("XDG_CONFIG_HOME", ".config")?.join("mozilla")]
    {
        let root = parent.join("firefox");
        let list = read_if_present(&root.join("profiles.ini"))?.unwrap_or_default();
        let paths = lines(&list).filter_map(|line| line.trim_ascii().strip_prefix(b"Path="));
        profiles.extend(paths.map(|path| root.join(os::path_from_bytes(path))));
    }
    profiles.retain(|profile| profile.is_dir());
    if profiles.is_empty() {
        return Err(failure!(NotFound, "there is no Firefox profile").advise(
            "Start Firefox once, or name a profile with --dir. As a Snap or Flatpak, Firefox \
             cannot load a module from outside.",
        ));
    }
    Ok(profiles)
}

/// Makes `module` the only Jeton in the database, or with `None` removes it. Tells whether that
/// changed anything.
pub(crate) fn edit(database: &Path, module: Option<&str>) -> Result<bool> {
    let path = database.join("pkcs11.txt");
    let old = read_if_present(&path)?;
    if old.is_none() && database.join("secmod.db").exists() {
        return Err(failure!(Refused, "{} is a database of the old kind", shown(database))
            .advise("Open it once with `certutil -K -X -d sql:FOLDER` to upgrade it."));
    }
    let old = old.unwrap_or_default();
    let old_lines: Vec<_> = lines(&old).collect();
    let (ours, others): (Vec<_>, Vec<_>) = old_lines
        .split_inclusive(|line| line.trim_ascii().is_empty())
        .partition(|stanza| is_jeton(stanza));
    let libraries: Vec<_> = ours.iter().map(|stanza| value(stanza, b"library=")).collect();
    if libraries == Vec::from_iter(module.map(str::as_bytes)) {
        return Ok(false);
    }
    let mut new = others.concat().concat();
    if let Some(module) = module {
        while !(new.is_empty() || new.ends_with(b"\n\n")) {
            new.push(b'\n');
        }
        new.extend(format!("library={module}\nname=Jeton\n\n").bytes());
    }
    disk::replace(&path, &new, disk::PRIVATE)?;
    Ok(true)
}

fn is_jeton(stanza: &[&[u8]]) -> bool {
    let library = os::path_from_bytes(value(stanza, b"library="));
    library.ends_with("libjeton.so") || value(stanza, b"name=") == b"Jeton"
}

fn value<'a>(stanza: &[&'a [u8]], key: &[u8]) -> &'a [u8] {
    let value = stanza.iter().find_map(|line| line.trim_ascii().strip_prefix(key)).unwrap_or(&[]);
    value.strip_prefix(b"\"").and_then(|value| value.strip_suffix(b"\"")).unwrap_or(value)
}
