//! What a host does to the token's files, and to the module's descriptors, while they are in use.

use std::os::fd::AsRawFd;

use libloading::Library;

use super::*;

const SUFFIXES: [&str; 4] = ["", "-wal", "-shm", "-lock"];

#[test]
fn a_second_copy_of_the_module_costs_no_key() {
    let host = |()| {
        let copy = sandbox().join("copy.so");
        fs::copy(module_path(), &copy).unwrap();
        let (token, copy) = (Token::open(), unsafe { Library::new(copy) }.unwrap());
        let get_interface = unsafe { copy.get::<CK_C_GetInterface>("C_GetInterface") };
        let other = interface_3_2(get_interface.unwrap().unwrap());
        let reader = keep_commits_in_log();
        store_keys(*token, 0..2)?;
        unsafe {
            assert_eq!(other.C_Initialize.unwrap()(null_mut()), CKR_OK);
            assert_eq!(other.C_GetTokenInfo.unwrap()(0, &mut std::mem::zeroed()), CKR_OK);
            drop(reader);
            assert_eq!(other.C_Finalize.unwrap()(null_mut()), CKR_OK);
        }
        store_keys(*token, 2..60)?;
        elsewhere((), |()| store_keys(*Token::open(), 60..62).and_then(|()| finalize()))?;
        store_keys(*token, 62..64)
    };
    on_files().with_token(|_| {
        finalize()?;
        elsewhere((), host)?;
        found_elsewhere(0..64)
    });
}

#[test]
fn a_host_may_read_its_own_token_s_files() {
    on_files().with_token(|token| {
        for round in 0..3 {
            assert_eq!(files_in(&token_folder()).len(), SUFFIXES.len());
            succeed(&mut jeton(&["list", "--objects"]));
            assert!(token_file("-wal").exists(), "the command took the host for gone");
            store_keys(*token, round * 40..(round + 1) * 40)?;
        }
        found_elsewhere(0..120)?;
        succeed(&mut jeton(&["check"]));
        Ok(())
    });
}

/// Puts a copy in the file's place, as `rsync` and editors do.
fn replace_by_copy(file: &Path) {
    fs::copy(file, sandbox().join("copy")).unwrap();
    fs::rename(sandbox().join("copy"), file).unwrap();
}

/// The session has been closed if the token itself seems to be another.
fn store_somehow(token: &mut Token, number: usize) -> Rv {
    if let Err(code) = token.create(&numbered_key(number)) {
        assert!([CKR_DEVICE_REMOVED, CKR_SESSION_HANDLE_INVALID].contains(&code), "{code:#x}");
        token.slot.token_info()?;
        *token = Token::log_in(token.slot);
        token.create(&numbered_key(number))?;
    }
    Ok(())
}

#[test]
fn no_key_is_lost_when_files_are_removed_or_replaced_by_copies() {
    let remove: fn(&Path) = |file| fs::remove_file(file).unwrap();
    let mut meddlings = vec![(remove, &SUFFIXES[1..3]), (remove, &SUFFIXES[1..])];
    meddlings.extend(SUFFIXES[1..].chunks(1).map(|one| (remove, one)));
    meddlings
        .extend(SUFFIXES.chunks(1).chain([&SUFFIXES[..]]).map(|it| (replace_by_copy as _, it)));
    on_files().with_token(|mut token| {
        let mut count = 0;
        for (index, (meddle, suffixes)) in meddlings.into_iter().enumerate() {
            for (is_in_log, is_other_first) in [(false, false), (false, true), (true, false)] {
                println!("{index}, {suffixes:?}, in the log: {is_in_log}, {is_other_first}");
                let reader = is_in_log.then(keep_commits_in_log);
                token.create(&numbered_key(count))?;
                drop(reader.inspect(|it| it.execute_batch("COMMIT").unwrap()));
                suffixes.iter().for_each(|suffix| meddle(&token_file(suffix)));
                let other = || elsewhere(count + 1, |it| store_keys(*Token::open(), it..it + 1));
                is_other_first.then(other).transpose()?;
                store_somehow(&mut token, count + 2)?;
                (!is_other_first).then(other).transpose()?;
                count += 3;
                found_elsewhere(count - 3..count)?;
                (count - 3..count).try_for_each(|number| use_key(*token, number))?;
            }
        }
        assert!(succeed(&mut jeton(&["check"])).contains(&format!("{count} objects sound")));
        Ok(())
    });
}

#[test]
fn a_handle_keeps_its_meaning_when_an_earlier_file_is_copied_back() {
    on_files().with_token(|token| {
        let kept = token.create(&numbered_key(0))?;
        let earlier = fs::read(database()).unwrap();
        let lost = token.create(&numbered_key(1))?;
        check_value(*token, lost, &key_value(1))?;
        fs::write(database(), earlier).unwrap();
        // It gets the lost key's row, and brings the token to the same revision.
        elsewhere((), |()| store_keys(*Token::open(), 2..3))?;

        token.sign_init(CKM_SHA256_HMAC, lost).fails(CKR_KEY_HANDLE_INVALID);
        assert!(module_log().contains("has forked"));
        use_key(*token, 2)?;
        token.destroy(lost).fails(CKR_OBJECT_HANDLE_INVALID);
        check_value(*token, kept, &key_value(0))?;
        store_keys(*token, 3..4)?;
        found_elsewhere([0, 2, 3])
    });
}

#[test]
fn a_removed_log_is_not_saved_into_a_file_that_was_copied_back() {
    on_files().with_token(|token| {
        store_keys(*token, 0..5)?;
        let earlier = fs::read(database()).unwrap();
        let reader = keep_commits_in_log();
        store_keys(*token, 5..20)?;
        drop(reader);
        fs::write(database(), earlier).unwrap();
        SUFFIXES[1..3].iter().for_each(|suffix| fs::remove_file(token_file(suffix)).unwrap());
        finalize()?;
        assert!(succeed(&mut jeton(&["check"])).contains("5 objects sound"));
        Ok(())
    });
}

#[test]
fn descriptors_that_the_host_has_closed_and_used_again_are_left_alone() {
    on_files().with_token(|token| {
        store_keys(*token, 0..1)?;
        let own = fs::File::create(sandbox().join("the host's")).unwrap();
        let file_at =
            |number: &i32| fs::read_link(format!("/proc/self/fd/{number}")).unwrap_or_default();
        let taken = Vec::from_iter((3..256).filter(|it| file_at(it).starts_with(token_folder())));
        assert!(!taken.is_empty());
        for number in &taken {
            assert_eq!(unsafe { libc::dup2(own.as_raw_fd(), *number) }, *number);
        }
        let are_the_hosts = || taken.iter().all(|number| file_at(number).ends_with("the host's"));
        assert!(in_child(|| Ok(are_the_hosts()))?);
        store_keys(*token, 1..2)?;
        finalize()?;
        assert!(are_the_hosts() && own.metadata().unwrap().len() == 0);
        found_elsewhere(0..2)
    });
}
