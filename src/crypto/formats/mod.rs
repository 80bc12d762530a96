//! Certificates and password-protected key files, for the command. The module calls none of
//! this, so the linker leaves it out of `libjeton.so`.

pub mod certificate;
pub mod cipher;
pub mod encrypted_key;
pub mod pkcs12;

use std::ffi::c_int;

use aws_lc_sys as sys;

use super::aws_lc::clear_errors;
use super::{Error, Result, Secret};

/// Takes what an `i2d`-style function allocates.
///
/// # Safety
/// `write` must return a negative number, or the length of a buffer from AWS-LC's allocator
/// whose address it stored in its argument.
unsafe fn take_encoding(write: impl FnOnce(*mut *mut u8) -> c_int) -> Result<Secret> {
    let mut buffer = std::ptr::null_mut();
    let Ok(len) = usize::try_from(write(&mut buffer)) else {
        clear_errors();
        return Err(Error::Invalid("a part of it is malformed"));
    };
    if buffer.is_null() {
        return Ok(Secret::default());
    }
    // SAFETY: the buffer holds `len` bytes, and is ours to free once they are copied.
    unsafe {
        let bytes = std::slice::from_raw_parts(buffer, len).to_vec();
        sys::OPENSSL_free(buffer.cast());
        Ok(bytes.into())
    }
}
