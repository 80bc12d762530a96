//! Hosts that end without `C_Finalize`, or call the module after its destructors have run.

use std::sync::mpsc;
use std::thread;

use libloading::Library;

use super::every_use::{Probe, use_secret};
use super::*;
use crate::mechanism_table::cases::{Case, LEGACY, PUBLIC_USES, cases, pair_recipe};

const NEW_PIN: &[u8] = b"a new PIN";

/// After `host` has ended, the database alone must have the new PIN and so many keys.
#[track_caller]
fn whole_after(host: fn(usize) -> Rv, keys: usize) {
    on_files().with_token(|token| {
        finalize()?;
        assert!(spawn(keys, host).child.wait().unwrap().success());
        for suffix in ["-wal", "-shm", "-lock"] {
            let _ = fs::remove_file(token_file(suffix));
        }
        initialize()?;
        let session = token.slot.open_ro()?;
        session.login(CKU_USER, NEW_PIN)?;
        (0..keys).try_for_each(|number| use_key(session, number))?;
        succeed(jeton(&["check"]).env("JETON_PIN", str::from_utf8(NEW_PIN).unwrap()));
        Ok(())
    });
}

fn change_all(keys: usize) -> Rv<Token> {
    let token = Token::open();
    token.set_pin(USER_PIN, NEW_PIN)?;
    store_keys(*token, 0..keys).map(|()| token)
}

#[test]
fn after_an_exit_the_database_alone_is_the_whole_token() {
    whole_after(|keys| change_all(keys).map(drop), 100);
}

#[test]
fn so_it_is_without_exit_handlers() {
    whole_after(|keys| change_all(keys).map(|_| unsafe { libc::_exit(0) }), 100);
}

#[test]
fn threads_that_begin_to_sign_do_not_abort_an_exit() {
    let host = |()| {
        let token = Token::open();
        let key = token.find_one(&template![CKA_CLASS => CKO_PRIVATE_KEY]);
        for _ in 0..6 {
            let session = token.slot.open_ro()?;
            let sign = move || session.sign(CKM_ECDSA, key, &[1; 32]).is_ok();
            thread::spawn(move || while thread::spawn(sign).join().unwrap() {});
        }
        thread::sleep(std::time::Duration::from_millis(10));
        unsafe { libc::exit(0) }
    };
    on_files().with_token(|_| {
        succeed(&mut jeton(&["keygen", "p256", "--label", "key"]));
        (0..40).for_each(|_| assert!(spawn::<(), ()>((), host).child.wait().unwrap().success()));
        Ok(())
    });
}

#[test]
fn so_it_is_when_other_threads_were_writing() {
    let host = |keys| {
        let (token, (sender, receiver)) = (change_all(0)?, mpsc::channel());
        for _ in 0..4 {
            let (session, sender) = (token.slot.open_rw()?, sender.clone());
            thread::spawn(move || {
                loop {
                    let _ = sender.send(session.create(&data_object("note").with(CKA_TOKEN, true)));
                }
            });
        }
        receiver.iter().take(50).try_for_each(|created| created.map(drop))?;
        store_keys(*token, 0..keys)
    };
    whole_after(host, 10);
}

#[test]
fn so_it_is_when_the_last_user_is_a_daemon_that_never_wrote() {
    let host = |keys| {
        let parent = move || {
            change_all(keys)?;
            match unsafe { libc::fork() } {
                0 => std::process::exit(0),
                daemon => unsafe { libc::waitpid(daemon, null_mut(), 0) },
            };
            Ok(())
        };
        in_child(parent)
    };
    whole_after(host, 100);
}

/// A call may fail for want of random bytes, but must not take the process down or hang it.
struct Late;

impl Probe for Late {
    fn call<T>(_: &str, call: impl FnOnce() -> Rv<T>) -> Rv<T> {
        call()
    }
}

fn use_everything_late(cases: &[Case], ciphertexts: &[Option<Vec<u8>>]) -> Rv {
    for (case @ Case { token, keys, .. }, ciphertext) in cases.iter().zip(ciphertexts) {
        let pair = pair_recipe(case.key_type);
        let allowed = [CKR_OK, if pair.is_some() { CKR_FUNCTION_FAILED } else { CKR_OK }];
        use_secret::<Late>(case).fails_with_any(&allowed);
        token.cancel(CK_FLAGS::MAX)?;
        if let Some(ciphertext) = ciphertext {
            token.decrypt(case.mechanism(16), keys.private, ciphertext).fails_with_any(&allowed);
        }
        if let Some((generator, public)) = pair.filter(|_| case.has(CKF_GENERATE_KEY_PAIR)) {
            let generated =
                token.generate_pair(generator, &public.allowing(PUBLIC_USES), &template![]);
            generated.fails_with_any(&allowed);
        }
    }
    store_keys(*cases[0].token, 0..40)?;
    assert_eq!(token_file("-wal").metadata().unwrap().len(), 0);
    finalize()
}

#[test]
fn a_later_library_s_destructor_gets_results_or_errors() {
    const SOURCE: &str =
        "void (*late)(void); __attribute__((destructor)) void end(void) { late(); }";
    static mut WORK: Option<Box<dyn FnOnce() -> Rv>> = None;
    extern "C" fn late() {
        unsafe { (&raw mut WORK).replace(None) }.unwrap()().unwrap();
        assert!(module_log().contains("the process is exiting"));
        fs::write(sandbox().join("finished"), "").unwrap();
        unsafe { libc::_exit(0) };
    }
    on_files().setting(LEGACY).with_token(|token| {
        let cases = cases(token)?;
        let encrypt = |case: &Case| {
            let is_wanted = case.key_type == CKK_RSA && case.has(CKF_DECRYPT);
            is_wanted
                .then(|| token.encrypt(case.mechanism(16), case.keys.public, &[1; 16]).unwrap())
        };
        let ciphertexts = Vec::from_iter(cases.iter().map(encrypt));
        let (source, built) = (sandbox().join("late.c"), sandbox().join("late.so"));
        fs::write(&source, SOURCE).unwrap();
        succeed(Command::new("cc").arg(source).args(["-shared", "-fPIC", "-o"]).arg(&built));
        unsafe {
            WORK = Some(Box::new(move || use_everything_late(&cases, &ciphertexts)));
            let library = Library::new(built).unwrap();
            **library.get::<*mut extern "C" fn()>("late").unwrap() = late;
            libc::exit(1)
        }
    });
}
