//! SoftHSM's configuration file, and the settings that make Jeton stand in for SoftHSM.

use std::path::{Path, PathBuf};

use cryptoki_sys::{CK_RV, CKR_GENERAL_ERROR};

use super::location::StoreLocation;
use super::settings::{Config, SoftHsmSettings};
use super::{file, paths};
use crate::error::Result;
use crate::log::{self, Level};
use crate::os::{self, FileStatus};

/// What SoftHSM's `C_Initialize` answers to a fault in the configuration.
const BAD_CONFIGURATION: CK_RV = CKR_GENERAL_ERROR;
const USER_FILE: &str = ".config/softhsm2/softhsm2.conf";
/// Debian's, and that of SoftHSM's own build.
const SYSTEM_FILES: [&str; 2] = ["/etc/softhsm/softhsm2.conf", "/etc/softhsm2.conf"];
const USUAL_FOLDER: &str = "/var/lib/softhsm/tokens/";

impl Config {
    /// Nothing of Jeton's own configuration or environment has a say.
    pub(crate) fn load_softhsm() -> Result<Self> {
        let path = usual_file();
        let text = file::read(&path).map_err(|cause| {
            refusal!(BAD_CONFIGURATION, "cannot read the configuration {}: {cause}", path.display())
        })?;
        let mut file = File::default();
        let lines = text.split('\n').map(|line| line.split(['#', '\r']).next().unwrap_or_default());
        let skipped = (1..).zip(lines).filter(|(_, line)| file.take(line).is_none());
        let skipped = Vec::from_iter(skipped.map(|(number, _)| number));
        if let Some(log_file) = &file.log_file {
            log::fall_back_on(log_file, file.log_level.unwrap_or(Level::Error));
        }
        for number in skipped {
            log::write(Level::Info, format_args!("{}: line {number} is skipped", path.display()));
        }
        file.into_config(path)
    }
}

fn usual_file() -> PathBuf {
    let own = || Some(os::home()?.join(USER_FILE)).filter(|path| file::read(path).is_ok());
    let system = || SYSTEM_FILES.into_iter().map(PathBuf::from).find(|path| os::exists(path));
    let path = os::env("SOFTHSM2_CONF").map(PathBuf::from).or_else(own).or_else(system);
    paths::absolute(&path.unwrap_or_else(|| SYSTEM_FILES[0].into()))
}

#[derive(Default)]
struct File {
    folder: Option<PathBuf>,
    umask: Option<u32>,
    log_file: Option<PathBuf>,
    log_level: Option<Level>,
    settings: SoftHsmSettings,
}

impl File {
    /// `None` for a line that SoftHSM would skip too.
    fn take(&mut self, line: &str) -> Option<()> {
        if line.trim().is_empty() {
            return Some(());
        }
        // A second `=` ends the value.
        let mut parts = line.split('=').filter(|part| !part.is_empty()).map(str::trim);
        let (name, value) = (parts.next()?, parts.next().filter(|value| !value.is_empty())?);
        let flag = || value.to_ascii_lowercase().parse().ok();
        match name {
            "directories.tokendir" => self.folder = Some(value.into()),
            // Jeton keeps tokens in its own way.
            "objectstore.backend" => {}
            "objectstore.umask" => self.umask = Some(u32::from_str_radix(value, 8).ok()?),
            "log.file" => self.log_file = Some(value.into()),
            "log.level" => self.log_level = Some(level_named(value)?),
            "slots.removable" => self.settings.is_removable = flag()?,
            "slots.mechanisms" => {
                let denied = if value == "ALL" { Some("") } else { value.strip_prefix('-') };
                let names = denied.unwrap_or(value).split(',').map(|name| name.trim().into());
                self.settings.mechanisms = names.collect();
                self.settings.offers_only_those = denied.is_none();
            }
            "library.reset_on_fork" => self.settings.resets_on_fork = flag()?,
            _ => return None,
        }
        Some(())
    }

    fn into_config(self, source: PathBuf) -> Result<Config> {
        let folder = self.folder.unwrap_or_else(|| USUAL_FOLDER.into());
        check_folder(&folder)?;
        let mut config = Config {
            source: Some(source),
            store: StoreLocation::Folder(os::files::absolute(&folder).unwrap_or(folder)),
            // Others may at most read.
            file_mode: 0o600 | 0o064 & !self.umask.unwrap_or(0o077),
            // The dialect has a blank slot of its own, with SoftHSM's number.
            blank_slot: false,
            legacy_mechanisms: true,
            key_wrap_pad_is_kwp: true,
            softhsm: Some(self.settings),
            ..Config::default()
        };
        config.every_token.user_pin_tries = 0;
        Ok(config)
    }
}

fn level_named(name: &str) -> Option<Level> {
    match name {
        "ERROR" | "WARNING" => Some(Level::Error),
        "INFO" => Some(Level::Info),
        "DEBUG" => Some(Level::Debug),
        _ => None,
    }
}

fn check_folder(folder: &Path) -> Result<()> {
    FileStatus::of(&folder.join(".")).map(drop).map_err(|error| {
        refusal!(BAD_CONFIGURATION, "directories.tokendir is {}: {error}", folder.display())
    })
}
