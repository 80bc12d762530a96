//! `jeton register`: makes other programs load the module.

mod files;
mod nss;
mod p11_kit;
mod snippets;

use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::cli::failure::{Failure, Result, shown};
use crate::cli::{module_path, report};
use crate::os;

#[derive(clap::Args)]
pub(crate) struct Register {
    program: Program,
    /// Take the module out again
    #[arg(long)]
    remove: bool,
    /// The p11-kit module folder, Firefox profile or NSS database to change [default: your own]
    #[arg(long, value_name = "FOLDER")]
    dir: Option<PathBuf>,
    /// The module [default: the one installed with this command]
    #[arg(long, value_name = "FILE")]
    module: Option<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Program {
    /// GnuTLS, OpenSSL's engine and all else that uses p11-kit
    P11Kit,
    /// Each of your Firefox profiles
    Firefox,
    /// Your NSS database, which Chromium uses
    Nss,
    /// Print the lines for ~/.ssh/config
    Openssh,
    /// Print the lines for openssl.cnf
    Openssl,
    /// Print a configuration for SunPKCS11
    Java,
}

impl Register {
    pub(crate) fn run(self) -> Result<()> {
        match self.program {
            Program::P11Kit => self.edit(p11_kit::own_folder, p11_kit::edit),
            Program::Firefox => self.edit(nss::firefox_profiles, nss::edit),
            Program::Nss => self.edit(nss::own_database, nss::edit),
            Program::Openssh => self.print(snippets::openssh),
            Program::Openssl => self.print(snippets::openssl),
            Program::Java => self.print(snippets::java),
        }
    }

    fn edit(
        &self,
        own_folders: fn() -> Result<Vec<PathBuf>>,
        edit: fn(&Path, Option<&str>) -> Result<bool>,
    ) -> Result<()> {
        let module = (!self.remove).then(|| self.module()).transpose()?;
        let is_p11_kit = matches!(self.program, Program::P11Kit);
        let folders = match &self.dir {
            Some(dir) => {
                // NSS's own tools name a database with this prefix.
                let dir = dir.as_os_str().as_encoded_bytes();
                let dir = os::path_from_bytes(dir.strip_prefix(b"sql:").unwrap_or(dir));
                // Debian makes no /etc/pkcs11/modules, but a missing database is a typing error.
                if !is_p11_kit {
                    fs::read_dir(dir).map_err(|error| Failure::reading(dir, error))?;
                }
                vec![dir.to_owned()]
            }
            None => own_folders()?,
        };
        // A folder that is named may be for all users.
        let mode = if self.dir.is_some() { 0o755 } else { 0o700 };
        let mut has_changed = false;
        for folder in folders {
            if !self.remove {
                let made = os::new_files::create_folder(&folder, mode);
                made.map_err(|error| Failure::writing(&folder, error))?;
            }
            let is_changed = edit(&folder, module.as_deref())?;
            let outcome = match (self.remove, is_changed) {
                (false, true) => "Registered in",
                (false, false) => "Already registered in",
                (true, true) => "Removed from",
                (true, false) => "Not registered in",
            };
            report::say(format_args!("{outcome} {}", shown(&folder)))?;
            has_changed |= is_changed;
        }
        if has_changed {
            report::note("Running programs see the change when they next start.");
        }
        Ok(())
    }

    fn print(&self, snippet: fn(&str) -> String) -> Result<()> {
        if self.remove || self.dir.is_some() {
            return Err(failure!(Usage, "--remove and --dir are for p11-kit, firefox and nss"));
        }
        report::say(snippet(&self.module()?))
    }

    /// The path, if it can stand in any of the configuration formats.
    fn module(&self) -> Result<String> {
        let path = match &self.module {
            Some(path) => fs::File::open(path)
                // A folder can be opened, but not read.
                .and_then(|mut file| file.read(&mut [0]))
                .and_then(|_| std::path::absolute(path))
                .map_err(|error| Failure::reading(path, error))?,
            None => module_path::find()?,
        };
        let is_special = |character: char| character.is_control() || "\"\\$%".contains(character);
        path.to_str().filter(|text| !text.contains(is_special)).map(str::to_owned).ok_or_else(
            || {
                failure!(Refused, "the path {} cannot stand in a configuration file", shown(&path))
                    .advise("Install it at a path without quotes, \\, $, % or control characters.")
            },
        )
    }
}
