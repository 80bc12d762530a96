//! The login state machine of one application and one token.

use cryptoki_sys::*;

use crate::error::Result;
use crate::token::Who;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Role {
    User,
    Officer,
}

impl Role {
    pub(crate) fn of(who: &Who) -> Self {
        if *who == Who::Officer { Self::Officer } else { Self::User }
    }
}

/// `L` is whatever a login brings with it. The SO never coexists with a read-only session, and
/// nobody is logged in without a session.
pub(crate) struct LoginState<L> {
    login: Option<(Role, L)>,
    sessions: u64,
    read_write: u64,
}

impl<L> LoginState<L> {
    pub(crate) fn new() -> Self {
        Self { login: None, sessions: 0, read_write: 0 }
    }

    pub(crate) fn login(&self) -> Option<&L> {
        self.login.as_ref().map(|(_, login)| login)
    }

    /// In all, and read-write.
    pub(crate) fn sessions(&self) -> (u64, u64) {
        (self.sessions, self.read_write)
    }

    pub(crate) fn open(&mut self, read_write: bool) -> Result<()> {
        ensure!(
            read_write || !matches!(self.login, Some((Role::Officer, _))),
            CKR_SESSION_READ_WRITE_SO_EXISTS,
            "no read-only session can open while the SO is logged in"
        );
        self.sessions += 1;
        self.read_write += u64::from(read_write);
        Ok(())
    }

    /// Returns the login that ends with the last session.
    pub(crate) fn close(&mut self, read_write: bool) -> Option<L> {
        self.sessions -= 1;
        self.read_write -= u64::from(read_write);
        self.login.take_if(|_| self.sessions == 0).map(|(_, login)| login)
    }

    pub(crate) fn check_log_in(&self, role: Role) -> Result<()> {
        match self.login {
            Some((current, _)) if current == role => {
                refuse!(CKR_USER_ALREADY_LOGGED_IN, "this kind of user is logged in already")
            }
            Some(_) => {
                refuse!(CKR_USER_ANOTHER_ALREADY_LOGGED_IN, "another kind of user is logged in")
            }
            None => self.check_sessions_admit(role),
        }
    }

    pub(crate) fn check_sessions_admit(&self, role: Role) -> Result<()> {
        ensure!(self.sessions > 0, CKR_SESSION_CLOSED, "the session was closed");
        ensure!(
            role != Role::Officer || self.sessions == self.read_write,
            CKR_SESSION_READ_ONLY_EXISTS,
            "a read-only session keeps the SO out"
        );
        Ok(())
    }

    pub(crate) fn log_in(&mut self, role: Role, login: L) -> Result<()> {
        self.check_log_in(role)?;
        self.login = Some((role, login));
        Ok(())
    }

    pub(crate) fn log_out(&mut self) -> Result<L> {
        match self.login.take() {
            Some((_, login)) => Ok(login),
            None => refuse!(CKR_USER_NOT_LOGGED_IN, "nobody is logged in"),
        }
    }
}

pub(crate) fn session_state(role: Option<Role>, read_write: bool) -> CK_STATE {
    match (role, read_write) {
        (None, false) => CKS_RO_PUBLIC_SESSION,
        (None, true) => CKS_RW_PUBLIC_SESSION,
        (Some(Role::User), false) => CKS_RO_USER_FUNCTIONS,
        (Some(Role::User), true) => CKS_RW_USER_FUNCTIONS,
        (Some(Role::Officer), _) => CKS_RW_SO_FUNCTIONS,
    }
}
