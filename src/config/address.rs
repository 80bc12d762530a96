//! Where a server listens.

use std::fmt;
use std::path::{Path, PathBuf};

#[derive(Clone, Debug, PartialEq)]
pub enum Address {
    Unix(PathBuf),
}

impl Address {
    /// A relative path starts at `folder`.
    pub(crate) fn parse(text: &str, folder: &Path) -> Result<Self, &'static str> {
        match text.split_once(':') {
            Some(("unix", path)) if !path.is_empty() => Ok(Self::Unix(folder.join(path))),
            _ => Err("expected an address such as unix:/run/jeton/socket"),
        }
    }

    /// With commas between them.
    pub(crate) fn parse_list(text: &str, folder: &Path) -> Result<Vec<Self>, &'static str> {
        text.split(',').map(|address| Self::parse(address.trim(), folder)).collect()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}
