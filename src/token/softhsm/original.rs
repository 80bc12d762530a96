//! The folder of one of SoftHSM's tokens.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use cryptoki_sys::*;

use super::header::Header;
use crate::crypto::Secret;
use crate::crypto::hash::SHA256;
use crate::error::{Error, Result};
use crate::os::{self, FileStatus};
use crate::{limits, text};

const HEADER_FILE: &str = "token.object";
const DATABASE_FILE: &str = "sqlite3.db";

pub(crate) struct Original {
    pub(crate) folder: PathBuf,
    pub(crate) header: Header,
}

/// The folders in `parent` that hold a token, and `parent` if it does itself.
pub(crate) fn token_folders(parent: &Path) -> io::Result<Vec<PathBuf>> {
    let is_absent =
        |error: io::Error| matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory);
    // A folder that cannot be entered counts, so that it is reported.
    let is_token = |folder: &PathBuf| {
        let may_hold = |name| !FileStatus::of(&folder.join(name)).is_err_and(is_absent);
        !folder.ends_with("lost+found") && [HEADER_FILE, DATABASE_FILE].into_iter().any(may_hold)
    };
    Ok(sorted_entries(parent)?.into_iter().chain([parent.into()]).filter(is_token).collect())
}

impl Original {
    pub(crate) fn open(folder: PathBuf) -> Result<Self> {
        let path = folder.join(HEADER_FILE);
        ensure!(
            os::exists(&path) || !os::exists(&folder.join(DATABASE_FILE)),
            CKR_DATA_INVALID,
            "only SoftHSM's file back end can be read, not its SQLite one"
        );
        let header = Header::parse(&read(&path)?)
            .map_err(|error| refusal!(CKR_DATA_INVALID, "{HEADER_FILE}: {error}"))?;
        Ok(Self { folder, header })
    }

    /// Each token in a token folder, or why it cannot be read.
    pub(crate) fn all_in(parent: &Path) -> impl Iterator<Item = (PathBuf, Result<Self>)> {
        // If the folder cannot be listed, listing its slots says so.
        let folders = token_folders(parent).unwrap_or_default().into_iter();
        folders.filter(move |it| it != parent).map(|folder| (folder.clone(), Self::open(folder)))
    }

    pub(super) fn header_path(&self) -> PathBuf {
        self.folder.join(HEADER_FILE)
    }

    /// Whether the token has gone, or has another label or PIN, since it was opened.
    pub(super) fn has_changed(&self) -> Result<bool> {
        Ok(!os::exists(&self.header_path())
            || Self::open(self.folder.clone())?.header != self.header)
    }

    /// The object files by name. SoftHSM has no lock on a whole token, so they are read twice.
    pub(crate) fn object_files(&self) -> Result<BTreeMap<String, Secret>> {
        let files = self.read_object_files()?;
        ensure!(
            files == self.read_object_files()?,
            CKR_FUNCTION_REJECTED,
            "it changed while it was being read; stop the programs that use SoftHSM, and try again"
        );
        Ok(files)
    }

    /// Of the object in this file, in the drop-in.
    pub(crate) fn unique_id(&self, file_name: &str) -> String {
        hex::encode(&SHA256.digest(&[&self.header.serial, file_name.as_bytes()].concat())[..16])
    }

    fn read_object_files(&self) -> Result<BTreeMap<String, Secret>> {
        let mut paths = sorted_entries(&self.folder).map_err(unreadable(&self.folder))?;
        paths.retain(|it| it.extension() == Some("object".as_ref()) && !it.ends_with(HEADER_FILE));
        let name = |path: &Path| shown(path.file_name().unwrap_or_default().as_ref());
        paths.iter().map(|path| Ok((name(path), read(path)?))).collect()
    }
}

fn sorted_entries(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut names = os::files::names_in(folder)?;
    names.sort();
    Ok(names.into_iter().map(|name| folder.join(name)).collect())
}

fn read(path: &Path) -> Result<Secret> {
    let most = 2 * limits::OBJECT_BYTES;
    let status = FileStatus::of(path).map_err(unreadable(path))?;
    ensure!(status.is_file(), CKR_DATA_INVALID, "{} is not a file", shown(path));
    ensure!(
        status.size() <= most as u64,
        CKR_DATA_INVALID,
        "{} is longer than the limit of {most} bytes",
        shown(path)
    );
    // Room from the start, as a buffer that grows leaves copies behind.
    let mut content = Secret::new(Vec::with_capacity(status.size() as usize + 1));
    os::files::read(path, most, &mut content).map_err(unreadable(path))?;
    Ok(content)
}

fn unreadable(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| refusal!(CKR_DATA_INVALID, "cannot read {}: {error}", shown(path))
}

fn shown(path: &Path) -> String {
    text::escape(path.as_os_str().as_encoded_bytes())
}
