//! One thread's wait or long computation holds up no `fork` and no signature. Each obstacle stays
//! until those are over, so a module that waits for it fails without any clock.

use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::*;

/// Starts a call, and gives it time to get stuck.
fn stall(call: impl FnOnce() -> Rv + Send + 'static) -> JoinHandle<Rv> {
    let stalled = thread::spawn(call);
    thread::sleep(Duration::from_millis(100));
    stalled
}

/// Forks a child that signs in `session`, which may be the one that a stalled call is in.
fn fork_and_sign(token: Token, session: Session, stalled: &[JoinHandle<Rv>]) -> Rv {
    for starts_afresh in [false, true] {
        in_child(|| {
            let session = if starts_afresh { *Token::open() } else { session };
            use_key(session, 0)?;
            session.logout().and_then(|()| finalize())
        })?;
        use_key(*token, 0)?;
    }
    assert!(stalled.iter().all(|call| !call.is_finished()));
    Ok(())
}

fn finish(stalled: impl IntoIterator<Item = JoinHandle<Rv>>) -> Rv {
    stalled.into_iter().try_for_each(|call| call.join().unwrap())
}

/// Another process, which keeps writers waiting until it is resumed.
fn obstacle(hold: fn(()) -> Rv) -> Process<()> {
    let mut holder = spawn_with((), hold, with_pipes);
    assert!(holder.hear());
    holder
}

fn hold_the_lock_file((): ()) -> Rv {
    let lock = fs::File::open(token_file("-lock")).unwrap();
    lock.lock().unwrap();
    pause();
    Ok(())
}

fn hold_sqlite_s_lock((): ()) -> Rv {
    let connection = rusqlite::Connection::open(database()).unwrap();
    connection.execute_batch("BEGIN IMMEDIATE").unwrap();
    pause();
    Ok(())
}

#[test]
fn writers_behind_a_stopped_one_hold_up_nobody() {
    on_files().with_token(|token| {
        store_keys(*token, 0..1)?;
        for (first, hold) in [(1, hold_the_lock_file as fn(()) -> Rv), (3, hold_sqlite_s_lock)] {
            let mut holder = obstacle(hold);
            let [one, other] = [token.slot.open_rw()?, token.slot.open_rw()?];
            let stalled = [
                stall(move || store_keys(one, first..first + 1)),
                stall(move || store_keys(other, first + 1..first + 2)),
                stall(move || other.info().map(drop)),
            ];
            fork_and_sign(token, one, &stalled)?;
            holder.resume();
            finish(stalled)?;
        }
        found_elsewhere(0..5)
    });
}

#[test]
fn a_child_can_write_though_its_parent_s_writers_were_waiting() {
    on_files().with_token(|token| {
        let mut holder = obstacle(hold_sqlite_s_lock);
        let sessions = [token.slot.open_rw()?, token.slot.open_rw()?];
        let stalled = [0, 1].map(|at| stall(move || store_keys(sessions[at], at..at + 1)));
        in_child(|| {
            holder.resume();
            store_keys(sessions[0], 2..3)
        })?;
        finish(stalled)?;
        found_elsewhere(0..3)
    });
}

#[test]
fn a_child_does_not_keep_its_dead_parent_s_locks() {
    let parent = |()| {
        let token = Token::open();
        let _stalled = stall(move || store_keys(*token, 0..1));
        if unsafe { libc::fork() } == 0 {
            // It lives until the test closes its input.
            tell_parent();
            let _ = std::io::stdin().read(&mut [0]);
            unsafe { libc::_exit(0) };
        }
        thread::sleep(Duration::MAX);
        Ok(())
    };
    on_files().with_token(|token| {
        let mut holder = obstacle(hold_sqlite_s_lock);
        let mut parent = spawn_with((), parent, with_pipes);
        assert!(parent.hear());
        let _input = parent.child.stdin.take();
        parent.kill();
        holder.resume();
        store_keys(*token, 1..2)?;
        finalize()?;
        holder.join()?;
        initialize().and_then(|()| token.slot.token_info()).and_then(|_| finalize())?;
        assert!(!token_file("-wal").exists(), "somebody still seems to have the token open");
        Ok(())
    });
}

#[test]
fn long_computations_hold_up_nobody() {
    on_files().with_token(|token| {
        store_keys(*token, 0..1)?;
        let sessions = [token.slot.open_rw()?, token.slot.open_rw()?, token.slot.open_rw()?];
        let digest = move || {
            sessions[0].digest_init(CKM_SHA3_512)?;
            sessions[0].digest_update(&vec![0; 1 << 30])
        };
        let stretch = move || {
            let params = CK_PKCS5_PBKD2_PARAMS2 {
                saltSource: CKZ_SALT_SPECIFIED,
                pSaltSourceData: ptr(b"salt").cast(),
                ulSaltSourceDataLen: 4,
                iterations: 1 << 25,
                prf: CKP_PKCS5_PBKD2_HMAC_SHA512,
                pPassword: ptr(b"password"),
                ulPasswordLen: 8,
                ..Default::default()
            };
            let template = template![CKA_KEY_TYPE => CKK_AES, CKA_VALUE_LEN => 16];
            sessions[1]
                .generate_key(Mechanism::of(CKM_PKCS5_PBKD2, |_| params), &template)
                .map(drop)
        };
        let stalled = [stall(stretch), stall(digest)];
        fork_and_sign(token, sessions[0], &stalled)
    });
}

#[test]
fn a_child_inherits_no_lock_from_signers_that_the_scheduler_has_stopped() {
    on_files().with_token(|token| {
        succeed(&mut jeton(&["keygen", "p256", "--label", "key"]));
        let key = token.find_one(&template![CKA_CLASS => CKO_PRIVATE_KEY]);
        let sign = move |session: Session| session.sign(CKM_ECDSA, key, &[1; 32]).map(drop);
        for _ in 0..8 {
            let session = token.slot.open_ro()?;
            thread::spawn(move || while sign(session).is_ok() {});
            thread::spawn(|| {
                loop {
                    std::hint::spin_loop()
                }
            });
        }
        (0..60).try_for_each(|_| {
            in_child(|| sign(*token))?;
            let child = unsafe { libc::fork() };
            if child == 0 {
                // AWS-LC's destructor takes each thread's lock.
                unsafe { libc::exit(0) };
            }
            assert_eq!(unsafe { libc::waitpid(child, null_mut(), 0) }, child);
            Ok(())
        })
    });
}

#[test]
fn a_fork_handler_of_the_host_may_call_the_module() {
    static SESSION: std::sync::OnceLock<Session> = std::sync::OnceLock::new();
    extern "C" fn write() {
        SESSION.get().inspect(|session| store_keys(**session, 0..1).unwrap());
    }
    on_files().isolated(|| {
        // Registered first, so these run between the module's own.
        unsafe { libc::pthread_atfork(Some(write), Some(write), Some(write)) };
        initialize()?;
        let token = Token::make(LABEL);
        SESSION.set(token.session).unwrap();
        in_child(|| store_keys(*token, 0..1))?;
        assert_eq!(count_secret_keys(*token)?, 4);
        Ok(())
    });
}
