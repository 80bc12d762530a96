//! Loads the module and calls its 3.2 function table.

use std::path::PathBuf;
use std::sync::LazyLock;

use libloading::Library;

use super::*;

/// Calls a function of the table with raw arguments: `unsafe { call!(C_Logout(handle)) }`.
macro_rules! call {
    ($function:ident($($argument:expr),* $(,)?)) => {
        $crate::support::outcome(
            stringify!($function),
            $crate::support::table().$function.expect("a full function table")($($argument),*),
        )
    };
}

/// The module that Cargo built for this run.
///
/// The copy beside the test executable comes from the compiler run that the tests depend on. The
/// one a folder up is refreshed only by `cargo build`, and may be stale.
pub fn module_path() -> PathBuf {
    built("libjeton.so", "libjeton.so")
}

pub fn command_path() -> PathBuf {
    built("jeton", "../jeton")
}

/// `JETON_TEST_OUTPUTS` names a folder with another build.
fn built(name: &str, beside_tests: &str) -> PathBuf {
    match std::env::var_os("JETON_TEST_OUTPUTS") {
        Some(folder) => PathBuf::from(folder).join(name),
        None => std::env::current_exe().unwrap().with_file_name(beside_tests),
    }
}

pub fn library() -> &'static Library {
    static LIBRARY: LazyLock<Library> = LazyLock::new(|| {
        // Outside a sandbox the module would use the tokens of whoever runs the tests.
        sandbox();
        unsafe { Library::new(module_path()) }.expect("the module loads")
    });
    &LIBRARY
}

pub fn table() -> &'static CK_FUNCTION_LIST_3_2 {
    static TABLE: LazyLock<&CK_FUNCTION_LIST_3_2> = LazyLock::new(|| unsafe {
        let get_interface = library().get::<CK_C_GetInterface>("C_GetInterface").unwrap().unwrap();
        interface_3_2(get_interface)
    });
    &TABLE
}

pub fn interface_3_2(
    get_interface: unsafe extern "C" fn(
        *mut u8,
        *mut CK_VERSION,
        *mut *mut CK_INTERFACE,
        CK_FLAGS,
    ) -> CK_RV,
) -> &'static CK_FUNCTION_LIST_3_2 {
    let (mut version, mut interface) = (CK_VERSION { major: 3, minor: 2 }, null_mut());
    unsafe {
        assert_eq!(get_interface(ptr(b"PKCS 11\0"), &mut version, &mut interface, 0), CKR_OK);
        &*(*interface).pFunctionList.cast()
    }
}

pub fn initialize() -> Rv {
    unsafe { call!(C_Initialize(null_mut())) }
}

pub fn finalize() -> Rv {
    unsafe { call!(C_Finalize(null_mut())) }
}

pub fn module_info() -> Rv<CK_INFO> {
    filled(|info| unsafe { call!(C_GetInfo(info)) })
}

pub fn slots() -> Rv<Vec<Slot>> {
    let ids = output(|ids, count| unsafe { call!(C_GetSlotList(CK_FALSE, ids, count)) })?;
    Ok(ids.into_iter().map(Slot).collect())
}

pub fn wait_for_slot_event(flags: CK_FLAGS) -> Rv<Slot> {
    filled(|id| unsafe { call!(C_WaitForSlotEvent(flags, id, null_mut())) }).map(Slot)
}
