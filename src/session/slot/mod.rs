//! A token as one application uses it: who is logged in, and which handles are valid.

mod handles;
mod login_state;

use std::borrow::Cow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use cryptoki_sys::*;
pub(super) use handles::{Handles, Target};
pub(super) use login_state::{Role, session_state};
use parking_lot::Mutex;

use self::login_state::LoginState;
use super::access::Access;
use super::client::Client;
use crate::audit::Event;
use crate::config::{Config, Peer};
use crate::error::Result;
use crate::log::{self, Level};
use crate::mechanism::Enabled;
use crate::store::{Moves, SlotId};
use crate::token::{Token, TokenKeys, Who};

pub(crate) struct Slot {
    id: SlotId,
    token: Arc<Token>,
    /// As they were when the token was opened.
    moves: Moves,
    config: Arc<Config>,
    mechanisms: Enabled,
    /// `None` unless the application is a client of the service.
    client: Option<Client>,
    instance: SlotInstance,
    /// Rises when the login or a session object changes.
    changes: AtomicU64,
    has_had_sessions: AtomicBool,
    state: Mutex<LoginState<Arc<Login>>>,
    public_handles: Mutex<Handles>,
}

/// Tells a [`Slot`] from every other in the process, even a later one with the same ID. Never 0.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct SlotInstance(pub(crate) u64);

/// Private handles and private session objects belong to the login, and so end with it.
pub(super) struct Login {
    pub(crate) who: Who,
    pub(crate) keys: TokenKeys,
    pub(crate) handles: Mutex<Handles>,
    /// Whether the token made it by itself. It then gives way to anyone else's.
    pub(crate) is_automatic: bool,
}

impl Slot {
    pub(super) fn new(
        id: SlotId,
        token: Arc<Token>,
        moves: Moves,
        config: Arc<Config>,
        mechanisms: Enabled,
        client: Option<Client>,
    ) -> Self {
        static SLOTS_OPENED: AtomicU64 = AtomicU64::new(0);
        Self {
            id,
            token,
            moves,
            config,
            mechanisms,
            client,
            instance: SlotInstance(SLOTS_OPENED.fetch_add(1, Ordering::Relaxed) + 1),
            changes: AtomicU64::new(1),
            has_had_sessions: AtomicBool::new(false),
            state: Mutex::new(LoginState::new()),
            public_handles: Mutex::default(),
        }
    }

    pub(crate) fn id(&self) -> SlotId {
        self.id
    }

    pub(crate) fn token(&self) -> &Token {
        &self.token
    }

    pub(super) fn moves(&self) -> Moves {
        self.moves
    }

    pub(super) fn config(&self) -> &Config {
        &self.config
    }

    pub(super) fn mechanisms(&self) -> &Enabled {
        &self.mechanisms
    }

    pub(crate) fn peer(&self) -> Option<&Peer> {
        self.client.as_ref().map(Client::peer)
    }

    /// Whether the server's own PIN may log the application in as the ordinary user.
    pub(super) fn may_log_in_without_pin(&self) -> bool {
        self.client.as_ref().is_none_or(|client| client.may_log_in_without_pin(self.label()))
    }

    /// Whether the rules let the application try or set this person's PIN.
    pub(super) fn check_pin_use(&self, who: &Who) -> Result<()> {
        self.client.as_ref().map_or(Ok(()), |it| it.check_pin_use(self.label(), who))
    }

    /// Whether the rules still give the application this token.
    pub(super) fn is_visible(&self) -> bool {
        self.client.as_ref().is_none_or(|client| client.sees(self.label()))
    }

    pub(super) fn access(&self, who: Option<&Who>) -> Option<Box<Access>> {
        self.client.as_ref().map(|client| Access::new(client.grants(self.label(), who)).into())
    }

    fn label(&self) -> &[u8] {
        self.token.identity().label()
    }

    /// Begins an audit record of the application's.
    pub(super) fn event(&self, function: impl Into<Cow<'static, str>>) -> Event {
        self.token.event(self.peer(), function)
    }

    pub(super) fn instance(&self) -> SlotInstance {
        self.instance
    }

    pub(super) fn public_handles(&self) -> &Mutex<Handles> {
        &self.public_handles
    }

    /// How many sessions are open: in all, and read-write.
    pub(crate) fn sessions(&self) -> (u64, u64) {
        self.state.lock().sessions()
    }

    /// Rises with any change that can outdate what a session holds.
    pub(super) fn epoch(&self) -> u64 {
        self.changes.load(Ordering::Acquire) + self.token.epoch()
    }

    pub(super) fn announce_change(&self) {
        self.changes.fetch_add(1, Ordering::Release);
    }

    pub(super) fn has_had_sessions(&self) -> bool {
        self.has_had_sessions.load(Ordering::Relaxed)
    }

    pub(super) fn login(&self) -> Option<Arc<Login>> {
        self.state.lock().login().cloned()
    }

    pub(super) fn open_session(&self, read_write: bool) -> Result<()> {
        if read_write {
            self.token.check_writable()?;
        }
        let settings = self.token.settings();
        let mut state = self.state.lock();
        let (all, writing) = state.sessions();
        ensure!(
            settings.max_sessions.is_none_or(|most| all < most)
                && (!read_write || settings.max_rw_sessions.is_none_or(|most| writing < most)),
            CKR_SESSION_COUNT,
            "the configuration allows no more than these {all} sessions, {writing} read-write"
        );
        ensure!(
            self.peer().is_none() || all < crate::limits::SERVED_SESSIONS,
            CKR_SESSION_COUNT,
            "the service allows a process {all} sessions on a token"
        );
        self.has_had_sessions.store(true, Ordering::Relaxed);
        state.open(read_write)?;
        if all == 0 {
            self.token.add_application();
        }
        Ok(())
    }

    /// Returns whether that has ended a login.
    pub(super) fn close_session(&self, read_write: bool) -> bool {
        let mut state = self.state.lock();
        let (login, is_unused) = (state.close(read_write), state.sessions().0 == 0);
        drop(state);
        if is_unused {
            self.token.remove_application();
        }
        let Some(login) = login else { return false };
        self.announce_change();
        self.event("C_CloseSession").by(&login.who).report(None);
        true
    }

    /// Whether the application gets the user's login without asking.
    pub(crate) fn logs_in_automatically(&self) -> bool {
        let settings = self.token.settings();
        settings.pin_source.is_some()
            && (settings.logs_in_automatically || self.client.is_some())
            && self.may_log_in_without_pin()
    }

    pub(super) fn check_log_in(&self, who: &Who) -> Result<()> {
        check_log_in(&self.state.lock(), who)
    }

    /// Returns whether that has ended an automatic login.
    pub(super) fn log_in(&self, who: Who, keys: TokenKeys) -> Result<bool> {
        let role = Role::of(&who);
        let function = if matches!(who, Who::Named(_)) { "C_LoginUser" } else { "C_Login" };
        self.event(function).by(&who).record(None)?;
        let login = Arc::new(Login { who, keys, handles: Mutex::default(), is_automatic: false });
        let mut state = self.state.lock();
        check_log_in(&state, &login.who)?;
        let has_automatic = state.login().is_some();
        if has_automatic && login.who == Who::User {
            // It stays, and with it the handles that the application has.
            return Ok(false);
        }
        let ended = has_automatic.then(|| state.log_out());
        state.log_in(role, login)?;
        // Under the lock: a thread told that the user is logged in must find its session so.
        self.announce_change();
        drop((state, ended));
        Ok(has_automatic)
    }

    /// Does nothing if another thread has logged in, or closed the last session.
    pub(super) fn log_in_automatically(&self, keys: TokenKeys) -> Result<()> {
        self.event("automatic login").by(&Who::User).record(None)?;
        let login = Login { who: Who::User, keys, handles: Mutex::default(), is_automatic: true };
        let mut state = self.state.lock();
        if state.log_in(Role::User, login.into()).is_ok() {
            self.announce_change();
        }
        Ok(())
    }

    /// The token or the rules may have removed them. Returns whether it has ended one.
    pub(super) fn end_login_of_removed_user(&self) -> bool {
        let mut state = self.state.lock();
        let is_removed = state.login().is_some_and(|login| {
            !self.token.admits(&login.keys)
                || self.check_pin_use(&login.who).is_err()
                || login.is_automatic && !self.may_log_in_without_pin()
        });
        let Some(Ok(login)) = is_removed.then(|| state.log_out()) else { return false };
        self.announce_change();
        drop(state);
        self.event("C_Logout").by(&login.who).report(None);
        log::write(Level::Info, format_args!("{} has been removed, and so logged out", login.who));
        true
    }

    pub(super) fn log_out(&self) -> Result<()> {
        let mut state = self.state.lock();
        let login = state.log_out()?;
        self.announce_change();
        drop(state);
        self.event("C_Logout").by(&login.who).report(None);
        Ok(())
    }
}

fn check_log_in(state: &LoginState<Arc<Login>>, who: &Who) -> Result<()> {
    if state.login().is_some_and(|login| login.is_automatic) {
        return state.check_sessions_admit(Role::of(who));
    }
    ensure!(
        state.login().is_none_or(|login| login.who == *who),
        CKR_USER_ANOTHER_ALREADY_LOGGED_IN,
        "someone other than {who} is logged in"
    );
    state.check_log_in(Role::of(who))
}
