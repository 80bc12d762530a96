//! Where the configuration comes from, and what a bad one does.

use std::ffi::CString;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use crate::support::*;

fn initialize_with(reserved: &str) -> Rv {
    let reserved = CString::new(reserved).unwrap();
    let mut arguments = CK_C_INITIALIZE_ARGS {
        flags: CKF_OS_LOCKING_OK,
        pReserved: reserved.as_ptr().cast_mut().cast(),
        ..Default::default()
    };
    unsafe { call!(C_Initialize((&raw mut arguments).cast())) }
}

fn write(path: &str, content: impl AsRef<[u8]>) {
    let path = sandbox().join(path);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, content).unwrap();
}

/// Makes a token from another process with these variables, whose values are paths in the
/// sandbox, and checks that it lands in `folder`.
#[track_caller]
fn assert_token_lands_in(folder: &str, variables: &[(&str, &str)], reserved: &str) {
    let make = |reserved: String| {
        initialize_with(&reserved)?;
        std::env::set_current_dir("/").unwrap();
        Slot::provision(LABEL);
        Ok(())
    };
    let process = spawn_with(reserved.to_string(), make, |command| {
        command.env_remove("JETON_DIR").env_remove("JETON_CONF").current_dir(sandbox());
        command.envs(variables.iter().map(|(name, path)| (name, sandbox().join(path))));
    });
    process.join().unwrap();
    assert!(sandbox().join(folder).read_dir().unwrap().next().is_some());
    fs::remove_dir_all(sandbox().join(folder)).unwrap();
}

#[test]
fn each_source_overrides_the_one_before() {
    Setup::new().on_files().isolated(|| {
        assert_token_lands_in("home/.local/share/jeton", &[], "");
        let mut variables = vec![("XDG_DATA_HOME", "data")];
        assert_token_lands_in("data/jeton", &variables, "configdir='sql:/nowhere' flags=x");
        assert_token_lands_in("my keys", &variables, "dir=\"my keys\"");

        write("home/.config/jeton/config.toml", "dir = '~/keys'");
        write("planted.toml", "dir = 'planted'");
        assert_token_lands_in("home/keys", &variables, "config=planted.toml dir=planted");
        write("xdg/jeton/config.toml", "dir = 'beside'");
        variables.push(("XDG_CONFIG_HOME", "xdg"));
        assert_token_lands_in("xdg/jeton/beside", &variables, "");
        write("named.toml", "dir = 'by variable'");
        variables.push(("JETON_CONF", "named.toml"));
        assert_token_lands_in("by variable", &variables, "");
        variables.push(("JETON_DIR", "folder"));
        assert_token_lands_in("folder", &variables, "dir=planted");
        Ok(())
    });
}

#[test]
fn a_bad_file_is_named_with_its_line_and_cause() {
    isolated(|| {
        for (text, line, cause) in [
            ("\n\nstrcit = true", 3, "`strcit`: there is no such setting"),
            ("strict = 'yes'", 1, "`strict`: expected true or false"),
            ("strict = true\nstrict = false", 2, "duplicate key"),
            ("# comment\ndir = /srv/keys", 2, "quoted"),
            ("dir = ''", 1, "`dir`: the path is empty"),
            ("dir = 'a'\nstore = 'postgresql:///db'", 2, "together with `dir`"),
            ("store = 'mysql://me:hunter2@host'", 1, "postgresql://"),
            ("strict = 'postgresql://me:hunter2@host", 1, "string"),
            ("kdf_cost = 'high'", 1, "test, default or strong"),
            ("file_mode = 0o666", 1, "`file_mode`"),
            ("file_mode = 0o400", 1, "`file_mode`"),
            ("max_sessions = -1", 1, "whole number"),
            ("user_pin_tries = 99999999999", 1, "whole number"),
            ("pin_command = 'pass show pin'", 1, "a list of strings"),
            ("pin_command_timeout = nan", 1, "seconds"),
            ("mechanisms = ['ECDSA']", 1, "CKM_"),
            ("[postgres]\ntimeout = 0", 2, "`timeout`"),
            ("[postgres]\ngrace = 1e300", 2, "`grace`"),
            ("[token.a]\n\nstrict = true", 3, "`strict`: there is no such setting"),
            ("[token]\nmax_sessions = 1", 2, "expected a table"),
            ("\"\\u001b[2J\" = 1", 1, "`\\x1b[2J`"),
        ] {
            write("config.toml", text);
            initialize().fails(CKR_FUNCTION_FAILED);
            let log = module_log();
            let place = format!("{}, line {line}: ", sandbox().join("config.toml").display());
            let last = log.lines().last().unwrap();
            assert!(last.contains(&place) && last.contains(cause), "{text}: {last}");
        }
        assert!(!module_log().contains("hunter2"));
        configure("");
        initialize()
    });
}

#[test]
fn a_file_that_cannot_be_read_is_named() {
    isolated(|| {
        write("latin1.toml", b"\n# caf\xE9");
        for (path, cause) in [
            (sandbox().join("missing.toml"), "No such file"),
            (sandbox(), "Is a directory"),
            (sandbox().join("latin1.toml"), "line 2 is not UTF-8"),
            ("/dev/zero".into(), "larger than"),
        ] {
            let path = path.display().to_string();
            let process = spawn_with((), |()| initialize(), |c| _ = c.env("JETON_CONF", &path));
            process.join().fails(CKR_FUNCTION_FAILED);
            let log = module_log();
            let last = log.lines().last().unwrap();
            assert!(last.contains(&path) && last.contains(cause), "{last}");
        }
        Ok(())
    });
}

#[test]
fn a_bad_store_variable_is_named_but_not_shown() {
    Setup::new().on_files().env("JETON_STORE", "mysql://me:hunter2@db").isolated(|| {
        initialize().fails(CKR_FUNCTION_FAILED);
        assert!(module_log().contains("JETON_STORE") && !module_log().contains("hunter2"));
        Ok(())
    });
}

#[test]
fn the_file_may_come_from_any_editor() {
    isolated(|| {
        let text = "\u{FEFF}# café\r\nblank_slot = false\r\n";
        let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [text.as_bytes(), &utf16] {
            write("config.toml", bytes);
            initialize()?;
            assert_eq!(slots(), Ok(vec![]));
            finalize()?;
        }
        Ok(())
    });
}

#[test]
fn a_label_overrides_the_settings_for_every_token() {
    let settings = "token.'few ones'.max_sessions = 2\ntoken.any.max_sessions = 0\n\
                    max_sessions = 5\nmax_rw_sessions = 1";
    Setup::new().setting(settings).isolated(|| {
        initialize()?;
        for (label, most) in [("few ones", 2), ("any", CK_EFFECTIVELY_INFINITE), ("other", 5)] {
            let info = Slot::provision(label).token_info()?;
            assert_eq!((info.ulMaxSessionCount, info.ulMaxRwSessionCount), (most, 1));
        }
        Ok(())
    });
}

#[test]
fn the_list_of_mechanisms_can_be_cut_down() {
    Setup::new().setting("mechanisms = ['CKM_SHA256', 'CKM_AES_GCM']").with_token(|token| {
        let mut listed = token.slot.mechanisms()?;
        listed.sort();
        assert_eq!(listed, [CKM_SHA256, CKM_AES_GCM]);
        token.digest(CKM_SHA256, b"")?;
        token.digest_init(CKM_SHA384).fails(CKR_MECHANISM_INVALID);
        token.slot.mechanism_info(CKM_SHA384).fails(CKR_MECHANISM_INVALID);

        finalize()?;
        configure("mechanisms = ['CKM_SHA257']");
        assert!(initialize().is_err() && module_log().contains("CKM_SHA257"));
        Ok(())
    });
}

#[test]
fn a_file_mode_is_octal_however_it_is_written() {
    for (setting, expected) in [
        ("", 0o600),
        ("file_mode = 0o640", 0o640),
        ("file_mode = 660", 0o660),
        ("file_mode = '0640'", 0o640),
    ] {
        Setup::new().on_files().setting(setting).with_token(|_| {
            let mode = |path: &Path| path.metadata().unwrap().permissions().mode() & 0o777;
            let files = token_folder().read_dir().unwrap();
            let modes: Vec<_> = files.map(|file| mode(&file.unwrap().path())).collect();
            assert!(!modes.is_empty() && modes.iter().all(|mode| *mode == expected), "{modes:?}");
            Ok(())
        });
    }
}

#[test]
fn the_manuals_example_loads() {
    isolated(|| {
        let manual = include_str!("../../docs/configuration.md");
        let example = manual.split("```").find_map(|block| block.strip_prefix("toml"));
        initialize()?;
        let slot = Slot::provision("release signing");
        finalize()?;
        configure(example.unwrap());
        initialize()?;
        let expected = CKF_WRITE_PROTECTED | CKF_PROTECTED_AUTHENTICATION_PATH;
        assert_eq!(slot.token_flags() & expected, expected);
        Ok(())
    });
}
