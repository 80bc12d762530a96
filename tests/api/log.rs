//! The log.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use crate::support::*;

fn fail_once((): ()) -> Rv {
    initialize()?;
    initialize().fails(CKR_CRYPTOKI_ALREADY_INITIALIZED);
    Ok(())
}

/// What another process writes to standard error when one call fails.
fn standard_error(adjust: impl FnOnce(&mut Command)) -> String {
    let path = sandbox().join("standard error");
    let file = fs::File::create(&path).unwrap();
    let process = spawn_with((), fail_once, |command| {
        adjust(command.env_remove("JETON_LOG").env_remove("JETON_LOG_FILE").stderr(file));
    });
    process.join().unwrap();
    fs::read_to_string(path).unwrap()
}

#[test]
fn the_environment_chooses_the_level_and_the_place() {
    isolated(|| {
        let failure = "CKR_CRYPTOKI_ALREADY_INITIALIZED";
        let at_level = |level| standard_error(|command| _ = command.env("JETON_LOG", level));
        assert_eq!(standard_error(|_| ()), "");
        assert_eq!(at_level("off"), "");
        assert!(at_level("error").contains(failure) && !at_level("error").contains(" info: "));
        assert!(at_level("DEBUG").contains(failure));
        assert!(at_level("loud").contains("JETON_LOG is not"));

        let in_file = |name| {
            standard_error(|command| _ = command.env("JETON_LOG_FILE", sandbox().join(name)))
        };
        assert!(in_file("no such folder/log").contains(failure));
        assert_eq!(in_file("log"), "");
        assert!(module_log().contains(failure));
        assert_eq!(sandbox().join("log").metadata().unwrap().permissions().mode() & 0o777, 0o600);
        Ok(())
    });
}

#[test]
fn a_failure_names_the_function_the_code_and_the_attribute() {
    with_token(|token| {
        // As log rotation does.
        _ = fs::remove_file(sandbox().join("log"));
        token
            .create(&secret_key(CKK_AES, &[7; 16]).without(CKA_VALUE))
            .fails(CKR_TEMPLATE_INCOMPLETE);
        let log = module_log();
        assert_eq!(log.lines().count(), 1, "{log}");
        let origin = format!("Z jeton[{}] error: ", std::process::id());
        for part in [&origin, "C_CreateObject", "CKR_TEMPLATE_INCOMPLETE", "CKA_VALUE"] {
            assert!(log.contains(part), "{log}");
        }
        Ok(())
    });
}

#[test]
fn no_pin_key_or_control_character_is_logged() {
    Setup::new().env("JETON_LOG", "debug").isolated(|| {
        initialize()?;
        let token = Token::make("a\nb\x1b[2J");
        let (key, wrong_pin) = (b"sixteen key byte", b"a wrong PIN");
        token.encrypt(CKM_AES_ECB, token.create(&secret_key(CKK_AES, key))?, key)?;
        token.create(&secret_key(CKK_DES3, key)).fails(CKR_ATTRIBUTE_VALUE_INVALID);
        token.set_pin(wrong_pin, USER_PIN).fails(CKR_PIN_INCORRECT);

        let log = module_log();
        assert!(log.contains("CKR_PIN_INCORRECT"));
        for secret in [key, wrong_pin.as_slice(), USER_PIN, SO_PIN] {
            let listed = format!("{secret:?}");
            let forms = [str::from_utf8(secret).unwrap(), &hex::encode(secret), &listed];
            assert!(!forms.iter().any(|form| log.contains(form)), "{log}");
        }
        assert!(!log.contains('\x1b') && log.lines().all(|line| line.contains(" jeton[")), "{log}");
        Ok(())
    });
}

#[test]
fn lines_of_many_threads_stay_whole() {
    isolated(|| {
        initialize()?;
        let before = module_log().lines().count();
        std::thread::scope(|scope| {
            for _ in 0..8 {
                scope.spawn(|| (0..100).for_each(|_| Slot(999).info().fails(CKR_SLOT_ID_INVALID)));
            }
        });
        let log = module_log();
        let whole = |line: &&str| line.matches("C_GetSlotInfo").count() == 1;
        assert_eq!(log.lines().filter(whole).count(), 800);
        assert_eq!(log.lines().count(), before + 800);
        Ok(())
    });
}

#[test]
fn a_log_that_cannot_be_written_does_not_kill_the_host() {
    isolated(|| {
        let with_default_signals = |()| {
            unsafe { libc::signal(libc::SIGPIPE, libc::SIG_DFL) };
            fail_once(())
        };
        let (reader, closed_pipe) = std::io::pipe().unwrap();
        drop(reader);
        spawn_with((), with_default_signals, |command| {
            command.env_remove("JETON_LOG_FILE").stderr(closed_pipe);
        })
        .join()?;

        fs::write(sandbox().join("log"), [b'\n'; 1 << 16]).unwrap();
        elsewhere((), |()| {
            let limit = libc::rlimit { rlim_cur: 1 << 16, rlim_max: 1 << 16 };
            assert_eq!(unsafe { libc::setrlimit(libc::RLIMIT_FSIZE, &limit) }, 0);
            fail_once(())
        })
    });
}

#[test]
fn the_answer_to_a_probe_is_no_error() {
    Setup::new().env("JETON_LOG", "info").with_token(|token| {
        let key = token.create(&secret_key(CKK_AES, &[7; 16]).with(CKA_SENSITIVE, true))?;
        token.get(key, CKA_MODULUS).fails(CKR_ATTRIBUTE_TYPE_INVALID);
        token.get(key, CKA_VALUE).fails(CKR_ATTRIBUTE_SENSITIVE);
        token.slot.mechanism_info(CKM_RC4).fails(CKR_MECHANISM_INVALID);
        Session(0).info().fails(CKR_SESSION_HANDLE_INVALID);
        Slot::blank().open_ro().fails(CKR_TOKEN_NOT_RECOGNIZED);
        token.login(CKU_USER, USER_PIN).fails(CKR_USER_ALREADY_LOGGED_IN);
        let log = module_log();
        assert_eq!((log.matches(" info: C_").count(), log.matches(" error: ").count()), (6, 0));
        Ok(())
    });
}

#[test]
fn cancelling_as_java_does_is_no_error() {
    Setup::new().env("JETON_LOG", "info").with_token(|token| {
        let key = token.create(&secret_key(CKK_AES, &[7; 16]))?;
        for (input, line) in [(&[][..], " info: C_Decrypt:"), (&[0], " error: C_Decrypt:")] {
            let gcm = Mechanism::gcm(&[0; 12], b"", 128);
            token.decrypt(&gcm, key, input).fails(CKR_ENCRYPTED_DATA_LEN_RANGE);
            assert_last_line_has(line);
        }
        Ok(())
    });
}

#[test]
fn a_refusal_names_the_mechanism_and_the_one_cause() {
    let offered = r#"mechanisms = ["CKM_AES_CBC", "CKM_DES3_ECB"]"#;
    Setup::new().setting(offered).with_token(|token| {
        let key = token.create(&secret_key(CKK_AES, &[7; 16]))?;
        for (mechanism, ending) in [
            (CKM_RC4, ": CKM_RC4 is not supported"),
            (CKM_VENDOR_DEFINED + 1, ": vendor mechanism 0x80000001 is not supported"),
            (CKM_DES3_ECB, ": CKM_DES3_ECB needs the setting legacy_mechanisms"),
            (CKM_AES_ECB, ": CKM_AES_ECB is not among those of the setting mechanisms"),
            (CKM_AES_CBC, " (CKM_AES_CBC)"),
        ] {
            assert!(token.encrypt_init(mechanism, key).is_err());
            assert!(module_log().trim_end().ends_with(ending), "{}", module_log());
        }
        token.wrap(CKM_AES_CBC, key, key).fails(CKR_MECHANISM_PARAM_INVALID);
        assert!(module_log().lines().last().unwrap().contains("CKM_AES_CBC"));
        Ok(())
    });
}

#[track_caller]
fn assert_last_line_has(cause: &str) {
    let log = module_log();
    assert!(log.lines().last().unwrap().contains(cause), "{log}");
}

#[test]
fn a_refused_key_has_one_cause() {
    const ED25519: &[u8] = b"\x06\x03\x2b\x65\x70";
    const ED448: &[u8] = b"\x06\x03\x2b\x65\x71";
    let padded = |first: u8, len: usize| [vec![first], vec![0; len - 1]].concat();
    with_token(|token| {
        for (key_type, curve, point, cause) in [
            (CKK_EC, &b"\x30\x00"[..], padded(4, 65), "spells out no supported curve"),
            (CKK_EC, b"\x30\x01", padded(4, 65), "is not the DER of a curve"),
            (CKK_EC, P256, padded(4, 64), "the wrong length for the curve"),
            (CKK_EC, P256, padded(6, 65), "first byte"),
            (CKK_EC, P256, padded(4, 65), "not on the curve"),
            (CKK_EC_EDWARDS, ED25519, padded(2, 32), "not on the curve"),
            (CKK_EC_EDWARDS, ED25519, padded(1, 32), "has a small order"),
            (CKK_EC_EDWARDS, ED448, padded(2, 57), "not on the curve"),
            (CKK_EC_EDWARDS, ED448, padded(1, 57), "the group's order"),
        ] {
            let key = template![
                CKA_CLASS => CKO_PUBLIC_KEY, CKA_KEY_TYPE => key_type,
                CKA_EC_PARAMS => curve, CKA_EC_POINT => &point[..],
            ];
            assert!(token.create(&key).is_err());
            assert_last_line_has(cause);
        }
        for (scalar, cause) in [([0; 32], "the scalar is zero"), ([0xff; 32], "is not below")] {
            let key = template![
                CKA_CLASS => CKO_PRIVATE_KEY, CKA_KEY_TYPE => CKK_EC,
                CKA_EC_PARAMS => P256, CKA_VALUE => scalar,
            ];
            token.create(&key).fails(CKR_ATTRIBUTE_VALUE_INVALID);
            assert_last_line_has(cause);
        }
        Ok(())
    });
}

#[test]
fn a_refused_parameter_has_one_cause() {
    with_token(|token| {
        let key = token.create(&secret_key(CKK_AES, &[7; 16]))?;
        token.encrypt_init(CKM_AES_CTR, key).fails(CKR_MECHANISM_PARAM_INVALID);
        assert_last_line_has("bytes, not NULL");
        let short = Mechanism::bytes(CKM_AES_CTR, &[0; 3]);
        token.encrypt_init(short, key).fails(CKR_MECHANISM_PARAM_INVALID);
        assert_last_line_has("bytes, not of 3");
        Ok(())
    });
}
