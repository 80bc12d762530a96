//! The module's life, and the opening and closing of sessions.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, Thread};
use std::time::Duration;

use cryptoki_sys::*;
use parking_lot::{MappedMutexGuard, Mutex};

use super::background::Jobs;
use super::table::Table;
use super::{Library, NO_EPOCH, Notify, Occupant, Session, Slot};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::os::fork::OnlyThread;
use crate::os::{self, Queue, gate};
use crate::store::SlotId;

/// Other calls on the session wait while this is held.
pub type SessionGuard<'a> = MappedMutexGuard<'a, Session>;

/// With no thread of its own, the module looks for events only while it is asked to wait.
const EVENT_POLL: Duration = Duration::from_millis(200);

/// One application's view of the tokens.
pub struct Module {
    is_initialized: AtomicBool,
    /// Held throughout initialising and finalising.
    transition: Queue,
    library: Mutex<Option<Arc<Library>>>,
    pub(super) sessions: Table,
    pub(super) jobs: Jobs,
    waiting: Mutex<Vec<Thread>>,
}

impl Default for Module {
    fn default() -> Self {
        Self::new()
    }
}

impl Module {
    pub const fn new() -> Self {
        Self {
            is_initialized: AtomicBool::new(false),
            transition: Queue::new(1),
            library: Mutex::new(None),
            sessions: Table::new(),
            jobs: Jobs::new(),
            waiting: Mutex::new(Vec::new()),
        }
    }

    /// In a child of `fork`, this discards what was inherited.
    pub fn initialize(
        &self,
        configure: impl FnOnce() -> Result<Config>,
        may_start_threads: bool,
    ) -> Result<()> {
        let _turn = self.transition.wait();
        if let Ok(library) = self.library() {
            ensure!(
                library.process != std::process::id(),
                CKR_CRYPTOKI_ALREADY_INITIALIZED,
                "the library is initialised already"
            );
            self.shut_down()?;
        }
        // A fork may have cut the parent's `C_Finalize` short.
        self.close_sessions(None);
        crate::crypto::aws_lc::init();
        crate::os::named_counters::prepare(crate::limits::NONCE_COUNTERS);
        let library = Library::new(configure()?, may_start_threads)?;
        *self.library.lock() = Some(library.into());
        self.is_initialized.store(true, Ordering::SeqCst);
        Ok(())
    }

    pub fn finalize(&self) -> Result<()> {
        let _turn = self.transition.wait();
        self.shut_down()
    }

    fn shut_down(&self) -> Result<()> {
        let library = self.library.lock().take().ok_or_else(not_initialized)?;
        self.is_initialized.store(false, Ordering::SeqCst);
        self.waiting.lock().drain(..).for_each(|thread| thread.unpark());
        self.close_sessions(None);
        library.disconnect();
        Ok(())
    }

    #[inline]
    pub fn check_initialized(&self) -> Result<()> {
        if self.is_initialized.load(Ordering::Acquire) { Ok(()) } else { Err(not_initialized()) }
    }

    pub fn library(&self) -> Result<Arc<Library>> {
        self.library.lock().clone().ok_or_else(not_initialized)
    }

    /// In a child of `fork`, ends what other threads were doing in their sessions.
    pub fn recover(&self, child: &OnlyThread) {
        self.sessions.reclaim(child, Session::abandon_call);
    }

    /// Leaves each token whole in its file, and closes the connections. They reopen on demand.
    pub fn disconnect(&self) {
        if let Ok(library) = self.library() {
            library.disconnect();
        }
    }

    /// What is in a slot. With `thorough`, the store is asked whether the token is still there.
    pub fn occupant(&self, id: CK_SLOT_ID, thorough: bool) -> Result<Occupant> {
        let open = self.library.lock().as_ref().and_then(|library| library.open_slot(id));
        let Some(slot) = open else {
            return self.library()?.open(id, None);
        };
        let present = if thorough { slot.token.store().check_present() } else { Ok(()) };
        match present.map_err(Error::from).and_then(|()| slot.token.refresh()) {
            Ok(()) => Ok(Occupant::Token(slot)),
            Err(error) if error.is_gone() => {
                self.close_sessions(Some(&slot));
                self.library()?.open(id, Some(&slot))
            }
            Err(error) => Err(error),
        }
    }

    pub fn wait_for_event(&self, block: bool) -> Result<SlotId> {
        let first = Arc::downgrade(&self.library()?);
        loop {
            let library = self.library()?;
            if Arc::as_ptr(&library) != first.as_ptr() {
                return Err(not_initialized());
            }
            for slot in library.open_slots() {
                // This notices a token that has been replaced. One that fails is no event.
                drop(self.occupant(slot.id.into(), true));
            }
            if let Some(id) = library.next_event()? {
                return Ok(id);
            }
            ensure!(block, CKR_NO_EVENT, "no token has come or gone");
            drop(library);
            self.waiting.lock().push(thread::current());
            gate::outside(|| thread::park_timeout(EVENT_POLL));
            self.waiting.lock().retain(|thread| thread.id() != thread::current().id());
        }
    }

    pub fn open_session(
        &self,
        id: CK_SLOT_ID,
        flags: CK_FLAGS,
        notify: Option<Notify>,
    ) -> Result<CK_SESSION_HANDLE> {
        let occupant = self.occupant(id, false)?;
        ensure!(
            flags & CKF_SERIAL_SESSION != 0,
            CKR_SESSION_PARALLEL_NOT_SUPPORTED,
            "CKF_SERIAL_SESSION must be set"
        );
        if !matches!(&occupant, Occupant::Token(slot) if slot.has_had_sessions()) {
            self.library()?.note_shown(id, &occupant);
        }
        let slot = match occupant {
            Occupant::Token(slot) => slot,
            Occupant::Blank => refuse!(CKR_TOKEN_NOT_RECOGNIZED, "slot {id} needs C_InitToken"),
            Occupant::None => refuse!(CKR_TOKEN_NOT_PRESENT, "slot {id} is empty"),
        };
        ensure!(
            flags & CKF_ASYNC_SESSION == 0 || self.library()?.may_start_threads,
            CKR_SESSION_ASYNC_NOT_SUPPORTED,
            "C_Initialize forbade the library to start threads"
        );
        let flags = flags & (CKF_SERIAL_SESSION | CKF_RW_SESSION | CKF_ASYNC_SESSION);
        self.sessions.insert(slot.number, |handle| {
            self.check_initialized()?;
            slot.open_session(flags & CKF_RW_SESSION != 0)?;
            Ok(Session::new(handle, slot, flags, notify))
        })
    }

    /// The session, up to date with all that has been committed.
    #[inline(always)]
    pub fn session(&self, handle: CK_SESSION_HANDLE) -> Result<SessionGuard<'_>> {
        match self.catch_up(handle)? {
            (session, Ok(())) => Ok(session),
            (session, Err(error)) => Err(self.give_up(session, error)),
        }
    }

    /// For calls that must work while the store does not.
    pub(super) fn session_even_offline(
        &self,
        handle: CK_SESSION_HANDLE,
    ) -> Result<SessionGuard<'_>> {
        match self.catch_up(handle)? {
            (session, Err(error)) if error.is_gone() => Err(self.give_up(session, error)),
            (session, _) => Ok(session),
        }
    }

    /// Takes in what other sessions and processes have done since the session's last call. The
    /// second result says whether the store could be asked.
    #[inline(always)]
    fn catch_up(&self, handle: CK_SESSION_HANDLE) -> Result<(SessionGuard<'_>, Result<()>)> {
        loop {
            let mut session = self.sessions.get(handle).ok_or_else(|| no_session(handle))?;
            let refreshed = session.slot.token.refresh();
            let epoch = session.slot.epoch();
            if session.epoch != epoch {
                if session.slot.end_login_of_removed_user() {
                    let slot = session.slot.clone();
                    drop(session);
                    self.wipe_login(&slot);
                    continue;
                }
                session.follow_slot(epoch);
            }
            return Ok((session, refreshed));
        }
    }

    /// The session again, in a call that has let go of it.
    pub(super) fn session_again(&self, handle: CK_SESSION_HANDLE) -> Result<SessionGuard<'_>> {
        self.session(handle)
            .map_err(|error| error.recode(CKR_SESSION_HANDLE_INVALID, CKR_SESSION_CLOSED))
    }

    /// Removing a token closes its sessions.
    #[cold]
    fn give_up(&self, mut session: SessionGuard, error: Error) -> Error {
        if !error.is_gone() {
            // The caller will take the failure for that of its operation or search, and as its end.
            session.cancel(CK_FLAGS::MAX);
            return error;
        }
        let slot = session.slot.clone();
        drop(session);
        self.close_sessions(Some(&slot));
        refusal!(CKR_SESSION_HANDLE_INVALID, "the session has been closed: {error}")
    }

    pub fn close_session(&self, handle: CK_SESSION_HANDLE) -> Result<()> {
        let mut session = self.sessions.remove(handle).ok_or_else(|| no_session(handle))?;
        session.destroy_own_objects();
        if session.slot.close_session(session.is_read_write()) {
            let slot = session.slot.clone();
            drop(session);
            self.wipe_login(&slot);
        }
        Ok(())
    }

    pub fn close_all_sessions(&self, id: CK_SLOT_ID) -> Result<()> {
        match self.library()?.open_slot(id) {
            Some(slot) => {
                self.close_sessions(Some(&slot));
                // A session that another thread has opened meanwhile would keep the login alive.
                if slot.log_out().is_ok() {
                    self.wipe_login(&slot);
                }
            }
            None => drop(self.occupant(id, false)?),
        }
        Ok(())
    }

    fn close_sessions(&self, slot: Option<&Slot>) {
        let mut handles = Vec::new();
        let number = slot.map(|slot| slot.number);
        self.sessions.for_each(number, |session| handles.push(session.handle));
        for handle in handles {
            // Another thread may have been quicker.
            let _ = self.close_session(handle);
        }
    }

    /// After a logout: waits out the calls that began before it, and has every holder let go of
    /// what was unsealed.
    pub(super) fn wipe_login(&self, slot: &Slot) {
        if slot.sessions().0 > 0 {
            self.sessions.for_each(Some(slot.number), |session| session.follow_slot(NO_EPOCH));
        }
        slot.token.forget_private();
        os::scrub_stack();
    }
}

#[cold]
fn not_initialized() -> Error {
    refusal!(CKR_CRYPTOKI_NOT_INITIALIZED, "C_Initialize has not been called")
}

#[cold]
fn no_session(handle: CK_SESSION_HANDLE) -> Error {
    refusal!(CKR_SESSION_HANDLE_INVALID, "there is no session {handle:#x}")
}
