//! An application that brings its own mutexes and forbids the system's.

use std::ffi::c_void;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::thread;

use super::*;

static ALIVE: AtomicUsize = AtomicUsize::new(0);
static LOCKINGS: AtomicUsize = AtomicUsize::new(0);
/// What creating and locking answer.
static ANSWER: AtomicU64 = AtomicU64::new(CKR_OK);
static LAST_MADE: AtomicUsize = AtomicUsize::new(0);

fn is_locked<'a>(mutex: *mut c_void) -> &'a AtomicBool {
    assert!(ALIVE.load(SeqCst) > 0, "the mutex has been destroyed");
    unsafe { &*mutex.cast() }
}

unsafe extern "C" fn create(place: *mut *mut c_void) -> CK_RV {
    if ANSWER.load(SeqCst) == CKR_OK {
        let mutex = Box::into_raw(Box::new(AtomicBool::new(false)));
        unsafe { place.write(mutex.cast()) };
        LAST_MADE.store(mutex.expose_provenance(), SeqCst);
        ALIVE.fetch_add(1, SeqCst);
    }
    ANSWER.load(SeqCst)
}

unsafe extern "C" fn destroy(mutex: *mut c_void) -> CK_RV {
    assert!(!is_locked(mutex).load(SeqCst));
    ALIVE.fetch_sub(1, SeqCst);
    CKR_OK
}

unsafe extern "C" fn lock(mutex: *mut c_void) -> CK_RV {
    if ANSWER.load(SeqCst) == CKR_OK {
        while is_locked(mutex).swap(true, SeqCst) {
            thread::yield_now();
        }
        LOCKINGS.fetch_add(1, SeqCst);
    }
    ANSWER.load(SeqCst)
}

unsafe extern "C" fn unlock(mutex: *mut c_void) -> CK_RV {
    assert!(is_locked(mutex).swap(false, SeqCst));
    CKR_OK
}

fn initialize_with_mutexes(flags: CK_FLAGS) -> Rv {
    let mut arguments = CK_C_INITIALIZE_ARGS {
        CreateMutex: Some(create),
        DestroyMutex: Some(destroy),
        LockMutex: Some(lock),
        UnlockMutex: Some(unlock),
        flags,
        pReserved: null_mut(),
    };
    unsafe { call!(C_Initialize((&raw mut arguments).cast())) }
}

fn with_mutexes(body: impl FnOnce(Token) -> Rv) {
    isolated(|| {
        initialize_with_mutexes(0)?;
        body(Token::make("locked"))
    });
}

#[test]
fn each_call_takes_the_mutex_which_lives_until_the_end() {
    with_mutexes(|token| {
        initialize_with_mutexes(0).fails(CKR_CRYPTOKI_ALREADY_INITIALIZED);
        assert_eq!(ALIVE.load(SeqCst), 1);
        let (key, before) = (token.p256_pair(&template![])?, LOCKINGS.load(SeqCst));
        thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| {
                    let session = token.slot.open_ro().unwrap();
                    for _ in 0..50 {
                        let signature = session.sign(CKM_ECDSA, key.private, &[1; 32]).unwrap();
                        session.verify(CKM_ECDSA, key.public, &[1; 32], &signature).unwrap();
                    }
                });
            }
        });
        assert!(LOCKINGS.load(SeqCst) >= before + 4 * 50 * 4);
        finalize()?;
        assert_eq!(ALIVE.load(SeqCst), 0);
        slots().fails(CKR_CRYPTOKI_NOT_INITIALIZED);

        initialize_with_mutexes(CKF_OS_LOCKING_OK)?;
        assert_eq!(ALIVE.load(SeqCst), 0);
        slots().map(drop)
    });
}

#[test]
fn a_failure_of_the_mutex_fails_the_call_and_changes_nothing() {
    isolated(|| {
        ANSWER.store(CKR_HOST_MEMORY, SeqCst);
        initialize_with_mutexes(0).fails(CKR_HOST_MEMORY);
        ANSWER.store(CKR_OK, SeqCst);
        initialize_with_mutexes(0)?;
        let token = Token::make("locked");
        ANSWER.store(CKR_MUTEX_BAD, SeqCst);
        token.close().fails(CKR_GENERAL_ERROR);
        assert!(module_log().contains("LockMutex gave CKR_MUTEX_BAD"));
        ANSWER.store(CKR_OK, SeqCst);
        token.close()
    });
}

#[test]
fn a_wait_for_a_slot_event_holds_up_no_other_call() {
    with_mutexes(|token| {
        while wait_for_slot_event(CKF_DONT_BLOCK).is_ok() {}
        let waiter = thread::spawn(|| wait_for_slot_event(0));
        for _ in 0..100 {
            thread::yield_now();
            token.random(1)?;
        }
        finalize()?;
        waiter.join().unwrap().fails(CKR_CRYPTOKI_NOT_INITIALIZED);
        assert_eq!(ALIVE.load(SeqCst), 0);
        Ok(())
    });
}

#[test]
fn a_callback_may_call_the_module_from_any_thread_and_may_finalize() {
    with_mutexes(|token| {
        let call_twice = |_| token.random(1).and(thread::spawn(slots).join().unwrap()).code();
        callbacks::generate_with(token.slot, &call_twice)?;
        let end_all = |_| finalize().inspect(|()| assert_eq!(ALIVE.load(SeqCst), 0)).code();
        callbacks::generate_with(token.slot, &end_all)
            .fails_with_any(&[CKR_SESSION_CLOSED, CKR_CRYPTOKI_NOT_INITIALIZED]);
        assert_eq!(ALIVE.load(SeqCst), 0);
        Ok(())
    });
}

#[test]
fn a_child_does_not_wait_for_a_mutex_that_was_held_at_the_fork() {
    with_mutexes(|token| {
        let mutex = std::ptr::with_exposed_provenance_mut(LAST_MADE.load(SeqCst));
        unsafe { lock(mutex) };
        in_child(|| {
            token.random(1)?;
            finalize()?;
            initialize_with_mutexes(0)?;
            slots().map(drop)
        })?;
        unsafe { unlock(mutex) };
        token.random(1).map(drop)
    });
}

#[test]
fn a_stall_lets_go_of_the_mutex() {
    let rules = "for_testing = true\nfail = ['C_SeedRandom=stall:1h']";
    Setup::new().setting(rules).isolated(|| {
        initialize_with_mutexes(0)?;
        let token = Token::make("locked");
        let stalled = thread::spawn(move || token.seed_random(b"seed"));
        while !module_log().contains("C_SeedRandom: a stall") {
            thread::yield_now();
        }
        token.slot.open_ro()?.random(1)?;
        assert!(!stalled.is_finished());
        Ok(())
    });
}
