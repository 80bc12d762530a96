//! Folders that an unprivileged user cannot write or read, and a configuration that is wrong.

use std::os::fd::AsRawFd;
use std::os::unix::fs::{PermissionsExt, symlink};

use super::*;

const NOBODY: u32 = 65534;

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
}

fn set_modes(folder: &Path, file_mode: u32) {
    set_mode(folder, file_mode | 0o111);
    for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() { set_modes(&path, file_mode) } else { set_mode(&path, file_mode) }
    }
}

/// Modes bind every user but root, who therefore turns into another.
fn give_up_root() {
    // The checkout may be closed to that user.
    library();
    fs::File::options().create(true).append(true).open(sandbox().join("log")).unwrap();
    for (name, mode) in [("", 0o755), ("config.toml", 0o644), ("log", 0o666)] {
        set_mode(&sandbox().join(name), mode);
    }
    unsafe {
        if libc::geteuid() == 0 {
            assert_eq!([libc::setgroups(0, null()), libc::setgid(NOBODY)], [0; 2]);
            assert_eq!(libc::setuid(NOBODY), 0);
        }
    }
}

fn log_in_to_read() -> Rv<Session> {
    let slot = Slot::labelled(LABEL);
    assert_ne!(slot.token_flags() & CKF_WRITE_PROTECTED, 0);
    let session = slot.open_ro()?;
    session.login(CKU_USER, USER_PIN).map(|()| session)
}

fn read_and_try_to_write((): ()) -> Rv {
    give_up_root();
    initialize()?;
    let (slot, session) = (Slot(0), log_in_to_read()?);
    assert_eq!(count_secret_keys(session)?, 2);
    (0..2).try_for_each(|number| use_key(session, number))?;
    let own = session.create(&numbered_key(2).with(CKA_TOKEN, false))?;
    check_value(session, own, &key_value(2))?;

    let key = session.find_one(&labelled(&key_name(0)));
    session.create(&numbered_key(3)).fails(CKR_TOKEN_WRITE_PROTECTED);
    session.set(key, &labelled("other")).fails(CKR_TOKEN_WRITE_PROTECTED);
    session.destroy(key).fails(CKR_TOKEN_WRITE_PROTECTED);
    session.set_pin(USER_PIN, b"another PIN").fails(CKR_TOKEN_WRITE_PROTECTED);
    slot.open_rw().fails(CKR_TOKEN_WRITE_PROTECTED);
    session.logout()?;
    session.login(CKU_USER, b"a wrong PIN").fails(CKR_PIN_INCORRECT);
    session.close()?;
    slot.init_token(SO_PIN, "anew").fails(CKR_TOKEN_WRITE_PROTECTED);
    Slot::blank().init_token(SO_PIN, "new").fails(CKR_TOKEN_WRITE_PROTECTED);
    finalize()
}

#[test]
fn a_read_only_folder_serves_the_last_commit_and_stays_untouched() {
    on_files().with_token(|token| {
        token.create(&numbered_key(0))?;
        let token = token.reopen();
        let reader = keep_commits_in_log();
        token.create(&numbered_key(1))?;
        token.set_pin(b"a wrong PIN", USER_PIN).fails(CKR_PIN_INCORRECT);
        let [open, closed] = ["open", "closed"].map(|name| sandbox().join(name));
        copy_tokens(&open);
        drop(reader);
        finalize()?;
        copy_tokens(&closed);
        for (source, suffixes) in [
            (&closed, &[""][..]),
            (&closed, &["", "-lock"]),
            (&open, &["", "-wal"]),
            (&open, &["", "-wal", "-shm"]),
            (&open, &["", "-wal", "-shm", "-lock"]),
        ] {
            fs::remove_dir_all(token_folder()).unwrap();
            fs::create_dir(token_folder()).unwrap();
            for suffix in suffixes {
                fs::copy(source.join(format!("slot-0.db{suffix}")), token_file(suffix)).unwrap();
            }
            let before = files_in(&token_folder());
            set_modes(&token_folder(), 0o444);
            let result = elsewhere((), read_and_try_to_write);
            set_modes(&token_folder(), 0o600);
            assert!(result.is_ok() && files_in(&token_folder()) == before, "{suffixes:?}");
        }
        Ok(())
    });
}

/// Kubernetes links each file through `..data`, and updates a secret by moving that link.
#[test]
fn a_mounted_secret_works_and_can_be_updated() {
    on_files().with_token(|token| {
        let mount = sandbox().join("mount");
        fs::create_dir(&mount).unwrap();
        let mut token = token;
        for (number, version) in ["..first", "..second"].into_iter().enumerate() {
            token.create(&numbered_key(number))?;
            finalize()?;
            copy_tokens(&mount.join(version));
            set_modes(&mount.join(version), 0o444);
            token = Token::open();
        }
        symlink("..first", mount.join("..data")).unwrap();
        symlink("..second", mount.join("..next")).unwrap();
        symlink("..data/slot-0.db", mount.join("slot-0.db")).unwrap();
        set_mode(&mount, 0o755);
        let application = |()| {
            give_up_root();
            initialize()?;
            let session = log_in_to_read()?;
            assert_eq!(count_secret_keys(session)?, 1);
            pause();
            use_key(log_in_to_read()?, 1)?;
            session.info().fails(CKR_SESSION_HANDLE_INVALID);
            Ok(())
        };
        let mut application = spawn_with((), application, |command| {
            with_pipes(command.env("JETON_DIR", &mount));
        });
        assert!(application.hear());
        fs::rename(mount.join("..next"), mount.join("..data")).unwrap();
        application.resume();
        let result = application.join();
        set_modes(&mount, 0o600);
        result
    });
}

/// Checks that the log and the command both say all of this, to a user who is not root.
fn complain(words: Vec<String>) -> Rv {
    let command = fs::File::open(command_path()).unwrap();
    give_up_root();
    let earlier = module_log().len();
    let refusal = initialize().and_then(|()| slots()).and_then(|slots| slots[0].token_info());
    refusal.fails_with_any(&[CKR_FUNCTION_FAILED, CKR_DEVICE_ERROR]);
    let mut complaints = vec![module_log().split_off(earlier)];
    for subcommand in ["list", "doctor"] {
        let mut command = Command::new(format!("/proc/self/fd/{}", command.as_raw_fd()));
        let output = command.arg(subcommand).env("JETON_LOG", "off").output().unwrap();
        complaints.push(String::from_utf8([output.stdout, output.stderr].concat()).unwrap());
    }
    for complaint in complaints {
        assert!(words.iter().all(|word| complaint.contains(word)), "{words:?}: {complaint}");
    }
    Ok(())
}

#[test]
fn the_log_and_the_command_name_what_cannot_be_read_and_why() {
    on_files().with_token(|_| {
        finalize()?;
        let named = |path: &Path, words: &[&str]| {
            let path = path.display().to_string();
            elsewhere(words.iter().map(|&word| word.into()).chain([path]).collect(), complain)
        };
        for closed in [token_folder(), database()] {
            set_modes(&token_folder(), 0o644);
            set_mode(&closed, 0);
            let result = named(&closed, &["Permission denied"]);
            set_modes(&token_folder(), 0o644);
            result?;
        }
        configure("\nstrict = \"very\"");
        named(&sandbox().join("config.toml"), &["line 3", "true or false"])
    });
}
