//! Where a token's PIN comes from when nobody types it.

use std::fmt;
use std::path::{Path, PathBuf};

use crate::log::{self, Level};
use crate::{os, text};

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum PinSource {
    /// A program and its arguments; never empty.
    Command(Vec<String>),
    File(PathBuf),
}

impl PinSource {
    /// `written` is the setting's text, and `resolved` what that means as an ordinary path.
    /// A credential of systemd's is no source outside its unit, so that the same configuration
    /// serves an administrator's shell.
    pub(super) fn file(written: &str, resolved: PathBuf) -> Option<Self> {
        let Ok(name) = Path::new(written).strip_prefix("$CREDENTIALS_DIRECTORY") else {
            return Some(Self::File(resolved));
        };
        let Some(folder) = os::env("CREDENTIALS_DIRECTORY") else {
            log::write(Level::Info, format_args!("passing over {written}: the variable is unset"));
            return None;
        };
        Some(Self::File(Path::new(&folder).join(name)))
    }
}

impl fmt::Display for PinSource {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (kind, name) = match self {
            Self::Command(argv) => ("command", argv[0].as_bytes()),
            Self::File(path) => ("file", path.as_os_str().as_encoded_bytes()),
        };
        write!(f, "the PIN {kind} {}", text::escape(name))
    }
}
