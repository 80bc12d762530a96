//! The password of a key file.

use std::ffi::CStr;

use crate::cli::failure::Result;
use crate::crypto::Secret;

/// Gives the file's password. It is called only if one is needed.
pub(crate) type AskPassword<'a> = &'a mut dyn FnMut() -> Result<Secret>;

/// Asks at most once for each file.
pub(crate) struct Password<'a> {
    ask: AskPassword<'a>,
    /// With a NUL at its end.
    known: Option<Secret>,
}

impl<'a> Password<'a> {
    pub(super) fn new(ask: AskPassword<'a>) -> Self {
        Self { ask, known: None }
    }

    /// Runs `decrypt`, which gives `None` for a wrong password.
    pub(super) fn open<T>(
        &mut self,
        decrypt: impl FnOnce(&CStr) -> Result<Option<T>>,
    ) -> Result<T> {
        let known = match &mut self.known {
            Some(known) => known,
            unknown => unknown.insert([&(self.ask)()?[..], &[0]].concat().into()),
        };
        let password = CStr::from_bytes_with_nul(known).ok();
        let opened = password.map(decrypt).transpose()?.flatten();
        opened.ok_or_else(|| failure!(Pin, "the password is wrong"))
    }
}
