//! The API tests' support, with two changes: calls go to the linked library, whose coverage
//! libFuzzer sees, and the codes that no input may cause are findings.

use std::cell::Cell;
use std::sync::LazyLock;

#[macro_use]
#[allow(dead_code, unused_imports)]
#[path = "../api/support/mod.rs"]
mod shared;

pub use shared::*;

thread_local!(static IS_DAMAGED: Cell<bool> = const { Cell::new(false) });
thread_local!(static TAKES_ANY_CODE: Cell<bool> = const { Cell::new(false) });

pub fn table() -> &'static CK_FUNCTION_LIST_3_2 {
    unsafe extern "C" {
        fn C_GetInterface(
            name: *mut u8,
            version: *mut CK_VERSION,
            interface: *mut *mut CK_INTERFACE,
            flags: CK_FLAGS,
        ) -> CK_RV;
    }
    static TABLE: LazyLock<&CK_FUNCTION_LIST_3_2> = LazyLock::new(|| {
        // Outside a sandbox the module would use the tokens of whoever runs this.
        sandbox();
        interface_3_2(C_GetInterface)
    });
    &TABLE
}

pub fn outcome(function: &'static str, code: CK_RV) -> Rv {
    let is_finding = match code {
        // The panic barrier's answer.
        CKR_GENERAL_ERROR => true,
        // A key's nonce counter outlasts the input, and gives this once it is spent.
        CKR_FUNCTION_FAILED if matches!(function, "C_EncryptMessage" | "C_EncryptMessageBegin") => {
            false
        }
        CKR_DEVICE_ERROR | CKR_FUNCTION_FAILED | CKR_HOST_MEMORY => !IS_DAMAGED.get(),
        _ => false,
    };
    assert!(!is_finding || TAKES_ANY_CODE.get(), "{function} gave {}", rv_name(code));
    if code == CKR_OK { Ok(()) } else { Err(code) }
}

/// From now on the token may blame itself, since its content is no longer what it wrote.
pub fn expect_damage() {
    IS_DAMAGED.set(true);
}

/// For calls whose frames are tampered with, and which can so be made to give any code.
pub fn with_any_codes<T>(calls: impl FnOnce() -> T) -> T {
    TAKES_ANY_CODE.set(true);
    let result = calls();
    TAKES_ANY_CODE.set(false);
    result
}
