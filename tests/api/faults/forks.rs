//! `fork`, with children that go on and children that start afresh.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;

use super::*;

/// Values from each source of randomness, none of which may ever come twice.
fn fresh_values(session: Session) -> Rv<Vec<Vec<u8>>> {
    let private = session.find_one(&labelled("pair"));
    let signature = session.sign(CKM_ECDSA, private, &[1; 32])?;
    let pair = session.p256_pair(&template![])?;
    let key = session.generate_key(CKM_AES_KEY_GEN, &template![CKA_VALUE_LEN => 16].readable())?;
    session.digest_init(CKM_SHA256)?;
    let state = session.save_state()?;
    session.digest_final()?;
    let values = vec![
        session.random(16)?,
        signature[..32].to_vec(),
        session.get(pair.public, CKA_EC_POINT)?,
        session.get(key, CKA_VALUE)?,
        session.get(key, CKA_UNIQUE_ID)?,
        state,
    ];
    [pair.public, pair.private, key].into_iter().try_for_each(|key| session.destroy(key))?;
    Ok(values)
}

/// Makes key `number` in a child, and returns the child's [`fresh_values`].
fn fork_a_writer(token: Token, number: usize) -> Rv<Vec<Vec<u8>>> {
    in_child(|| {
        let mut token = token;
        if number % 2 == 1 {
            initialize()?;
            token.info().fails(CKR_SESSION_HANDLE_INVALID);
            assert_eq!(token.slot.open_ro()?.state(), CKS_RO_PUBLIC_SESSION);
            token = Token::log_in(token.slot);
        }
        let values = fresh_values(*token)?;
        token.create(&numbered_key(number))?;
        use_key(*token, number)?;
        if number % 4 < 2 {
            token.logout()?;
            finalize()?;
        }
        Ok(values)
    })
}

/// Forks `count` children, while `threads` others sign, search, write and log in.
fn fork_beside(threads: usize, count: usize) {
    on_files().with_token(|token| {
        token.p256_pair(&labelled("pair").with(CKA_TOKEN, true))?;
        let (is_done, notes) = (AtomicBool::new(false), AtomicUsize::new(0));
        let keep_busy = |index: usize| {
            let (session, mut values) = (token.slot.open_rw()?, Vec::new());
            while !is_done.load(SeqCst) {
                match index % 4 {
                    0 => {
                        session.create(&data_object("note").with(CKA_TOKEN, true))?;
                        notes.fetch_add(1, SeqCst);
                    }
                    1 => session.set_pin(USER_PIN, USER_PIN)?,
                    _ => values.extend(fresh_values(session)?),
                }
            }
            Rv::Ok(values)
        };
        let fork_all = || {
            let mut values = fresh_values(*token)?;
            for number in 0..count {
                let parents = token.slot.open_rw()?;
                parents.digest_init(CKM_SHA256)?;
                parents.digest_update(b"a")?;
                values.extend(fork_a_writer(token, number)?);
                use_key(*token, number)?;
                assert_eq!(parents.digest_final()?, token.digest(CKM_SHA256, b"a")?);
                parents.close()?;
                values.extend(fresh_values(*token)?);
            }
            Rv::Ok(values)
        };
        let values = thread::scope(|scope| {
            let busy = Vec::from_iter((0..threads).map(|at| scope.spawn(move || keep_busy(at))));
            let values = std::panic::catch_unwind(fork_all);
            is_done.store(true, SeqCst);
            let theirs = busy.into_iter().map(|thread| thread.join().unwrap());
            theirs.chain([values.unwrap()]).collect::<Rv<Vec<_>>>()
        })?
        .concat();
        println!("{count} forks beside {threads} threads, and {} values", values.len());
        assert_eq!(HashSet::<&Vec<u8>>::from_iter(&values).len(), values.len());
        let token = token.reopen();
        assert_eq!(count_secret_keys(*token)?, count);
        assert_eq!(token.find(&labelled("note"))?.len(), notes.into_inner());
        Ok(())
    });
}

#[test]
fn both_kinds_of_child_work_and_leave_the_parent_alone() {
    fork_beside(0, rounds(4, 100));
}

#[test]
fn a_fork_while_other_threads_sign_and_write_disturbs_nobody() {
    fork_beside(8, rounds(6, 100));
}

#[test]
fn a_daemon_that_forks_twice_and_closes_its_descriptors_goes_on() {
    on_files().with_token(|token| {
        token.create(&numbered_key(0))?;
        let daemon = || {
            let is_pipe = |link: &Path| link.to_string_lossy().starts_with("pipe:");
            for descriptor in 0..256 {
                if fs::read_link(format!("/proc/self/fd/{descriptor}"))
                    .is_ok_and(|to| !is_pipe(&to))
                {
                    unsafe { libc::close(descriptor) };
                }
            }
            std::env::set_current_dir("/").unwrap();
            use_key(*token, 0)?;
            token.create(&numbered_key(1))?;
            // With standard error closed, no file of the token may have taken its place.
            unsafe { libc::write(2, [b'x'; 8192].as_ptr().cast(), 8192) };
            Ok(())
        };
        in_child(|| in_child(daemon))?;
        use_key(*token.reopen(), 1)
    });
}
