//! p11-kit's folder of `.module` files.

use std::fs;
use std::path::{Path, PathBuf};

use super::files::{base_folder, lines, read_if_present};
use crate::cli::disk;
use crate::cli::failure::{Failure, Result};
use crate::os;

pub(crate) fn own_folder() -> Result<Vec<PathBuf>> {
    if os::is_root() {
        return Err(failure!(Usage, "p11-kit reads no personal configuration for root")
            .advise("To register for all users, add `--dir /etc/pkcs11/modules`."));
    }
    Ok(vec![base_folder("XDG_CONFIG_HOME", ".config")?.join("pkcs11/modules")])
}

/// The installed file has this name too, so p11-kit merges the two and loads one module.
pub(crate) fn edit(folder: &Path, module: Option<&str>) -> Result<bool> {
    let path = folder.join("jeton.module");
    let old = read_if_present(&path)?;
    let Some(module) = module else {
        let removed = old.map(|_| fs::remove_file(&path)).transpose();
        return Ok(removed.map_err(|error| Failure::writing(&path, error))?.is_some());
    };
    let (old, line) = (old.unwrap_or_default(), format!("module: {module}\n"));
    let is_module = |line: &&[u8]| line.trim_ascii_start().starts_with(b"module:");
    let (modules, settings): (Vec<_>, Vec<_>) = lines(&old).partition(is_module);
    if modules == [line.as_bytes()] {
        return Ok(false);
    }
    disk::replace(&path, &[line.into_bytes(), settings.concat()].concat(), disk::PUBLIC)?;
    Ok(true)
}
