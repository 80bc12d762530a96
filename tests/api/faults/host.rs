//! The module as a guest: loading, unloading, exit, signals and scarce descriptors.

use std::os::unix::thread::JoinHandleExt;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::mpsc;
use std::thread;

use libloading::Library;

use super::*;

/// Runs `step` as a host's whole life, on a token with key 0, and checks that it ends silently.
#[track_caller]
fn as_host(count: usize, step: fn(()) -> Rv, check: impl FnOnce(Token) -> Rv) {
    on_files().with_token(|token| {
        token.create(&numbered_key(0))?;
        finalize()?;
        let printed = sandbox().join("host's errors");
        for _ in 0..count {
            let file = fs::File::create(&printed).unwrap();
            let mut host = spawn_with((), step, |command| _ = command.stderr(file));
            let status = host.child.wait().unwrap();
            assert_eq!(fs::read_to_string(&printed).unwrap(), "", "{status}");
            host.join()?;
        }
        check(Token::open())
    });
}

#[test]
fn an_exit_handler_from_before_dlopen_can_sign_write_and_finalize() {
    static SESSION: AtomicU64 = AtomicU64::new(0);
    extern "C" fn at_exit() {
        let session = Session(SESSION.load(SeqCst) as CK_SESSION_HANDLE);
        use_key(session, 0).unwrap();
        session.p256_pair(&template![]).unwrap();
        session.create(&numbered_key(1)).unwrap();
        session.close().unwrap();
        use_key(*Token::log_in(Slot(0)), 1).unwrap();
        finalize().unwrap();
    }
    let host = |()| {
        assert_eq!(unsafe { libc::atexit(at_exit) }, 0);
        let token = Token::open();
        SESSION.store(token.session.0 as _, SeqCst);
        token.p256_pair(&template![])?;
        use_key(*token, 0)
    };
    as_host(1, host, |token| use_key(*token, 1));
}

#[test]
fn a_host_may_exit_without_finalize_while_its_threads_work() {
    let host = |()| {
        let token = Token::open();
        let (sender, receiver) = mpsc::channel();
        for _ in 0..4 {
            let (session, sender) = (token.slot.open_rw()?, sender.clone());
            thread::spawn(move || {
                loop {
                    let pair = session.p256_pair(&template![CKA_TOKEN => true]).unwrap();
                    session.sign(CKM_ECDSA_SHA256, pair.private, b"data").unwrap();
                    session.destroy(pair.private).unwrap();
                    let _ = sender.send(());
                }
            });
        }
        assert_eq!(receiver.iter().take(4).count(), 4);
        token.create(&numbered_key(1)).map(drop)
    };
    let count = rounds(3, 200);
    as_host(count, host, |token| {
        assert_eq!(token.find(&labelled(&key_name(1)))?.len(), count);
        Ok(())
    });
}

/// A hold on the module that, unlike [`library`]'s, can be given up.
struct Loaded {
    functions: CK_FUNCTION_LIST,
    library: Library,
}

impl Loaded {
    fn new() -> Self {
        unsafe {
            let (library, mut list) = (Library::new(module_path()).unwrap(), null_mut());
            let get = library.get::<CK_C_GetFunctionList>("C_GetFunctionList").unwrap().unwrap();
            assert_eq!(get(&mut list), CKR_OK);
            Self { functions: *list, library }
        }
    }

    /// Initialises, logs in and generates a key pair, which leaves state in the calling thread.
    fn work(&self) {
        let (list, mut session, mut keys) = (&self.functions, 0, [0; 2]);
        let how = &mut Mechanism::from(CKM_EC_KEY_PAIR_GEN).raw();
        let (curve, [public, private]) = (template![CKA_EC_PARAMS => P256].raw(), &mut keys);
        let (flags, generate) = (CKF_SERIAL_SESSION, list.C_GenerateKeyPair.unwrap());
        let codes = unsafe {
            [
                list.C_Initialize.unwrap()(null_mut()),
                list.C_OpenSession.unwrap()(0, flags, null_mut(), None, &mut session),
                list.C_Login.unwrap()(session, CKU_USER, ptr(USER_PIN), len(USER_PIN)),
                generate(session, how, curve.pointer, curve.count, null_mut(), 0, public, private),
            ]
        };
        assert_eq!(codes, [CKR_OK; 4]);
    }

    fn unload(self) {
        assert_eq!(unsafe { self.functions.C_Finalize.unwrap()(null_mut()) }, CKR_OK);
        self.library.close().unwrap();
    }
}

#[test]
fn loading_and_unloading_leaks_nothing() {
    let host = |()| {
        assert_flat(rounds(100, 1000), || {
            let module = Loaded::new();
            thread::scope(|scope| scope.spawn(|| module.work()).join().unwrap());
            module.unload();
            Ok(())
        })
    };
    on_files().with_token(|_| {
        finalize()?;
        spawn_with((), host, |command| _ = command.stdout(Stdio::inherit())).join()
    });
}

#[test]
fn a_thread_and_a_fork_may_outlive_dlclose() {
    let host = |()| {
        let ((hand_over, take), (release, wait)) = (mpsc::channel(), mpsc::channel());
        let survivor = thread::spawn(move || {
            let module = Loaded::new();
            module.work();
            hand_over.send(module).unwrap();
            wait.recv().unwrap()
        });
        take.recv().unwrap().unload();
        in_child(|| Ok(()))?;
        release.send(()).unwrap();
        survivor.join().unwrap();
        Ok(())
    };
    as_host(1, host, |token| use_key(*token, 0));
}

#[test]
fn the_host_s_signals_umask_locale_and_threads_stay_as_they_are() {
    fn surroundings() -> impl PartialEq + std::fmt::Debug {
        let status = fs::read_to_string("/proc/thread-self/status").unwrap();
        let names = ["Umask", "Threads", "SigBlk", "SigIgn", "SigCgt"];
        let lines = status.lines().filter(|line| names.iter().any(|name| line.starts_with(name)));
        let locale = unsafe { std::ffi::CStr::from_ptr(libc::setlocale(libc::LC_ALL, null())) };
        (Vec::from_iter(lines.map(String::from)), locale.to_owned(), std::env::current_dir().ok())
    }
    let host = |()| {
        unsafe { libc::umask(0o077) };
        let before = surroundings();
        let token = Token::open();
        Token::make("another").create(&numbered_key(0))?;
        token.rsa_pair(1024, &template![CKA_TOKEN => true])?;
        token.destroy(0).fails(CKR_OBJECT_HANDLE_INVALID);
        assert_eq!(surroundings(), before);
        Ok(())
    };
    as_host(1, host, |token| use_key(*token, 0));
}

#[test]
fn signals_that_interrupt_system_calls_fail_no_call() {
    on_files().with_token(|token| {
        catch_without_restart(libc::SIGUSR1);
        let count = rounds(10, 1000);
        let writers = [0, count].map(|first| {
            thread::spawn(move || {
                let session = token.slot.open_rw()?;
                (first..first + count).try_for_each(|number| {
                    session.create(&numbered_key(number))?;
                    session.random(4096)?;
                    use_key(session, number)
                })
            })
        });
        while let Some(writer) = writers.iter().find(|writer| !writer.is_finished()) {
            unsafe { libc::pthread_kill(writer.as_pthread_t(), libc::SIGUSR1) };
            thread::sleep(std::time::Duration::from_micros(100));
        }
        writers.into_iter().try_for_each(|writer| writer.join().unwrap())
    });
}

pub fn catch_without_restart(signal: libc::c_int) {
    extern "C" fn ignore(_: libc::c_int) {}
    unsafe {
        let action =
            libc::sigaction { sa_sigaction: ignore as *const () as _, ..std::mem::zeroed() };
        assert_eq!(libc::sigaction(signal, &action, null_mut()), 0);
    }
}

#[test]
fn a_lack_of_descriptors_is_an_error_that_passes() {
    on_files().with_token(|token| {
        let mut created = 0;
        for spare in 0..8 {
            finalize()?;
            initialize()?;
            let lowest_free = std::os::fd::AsRawFd::as_raw_fd(&fs::File::open("/").unwrap());
            let result = with_limit(libc::RLIMIT_NOFILE, lowest_free as usize + spare, || {
                let session = token.slot.open_rw()?;
                let made = session.login(CKU_USER, USER_PIN).and(session.create(&numbered_key(0)));
                session.close().and(made)
            });
            result.fails_with_any(&[CKR_OK, CKR_DEVICE_ERROR]);
            let token = Token::log_in(token.slot);
            token.create(&numbered_key(0))?;
            created += 1 + usize::from(result.is_ok());
            assert_eq!(count_secret_keys(*token)?, created);
        }
        assert!((9..16).contains(&created));
        Ok(())
    });
}
