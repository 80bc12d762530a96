//! What the library and its slots say of themselves. `pkcs11:` URIs can name all of it.

use cryptoki_sys::*;

pub const LIBRARY_DESCRIPTION: &str = "Jeton software token";

pub fn slot_description(slot: CK_SLOT_ID) -> String {
    format!("Jeton slot {slot}")
}

pub fn release() -> CK_VERSION {
    let number = |text: &str| text.parse().unwrap_or(u8::MAX);
    CK_VERSION {
        major: number(env!("CARGO_PKG_VERSION_MAJOR")),
        minor: number(env!("CARGO_PKG_VERSION_MINOR")),
    }
}
