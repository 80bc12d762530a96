//! The application's mutex, for an application that forbids the system's own.
//!
//! Each call holds it throughout, so no two of the application's threads ever meet at one of the
//! library's locks.

use std::ptr::{null_mut, with_exposed_provenance_mut};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, PoisonError, RwLock};

use cryptoki_sys::*;

use crate::error::Result;
use crate::os::fork;

type Function = unsafe extern "C" fn(CK_VOID_PTR) -> CK_RV;

/// Touched only inside the fork gate, so a child never finds it locked.
static CURRENT: RwLock<Option<Arc<Mutex>>> = RwLock::new(None);
/// Spares every other application the look at `CURRENT`.
static IS_IN_USE: AtomicBool = AtomicBool::new(false);

pub(super) struct Mutex {
    address: usize,
    lock: Function,
    unlock: Function,
    destroy: Function,
    generation: u64,
    /// The library until `C_Finalize`, and each call that holds the mutex or waits for it. The last
    /// of them destroys it.
    users: AtomicUsize,
}

impl Mutex {
    /// Makes one if the arguments demand it.
    ///
    /// # Safety
    /// The functions in `arguments` must stay callable until `C_Finalize` has returned.
    pub(super) unsafe fn demanded_by(arguments: &CK_C_INITIALIZE_ARGS) -> Result<Option<Self>> {
        let CK_C_INITIALIZE_ARGS { CreateMutex, DestroyMutex, LockMutex, UnlockMutex, .. } =
            *arguments;
        let (create, destroy, lock, unlock) =
            match (CreateMutex, DestroyMutex, LockMutex, UnlockMutex) {
                (Some(create), Some(destroy), Some(lock), Some(unlock)) => {
                    (create, destroy, lock, unlock)
                }
                (None, None, None, None) => return Ok(None),
                _ => refuse!(CKR_ARGUMENTS_BAD, "only some mutex functions are given"),
            };
        if arguments.flags & CKF_OS_LOCKING_OK != 0 {
            return Ok(None);
        }
        let mut made = null_mut();
        // SAFETY: the caller vouches for the function, and `made` is a place for its result.
        check("CreateMutex", unsafe { create(&raw mut made) })?;
        let (address, generation) = (made.expose_provenance(), fork::generation());
        Ok(Some(Self { address, lock, unlock, destroy, generation, users: AtomicUsize::new(1) }))
    }

    /// In a child of `fork` it does nothing: a thread that the child lacks may hold the mutex.
    fn call(&self, function: Function) -> CK_RV {
        if self.generation != fork::generation() {
            return CKR_OK;
        }
        // SAFETY: the function is the application's, and the mutex lives while it has a user.
        unsafe { function(with_exposed_provenance_mut(self.address)) }
    }

    fn is_alive(&self) -> bool {
        self.users.load(Acquire) > 0
    }

    /// `None` if it has been destroyed. After a failure too, the caller must [`Self::leave`].
    fn take(&self) -> Option<CK_RV> {
        self.users.fetch_update(AcqRel, Acquire, |users| (users > 0).then_some(users + 1)).ok()?;
        Some(self.call(self.lock))
    }

    fn give_back(&self) {
        self.call(self.unlock);
        self.leave();
    }

    fn leave(&self) {
        if self.users.fetch_sub(1, AcqRel) == 1 {
            self.call(self.destroy);
        }
    }
}

impl Drop for Mutex {
    /// It is still alive only if `C_Initialize` has failed.
    fn drop(&mut self) {
        if self.is_alive() {
            self.leave();
        }
    }
}

/// Sets the mutex that later calls take. The one before it is destroyed when its last call ends.
pub(super) fn install(mutex: Option<Mutex>) {
    let mut current = CURRENT.write().unwrap_or_else(PoisonError::into_inner);
    IS_IN_USE.store(mutex.is_some(), Release);
    if let Some(old) = std::mem::replace(&mut *current, mutex.map(Arc::new)) {
        old.leave();
    }
}

/// Unlocks when dropped.
pub(super) struct Held(Arc<Mutex>);

impl Drop for Held {
    #[cold]
    fn drop(&mut self) {
        // It is gone if `C_Finalize` came during a callback.
        if self.0.is_alive() {
            self.0.give_back();
        }
    }
}

/// Call this outside the fork gate, or a `fork` would wait for as long as the mutex is taken.
#[inline]
pub(super) fn hold() -> Result<Option<Held>> {
    if IS_IN_USE.load(Acquire) { lock() } else { Ok(None) }
}

#[cold]
fn lock() -> Result<Option<Held>> {
    let Some(mutex) = current() else { return Ok(None) };
    let Some(answer) = mutex.take() else { return Ok(None) };
    check("LockMutex", answer).inspect_err(|_| mutex.leave())?;
    Ok(Some(Held(mutex)))
}

/// Lets go of the running call's mutex for the application's own code, which may call the module.
/// `None` if it could not be taken again.
pub(super) fn released<T>(work: impl FnOnce() -> T) -> Option<T> {
    let Some(mutex) = current() else { return Some(work()) };
    mutex.give_back();
    let result = work();
    (mutex.take() == Some(CKR_OK)).then_some(result)
}

fn current() -> Option<Arc<Mutex>> {
    let _visit = fork::begin_call()?;
    CURRENT.read().unwrap_or_else(PoisonError::into_inner).clone()
}

fn check(function: &str, answer: CK_RV) -> Result<()> {
    let code = if answer == CKR_HOST_MEMORY { answer } else { CKR_GENERAL_ERROR };
    let answered = super::codes::name(answer);
    ensure!(answer == CKR_OK, code, "the application's {function} gave {answered}");
    Ok(())
}
