//! The system's and SQLite's errors as the store's, with the path that they concern.

use std::io::{self, ErrorKind};
use std::path::Path;

use rusqlite::{ErrorCode, ffi};

use crate::heap::Exhausted;
use crate::os;
use crate::store::{Error, Result};

pub(crate) trait At<T> {
    fn at(self, path: &Path) -> Result<T>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, path: &Path) -> Result<T> {
        self.map_err(|error| {
            let message = describe(path, &error);
            match error.kind() {
                _ if is_full(&error) => Error::Full(message),
                ErrorKind::ReadOnlyFilesystem => Error::ReadOnly(message),
                _ => Error::Failed(message),
            }
        })
    }
}

impl<T> At<T> for rusqlite::Result<T> {
    fn at(self, path: &Path) -> Result<T> {
        self.map_err(|error| {
            // SQLite tells a full disk by itself only for plain writes, and never a full quota.
            let system = io::Error::last_os_error();
            let path = path.display();
            let Some(code) = error.sqlite_error() else {
                return Error::Failed(format!("{path} is damaged: {error}"));
            };
            match code.code {
                ErrorCode::DiskFull => Error::Full(format!("{path}: the disk is full")),
                ErrorCode::ReadOnly => Error::ReadOnly(format!("{path}: {error}")),
                ErrorCode::NotADatabase => Error::Unrecognized(format!("{path} is not a token")),
                ErrorCode::OutOfMemory => Error::OutOfMemory(format!("{path}: {error}")),
                // SQLite takes a read that fails with `EIO` for damage, but that may pass.
                ErrorCode::DatabaseCorrupt if os::files::is_device_error(&system) => {
                    Error::Failed(format!("{path}: {system}"))
                }
                ErrorCode::DatabaseCorrupt => Error::Damaged(format!("{path} is damaged: {error}")),
                ErrorCode::SystemIoFailure | ErrorCode::CannotOpen
                    if code.extended_code.get() != ffi::SQLITE_IOERR_SHORT_READ =>
                {
                    let kind = if is_full(&system) { Error::Full } else { Error::Failed };
                    kind(format!(
                        "{path}: {}: {system}",
                        ffi::code_to_str(code.extended_code.get())
                    ))
                }
                _ => Error::Failed(format!("{path}: {error}")),
            }
        })
    }
}

impl<T> At<T> for Result<T, Exhausted> {
    fn at(self, path: &Path) -> Result<T> {
        self.map_err(|error| Error::OutOfMemory(format!("{}: {error}", path.display())))
    }
}

impl From<os::sqlite::Unsupported> for Error {
    fn from(error: os::sqlite::Unsupported) -> Self {
        Self::Failed(error.to_string())
    }
}

pub(crate) fn describe(path: &Path, error: &io::Error) -> String {
    format!("{}: {error}", path.display())
}

fn is_full(error: &io::Error) -> bool {
    use ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
    matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge)
}

pub(crate) fn gone(path: &Path) -> Error {
    Error::Gone(format!("{} has been removed", path.display()))
}

pub(crate) fn read_only(path: &Path) -> Error {
    Error::ReadOnly(format!("this user cannot write to {}", path.display()))
}
