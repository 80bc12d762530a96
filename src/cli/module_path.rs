//! Where `libjeton.so` is.

use std::path::{Path, PathBuf};

use crate::cli::failure::{Failure, Result};

const FILE_NAME: &str = "libjeton.so";

/// The module that was built or installed with this command, or else a system-wide one.
pub(crate) fn find() -> Result<PathBuf> {
    let command = std::env::current_exe().unwrap_or_default();
    let (folder, prefix) = (command.parent(), command.ancestors().nth(2));
    let prefixes = prefix.into_iter().chain(["/usr/local", "/usr"].map(Path::new));
    let multiarch = format!("lib/{}-linux-gnu", std::env::consts::ARCH);
    let installed = prefixes.flat_map(|prefix| {
        ["lib", &multiarch, "lib64"].map(|libraries| prefix.join(libraries).join("pkcs11"))
    });
    let folders = folder.map(Path::to_owned).into_iter().chain(installed);
    folders.map(|folder| folder.join(FILE_NAME)).find(|path| path.is_file()).ok_or_else(missing)
}

fn missing() -> Failure {
    failure!(NotFound, "{FILE_NAME} is not installed").advise(
        "`cargo install` gives only the command. The module comes from the .deb, the tarball or \
         `make install` in Jeton's source.",
    )
}
