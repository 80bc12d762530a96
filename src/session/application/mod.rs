//! One application: its sessions, and the slots that they are in.

pub(crate) mod audited_pins;
pub(crate) mod init_token;
pub(crate) mod key_pairs;
pub(crate) mod login;
mod lost;
mod slots;
mod table;

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::{self, Thread};
use std::time::Duration;

use cryptoki_sys::*;
use parking_lot::{MappedMutexGuard, Mutex};
pub(crate) use slots::{Occupant, Slots};

use self::slots::OpenSlots;
use self::table::Table;
use super::caller::{Caller, NO_EPOCH};
use super::keys::KeptJobs;
use super::{Notify, Session, SessionHandle, Slot};
use crate::error::{Error, Result};
use crate::log::{self, Level};
use crate::os::fork::OnlyThread;
use crate::os::{Wipe, gate};
use crate::store::{Listing, SlotId};
use crate::token::Tokens;

/// With no thread of its own, the module looks for events only while it is asked to wait.
const EVENT_POLL: Duration = Duration::from_millis(200);

/// It outlasts `C_Finalize`, so that no session's handle comes twice.
pub(crate) struct Application {
    /// `None` unless it is initialised.
    slots: Mutex<Option<Arc<Slots>>>,
    /// Says the same without a lock, since every call asks.
    is_attached: AtomicBool,
    open: Mutex<OpenSlots>,
    sessions: Table,
    kept_jobs: KeptJobs,
    awaiting_events: Mutex<Vec<Thread>>,
}

impl Application {
    pub(crate) const fn new() -> Self {
        Self {
            slots: Mutex::new(None),
            is_attached: AtomicBool::new(false),
            open: Mutex::new(OpenSlots::new()),
            sessions: Table::new(),
            kept_jobs: KeptJobs::new(),
            awaiting_events: Mutex::new(Vec::new()),
        }
    }

    pub(crate) fn attach(&self, slots: Slots) {
        *self.slots.lock() = Some(slots.into());
        self.is_attached.store(true, SeqCst);
    }

    /// Closes all sessions and gives up the slots. `last_use` comes before their tokens close.
    pub(crate) fn detach(&self, last_use: impl FnOnce(&Tokens)) {
        self.is_attached.store(false, SeqCst);
        let slots = self.slots.lock().take().inspect(|slots| slots.end());
        let _open = std::mem::take(&mut *self.open.lock());
        self.awaiting_events.lock().drain(..).for_each(|thread| thread.unpark());
        self.close_sessions(None);
        slots.inspect(|slots| last_use(slots.tokens()));
    }

    pub(crate) fn check_attached(&self) -> Result<()> {
        if self.is_attached.load(SeqCst) { Ok(()) } else { Err(not_initialized()) }
    }

    pub(crate) fn slots(&self) -> Result<Arc<Slots>> {
        self.slots.lock().clone().ok_or_else(not_initialized)
    }

    /// In a child of `fork`, ends what other threads were doing in their sessions.
    pub(crate) fn recover(&self, child: &OnlyThread) {
        self.sessions.reclaim(child, Session::abandon_call);
    }

    /// What is in a slot. With `thorough`, the store is asked whether the token is still there.
    pub(crate) fn occupant(&self, id: CK_SLOT_ID, thorough: bool) -> Result<Occupant> {
        let Some(slot) = self.open_slot(id) else {
            return self.slots()?.open(&self.open, id, None);
        };
        let present = if thorough { slot.token().store().check_present() } else { Ok(()) };
        match present.map_err(Error::from).and_then(|()| slot.token().refresh()) {
            _ if !slot.is_visible() => self.reopen(&slot),
            Ok(()) => Ok(Occupant::Token(slot)),
            Err(error) if error.is_gone() => self.reopen(&slot),
            Err(error) => Err(error),
        }
    }

    /// Without `look_again`, the list is the one that was last given.
    pub(crate) fn slot_ids(&self, look_again: bool) -> Result<Vec<SlotId>> {
        let slots = self.slots()?;
        slots.slot_ids(look_again.then(|| self.look(&slots)).transpose()?)
    }

    /// As of the last look, if there is no new one or that fails.
    pub(crate) fn ejected_slots(&self, look_again: bool) -> Result<Vec<SlotId>> {
        let slots = self.slots()?;
        drop(look_again.then(|| self.look(&slots)));
        Ok(slots.ejected())
    }

    pub(crate) fn wait_for_event(&self, block: bool) -> Result<SlotId> {
        let first = Arc::downgrade(&self.slots()?);
        loop {
            let slots = self.slots()?;
            if Arc::as_ptr(&slots) != first.as_ptr() {
                return Err(not_initialized());
            }
            let open = Vec::from_iter(self.open.lock().values().cloned());
            for slot in open {
                // This notices a token that has been replaced. One that fails is no event.
                drop(self.occupant(slot.id().into(), true));
            }
            if let Some(id) = slots.next_event(&self.look(&slots)?)? {
                return Ok(id);
            }
            ensure!(block, CKR_NO_EVENT, "no token has come or gone");
            drop(slots);
            self.awaiting_events.lock().push(thread::current());
            gate::outside(|| thread::park_timeout(EVENT_POLL));
            self.awaiting_events.lock().retain(|thread| thread.id() != thread::current().id());
        }
    }

    pub(crate) fn open_session(
        &self,
        id: CK_SLOT_ID,
        flags: CK_FLAGS,
        notify: Option<Notify>,
    ) -> Result<SessionHandle> {
        let occupant = self.occupant(id, false)?;
        ensure!(
            flags & CKF_SERIAL_SESSION != 0,
            CKR_SESSION_PARALLEL_NOT_SUPPORTED,
            "CKF_SERIAL_SESSION must be set"
        );
        if !matches!(&occupant, Occupant::Token(slot) if slot.has_had_sessions()) {
            self.slots()?.note_seen(id, &occupant);
        }
        let slot = match occupant {
            Occupant::Token(slot) => slot,
            Occupant::Blank => refuse!(CKR_TOKEN_NOT_RECOGNIZED, "slot {id} needs C_InitToken"),
            Occupant::Ejected | Occupant::None => return Err(occupant.absence(id)),
        };
        ensure!(
            flags & CKF_ASYNC_SESSION == 0 || self.slots()?.may_start_threads(),
            CKR_SESSION_ASYNC_NOT_SUPPORTED,
            "C_Initialize forbade the library to start threads"
        );
        let flags = flags & (CKF_SERIAL_SESSION | CKF_RW_SESSION | CKF_ASYNC_SESSION);
        let handle = self.sessions.insert(slot.instance(), |handle| {
            // `detach` may have looked for sessions already.
            self.check_attached()?;
            slot.open_session(flags & CKF_RW_SESSION != 0)?;
            Ok(Caller::new(handle, slot.clone(), flags, notify))
        })?;
        self.log_in_automatically(&slot);
        Ok(handle)
    }

    /// A failure leaves the sessions public: the SO needs one to put things right.
    fn log_in_automatically(&self, slot: &Slot) {
        // With no PIN source this fails, so that the log says what the setting lacks.
        let is_set = slot.token().settings().logs_in_automatically && slot.may_log_in_without_pin();
        if !(is_set || slot.logs_in_automatically()) || slot.login().is_some() {
            return;
        }
        let keys = self.slots().and_then(|slots| slots.tokens().unlock(slot.id(), slot.token()));
        let keys = keys.inspect_err(|it| slot.event("automatic login").report(Some(it)));
        if let Err(error) = keys.and_then(|keys| slot.log_in_automatically(keys)) {
            let token = slot.token().store().location();
            log::write(Level::Error, format_args!("no automatic login to {token}: {error}"));
        }
    }

    /// The session, up to date with all that has been committed.
    #[inline]
    pub(crate) fn session(&self, handle: SessionHandle) -> Result<SessionGuard<'_>> {
        let session = self.session_as_it_is(handle)?;
        match session.caller.token().refresh() {
            Ok(()) => self.catch_up(session),
            Err(error) => Err(self.give_up(session, error)),
        }
    }

    /// Ends the operations that have any of the flags, pending ones included.
    pub(crate) fn cancel(&self, handle: SessionHandle, flags: CK_FLAGS) -> Result<()> {
        let mut session = self.session_even_offline(handle)?;
        session.cancel(flags);
        if flags & CKF_GENERATE_KEY_PAIR != 0 {
            session.pending.cancel(&self.kept_jobs);
        }
        Ok(())
    }

    pub(crate) fn close_session(&self, handle: SessionHandle) -> Result<()> {
        let session = self.sessions.remove(handle).ok_or_else(|| self.no_session(handle))?;
        self.end_session(session);
        Ok(())
    }

    fn end_session(&self, session: Session) {
        session.objects.destroy_own(&session.caller);
        if session.caller.slot().close_session(session.caller.is_read_write()) {
            let slot = session.caller.slot().clone();
            drop(session);
            self.wipe_login(&slot);
        }
    }

    pub(crate) fn close_all_sessions(&self, id: CK_SLOT_ID) -> Result<()> {
        match self.open_slot(id) {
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

    /// Reads the catalogue, and lets go of each token that has been ejected since it was opened.
    /// The token's own news can come later, and no call may contradict a list or an event.
    fn look(&self, slots: &Slots) -> Result<Listing> {
        let open = Vec::from_iter(self.open.lock().values().cloned());
        let listing = slots.look()?;
        for slot in open {
            if listing.get(&slot.id()).is_some_and(|moves| *moves != slot.moves()) {
                // Or the old incarnation could pass for the one that is there now.
                drop(slot.token().confirm());
                drop(self.reopen(&slot));
            }
        }
        Ok(listing)
    }

    /// What has taken the place of a token that has gone.
    fn reopen(&self, stale: &Slot) -> Result<Occupant> {
        self.lose_sessions(stale);
        self.slots()?.open(&self.open, stale.id().into(), Some(stale))
    }

    fn open_slot(&self, id: CK_SLOT_ID) -> Option<Arc<Slot>> {
        self.open.lock().get(&SlotId::new(id).ok()?).cloned()
    }

    fn kept_jobs(&self) -> &KeptJobs {
        &self.kept_jobs
    }

    #[inline]
    pub(crate) fn session_as_it_is(&self, handle: SessionHandle) -> Result<SessionGuard<'_>> {
        self.sessions.get(handle).map(SessionGuard).ok_or_else(|| self.no_session(handle))
    }

    /// For calls that must work while the store does not.
    fn session_even_offline(&self, handle: SessionHandle) -> Result<SessionGuard<'_>> {
        let session = self.session_as_it_is(handle)?;
        match session.caller.token().refresh() {
            Err(error) if error.is_gone() => Err(self.give_up(session, error)),
            _ => self.catch_up(session),
        }
    }

    /// Takes in what other sessions and processes have done since the session's last call.
    #[inline]
    fn catch_up<'a>(&'a self, session: SessionGuard<'a>) -> Result<SessionGuard<'a>> {
        if session.caller.epoch() == session.caller.slot().epoch() {
            return Ok(session);
        }
        self.follow_slot(session)
    }

    #[cold]
    fn follow_slot<'a>(&'a self, mut session: SessionGuard<'a>) -> Result<SessionGuard<'a>> {
        let epoch = session.caller.slot().epoch();
        if !session.caller.slot().is_visible() {
            let slot = session.caller.slot().clone();
            drop(session);
            self.lose_sessions(&slot);
            refuse!(CKR_SESSION_HANDLE_INVALID, "no rule gives the client this token any longer");
        }
        if session.caller.slot().end_login_of_removed_user() {
            let (handle, slot) = (session.caller.session(), session.caller.slot().clone());
            drop(session);
            self.wipe_login(&slot);
            return self.catch_up(self.session_as_it_is(handle)?);
        }
        session.follow_slot(epoch);
        Ok(session)
    }

    /// The session again, in a call that has let go of it.
    fn session_again(&self, handle: SessionHandle) -> Result<SessionGuard<'_>> {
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
        let (handle, slot) = (session.caller.session(), session.caller.slot().clone());
        drop(session);
        self.lose_sessions(&slot);
        self.ejection(handle).unwrap_or_else(|| {
            refusal!(CKR_SESSION_HANDLE_INVALID, "the session has been closed: {error}")
        })
    }

    #[cold]
    fn no_session(&self, handle: SessionHandle) -> Error {
        self.ejection(handle)
            .unwrap_or_else(|| refusal!(CKR_SESSION_HANDLE_INVALID, "there is no session {handle}"))
    }

    /// For the first call in each session of an ejected token, whichever call has closed it.
    fn ejection(&self, handle: SessionHandle) -> Option<Error> {
        let is_ejected = self.slots().is_ok_and(|slots| slots.take_ejection(handle));
        is_ejected.then(|| refusal!(CKR_DEVICE_REMOVED, "the session's token has been ejected"))
    }

    /// Closes the sessions of a token that has gone.
    fn lose_sessions(&self, slot: &Slot) {
        if let Ok(slots) = self.slots() {
            slots.note_lost(slot, &self.session_handles(Some(slot)));
        }
        self.close_sessions(Some(slot));
    }

    fn close_sessions(&self, slot: Option<&Slot>) {
        for handle in self.session_handles(slot) {
            // Another thread may have been quicker.
            if let Some(session) = self.sessions.remove(handle) {
                self.end_session(session);
            }
        }
    }

    fn session_handles(&self, slot: Option<&Slot>) -> Vec<SessionHandle> {
        let mut handles = Vec::new();
        let instance = slot.map(|slot| slot.instance());
        self.sessions.for_each(instance, |session| handles.push(session.caller.session()));
        handles
    }

    /// After a logout: waits out the calls that began before it, and has every holder let go of
    /// what was unsealed.
    fn wipe_login(&self, slot: &Slot) {
        Wipe::Full.after(|| {
            if slot.sessions().0 > 0 {
                self.sessions
                    .for_each(Some(slot.instance()), |session| session.follow_slot(NO_EPOCH));
            }
            slot.token().forget_private();
        });
    }
}

/// Other calls on the session wait while this is held.
pub(crate) struct SessionGuard<'a>(MappedMutexGuard<'a, Session>);

impl Deref for SessionGuard<'_> {
    type Target = Session;

    fn deref(&self) -> &Session {
        &self.0
    }
}

impl DerefMut for SessionGuard<'_> {
    fn deref_mut(&mut self) -> &mut Session {
        &mut self.0
    }
}

impl Drop for SessionGuard<'_> {
    /// After a panic an operation may be half changed, and could use a nonce again.
    #[inline]
    fn drop(&mut self) {
        if thread::panicking() {
            self.0.cancel(CK_FLAGS::MAX);
        }
    }
}

#[cold]
fn not_initialized() -> Error {
    refusal!(CKR_CRYPTOKI_NOT_INITIALIZED, "C_Initialize has not been called")
}
