//! Gathers the settings from the host, the file and the environment.

use std::path::PathBuf;

use super::address::Address;
use super::file::{self, BAD_CONFIGURATION};
use super::location::StoreLocation;
use super::paths::{absolute, usual_file};
use super::reserved;
use super::settings::Config;
use crate::error::Result;
use crate::os;

impl Config {
    /// `reserved` is the string that some hosts pass to `C_Initialize`. It only replaces the
    /// default folder: behind `p11-kit server` it comes from the application, which must not
    /// overrule the service's settings.
    pub fn load(reserved: Option<&str>) -> Result<Self> {
        Self::load_over(Self::default(), reserved)
    }

    /// A server's clients may be a padding oracle for one another's ciphertexts.
    pub fn load_for_service() -> Result<Self> {
        Self::load_over(Self { implicit_rejection: true, ..Self::default() }, None)
    }

    fn load_over(mut config: Self, reserved: Option<&str>) -> Result<Self> {
        if let Some(folder) = reserved.and_then(|text| reserved::value(text, "dir")) {
            config.store = StoreLocation::Folder(absolute(folder.as_ref()));
        }
        if let Some(path) = os::env("JETON_CONF").map(PathBuf::from).or_else(usual_file) {
            file::apply(&absolute(&path), &mut config)?;
        }
        // A script that names a throwaway store must not reach the file's server instead.
        if os::env("JETON_STORE").or_else(|| os::env("JETON_DIR")).is_some() {
            config.servers.clear();
        }
        if let Some(url) = os::env("JETON_STORE") {
            config.store = StoreLocation::from_url(url.to_string_lossy().trim())
                .map_err(|cause| refusal!(BAD_CONFIGURATION, "JETON_STORE: {cause}"))?;
        } else if let Some(folder) = os::env("JETON_DIR") {
            config.store = StoreLocation::Folder(absolute(folder.as_ref()));
        }
        if let Some(list) = os::env("JETON_SERVER") {
            config.servers = Address::parse_list(&list.to_string_lossy(), &absolute(".".as_ref()))
                .map_err(|cause| refusal!(BAD_CONFIGURATION, "JETON_SERVER: {cause}"))?;
        }
        Ok(config)
    }
}
