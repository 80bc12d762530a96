//! Function tables, `C_Initialize` and `C_Finalize`.

use std::ffi::{CStr, c_void};

use crate::support::*;

/// Each version, and the size of its table.
const TABLES: [((u8, u8), usize); 4] = [
    ((2, 40), size_of::<CK_FUNCTION_LIST>()),
    ((3, 0), size_of::<CK_FUNCTION_LIST_3_0>()),
    ((3, 1), size_of::<CK_FUNCTION_LIST_3_0>()),
    ((3, 2), size_of::<CK_FUNCTION_LIST_3_2>()),
];

fn interface(name: Option<&CStr>, version: Option<(u8, u8)>, flags: CK_FLAGS) -> Rv<CK_INTERFACE> {
    let name = name.map_or(null_mut(), |name| ptr(name.to_bytes()));
    let mut version = version.map(|(major, minor)| CK_VERSION { major, minor });
    let version = version.as_mut().map_or(null_mut(), std::ptr::from_mut);
    filled(|found| unsafe { call!(C_GetInterface(name, version, found, flags)) })
        .map(|found| unsafe { *found })
}

fn version_of(table: *const c_void) -> (u8, u8) {
    let version = unsafe { *table.cast::<CK_VERSION>() };
    (version.major, version.minor)
}

#[test]
fn each_version_has_a_full_table_that_reports_it() {
    isolated(|| {
        initialize()?;
        for (version, size) in TABLES {
            let list = interface(Some(c"PKCS 11"), Some(version), 0)?.pFunctionList;
            assert_eq!(version_of(list), version);
            let count = size / size_of::<usize>();
            let words = unsafe { std::slice::from_raw_parts(list.cast::<usize>(), count) };
            assert!(!words.contains(&0), "{version:?} has a gap");

            let get_info = unsafe { *list.cast::<CK_FUNCTION_LIST>() }.C_GetInfo.unwrap();
            let info = filled(|info| outcome("C_GetInfo", unsafe { get_info(info) }))?;
            assert_eq!((info.cryptokiVersion.major, info.cryptokiVersion.minor), version);
        }
        Ok(())
    });
}

#[test]
fn the_exported_get_function_list_gives_the_2_40_table() {
    isolated(|| unsafe {
        let get = library().get::<CK_C_GetFunctionList>("C_GetFunctionList").unwrap().unwrap();
        let list = filled(|list| outcome("C_GetFunctionList", get(list)))?;
        assert_eq!(version_of(list.cast()), (2, 40));
        assert_eq!((*list).C_Initialize.unwrap()(null_mut()), CKR_OK);
        initialize().fails(CKR_CRYPTOKI_ALREADY_INITIALIZED);
        call!(C_GetFunctionList(null_mut())).fails(CKR_ARGUMENTS_BAD);
        Ok(())
    });
}

#[test]
fn interfaces_are_listed_before_initialize() {
    isolated(|| unsafe {
        assert!(library().get::<CK_C_GetInterfaceList>("C_GetInterfaceList").is_ok());
        let mut list = [CK_INTERFACE::default(); 5];
        let mut count = 99;
        call!(C_GetInterfaceList(null_mut(), &mut count))?;
        assert_eq!(count, 4);
        count = 3;
        call!(C_GetInterfaceList(list.as_mut_ptr(), &mut count)).fails(CKR_BUFFER_TOO_SMALL);
        assert_eq!(count, 4);
        count = 5;
        call!(C_GetInterfaceList(list.as_mut_ptr(), &mut count))?;
        assert_eq!(count, 4);
        call!(C_GetInterfaceList(list.as_mut_ptr(), null_mut())).fails(CKR_ARGUMENTS_BAD);

        let mut versions: Vec<_> = list[..4].iter().map(|i| version_of(i.pFunctionList)).collect();
        versions.sort();
        assert_eq!(versions, TABLES.map(|(version, _)| version));
        assert!(list[..4].iter().all(|i| CStr::from_ptr(i.pInterfaceName.cast()) == c"PKCS 11"));
        Ok(())
    });
}

#[test]
fn an_interface_matches_the_name_version_and_flags_asked_for() {
    isolated(|| {
        for name in [None, Some(c"PKCS 11")] {
            assert_eq!(version_of(interface(name, None, 0)?.pFunctionList), (3, 2));
            assert_eq!(version_of(interface(name, Some((3, 0)), 0)?.pFunctionList), (3, 0));
            let flags = interface(name, None, CKF_INTERFACE_FORK_SAFE)?.flags;
            assert_ne!(flags & CKF_INTERFACE_FORK_SAFE, 0);
        }
        for (name, version, flags) in [
            (c"Vendor NSS FIPS Interface", None, 0),
            (c"PKCS 1", None, 0),
            (c"PKCS 111", None, 0),
            (c"", None, 0),
            (c"PKCS 11", Some((3, 3)), 0),
            (c"PKCS 11", Some((2, 20)), 0),
            (c"PKCS 11", None, 0x100),
        ] {
            interface(Some(name), version, flags)
                .fails_with_any(&[CKR_ARGUMENTS_BAD, CKR_FUNCTION_FAILED]);
        }
        unsafe { call!(C_GetInterface(null_mut(), null_mut(), null_mut(), 0)) }
            .fails(CKR_ARGUMENTS_BAD);
        Ok(())
    });
}

unsafe extern "C" fn create_mutex(_: *mut *mut c_void) -> CK_RV {
    CKR_OK
}

unsafe extern "C" fn use_mutex(_: *mut c_void) -> CK_RV {
    CKR_OK
}

/// Initialises with the mutex callbacks whose bits are set in `callbacks`.
fn initialize_with(callbacks: u8, flags: CK_FLAGS, reserved: *const u8) -> Rv {
    let given = |bit: u8| callbacks & (1 << bit) != 0;
    let mut args = CK_C_INITIALIZE_ARGS {
        CreateMutex: given(0).then_some(create_mutex),
        DestroyMutex: given(1).then_some(use_mutex),
        LockMutex: given(2).then_some(use_mutex),
        UnlockMutex: given(3).then_some(use_mutex),
        flags,
        pReserved: reserved.cast_mut().cast(),
    };
    unsafe { call!(C_Initialize((&raw mut args).cast())) }
}

#[test]
fn initialize_takes_every_form_that_clients_send() {
    isolated(|| {
        let nss = CKF_OS_LOCKING_OK | CKF_LIBRARY_CANT_CREATE_OS_THREADS;
        for (callbacks, flags, reserved) in [
            (0, 0, null()),
            (0, CKF_OS_LOCKING_OK, null()),
            (0b1111, 0, null()),
            (0b1111, CKF_OS_LOCKING_OK, null()),
            (0b1111, nss, null()),
            (0b1111, nss, c"configdir='sql:/nowhere' flags=readOnly".as_ptr().cast()),
        ] {
            initialize_with(callbacks, flags, reserved)?;
            initialize_with(callbacks, flags, reserved).fails(CKR_CRYPTOKI_ALREADY_INITIALIZED);
            finalize()?;
        }
        Ok(())
    });
}

#[test]
fn initialize_refuses_locking_that_it_cannot_follow() {
    isolated(|| {
        for some_callbacks in 1..0b1111 {
            initialize_with(some_callbacks, CKF_OS_LOCKING_OK, null()).fails(CKR_ARGUMENTS_BAD);
        }
        let misaligned = ptr(&[0_u64; 8]).wrapping_byte_add(1);
        unsafe { call!(C_Initialize(misaligned.cast())) }.fails(CKR_ARGUMENTS_BAD);
        module_info().fails(CKR_CRYPTOKI_NOT_INITIALIZED);
        Ok(())
    });
}

#[test]
fn exactly_one_of_racing_initializations_succeeds() {
    isolated(|| {
        let start = std::sync::Barrier::new(8);
        let race = || {
            start.wait();
            let result = initialize();
            slots().unwrap();
            result.code()
        };
        let mut codes = std::thread::scope(|scope| {
            [(); 8].map(|()| scope.spawn(race)).map(|thread| thread.join().unwrap())
        });
        codes.sort();
        assert_eq!(codes[0], CKR_OK);
        assert_eq!(codes[1..], [CKR_CRYPTOKI_ALREADY_INITIALIZED; 7]);
        Ok(())
    });
}

#[test]
fn finalize_ends_sessions_and_the_login() {
    with_token(|token| {
        token.create(&data_object("passing"))?;
        unsafe { call!(C_Finalize(ptr(&[0_u8]).cast())) }.fails(CKR_ARGUMENTS_BAD);
        token.info()?;
        finalize()?;
        finalize().fails(CKR_CRYPTOKI_NOT_INITIALIZED);

        initialize()?;
        let session = token.slot.open_rw()?;
        token.info().fails(CKR_SESSION_HANDLE_INVALID);
        assert_eq!(session.state(), CKS_RW_PUBLIC_SESSION);
        assert_eq!(session.find(&template![CKA_LABEL => "passing"])?, [0; 0]);
        Ok(())
    });
}

#[test]
fn the_module_names_itself_and_its_version() {
    isolated(|| {
        initialize()?;
        let info = module_info()?;
        assert_eq!(info.flags, 0);
        assert!(unpad(&info.manufacturerID).contains("Jeton"));
        assert!(!info.manufacturerID.contains(&0) && !info.libraryDescription.contains(&0));
        let CK_VERSION { major, minor } = info.libraryVersion;
        assert!(env!("CARGO_PKG_VERSION").starts_with(&format!("{major}.{minor}.")));
        Ok(())
    });
}

#[test]
fn a_failed_call_is_logged_with_its_function_and_code_but_no_pin() {
    Setup::new().env("JETON_LOG", "debug").with_token(|token| {
        token.logout()?;
        token.login(CKU_USER, b"a guess").fails(CKR_PIN_INCORRECT);
        let log = module_log();
        assert!(log.lines().any(|l| l.contains("C_Login") && l.contains("CKR_PIN_INCORRECT")));
        for pin in [USER_PIN, SO_PIN, b"a guess"] {
            assert!(!contains(log.as_bytes(), pin), "{log}");
        }
        Ok(())
    });
}

#[test]
fn random_bytes_fill_the_buffer_whatever_the_seed() {
    with_token(|token| {
        assert_eq!(token.random(0)?, b"");
        let [first, second] = [(); 2].map(|()| {
            token.seed_random(b"the same seed").unwrap();
            token.random(100_000).unwrap()
        });
        assert!(first.chunks(16).zip(second.chunks(16)).all(|(a, b)| a != b));
        Ok(())
    });
}
