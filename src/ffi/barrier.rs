//! What every entry point does around its own work.

use std::panic::{AssertUnwindSafe, catch_unwind};

use cryptoki_sys::*;

use super::{MODULE, codes};
use crate::error::{Error, Result};
use crate::log::{self, Level};
use crate::os::stack;
use crate::os::{Traces, fork};

/// The stack that any call gets. Unoptimised frames are several times larger.
pub const STACK_BYTES: usize = if cfg!(debug_assertions) { 512 << 10 } else { 96 << 10 };

/// Defines exported functions whose bodies return a `Result<()>`. Unless the list starts with
/// `anytime:`, they need `C_Initialize` to have been called. After `handling_keys:`, they wipe the
/// stack that they have used.
macro_rules! entry_points {
    (anytime: $($functions:tt)*) => { entry_points!(@needing false; $($functions)*); };
    (handling_keys: $(fn $name:ident $arguments:tt $body:block)*) => {
        entry_points!($(fn $name $arguments { $crate::os::Traces::Deep.wiped_after(|| $body) })*);
    };
    (@needing $initialized:literal; $(fn $name:ident($($argument:ident: $type:ty),* $(,)?) $body:block)*) => {$(
        #[unsafe(no_mangle)]
        #[allow(unused_unsafe)]
        pub unsafe extern "C" fn $name($($argument: $type),*) -> cryptoki_sys::CK_RV {
            // SAFETY: a body reaches only the memory that its arguments point to, and only during
            // the call. The standard has the application keep that valid.
            $crate::ffi::barrier::guard(stringify!($name), $initialized, || unsafe { $body })
        }
    )*};
    ($($functions:tt)*) => { entry_points!(@needing true; $($functions)*); };
}

/// No panic gets past this, and each failure is logged with its cause.
#[inline(always)]
pub fn guard(function: &str, needs_library: bool, body: impl FnOnce() -> Result<()>) -> CK_RV {
    let call = || {
        let ready = if needs_library { MODULE.check_initialized() } else { Ok(()) };
        match ready.and_then(|()| body()) {
            Ok(()) if log::enabled(Level::Debug) => succeeded(function),
            Ok(()) => CKR_OK,
            Err(error) => failed(function, error),
        }
    };
    let Some(_visit) = fork::begin_call() else { return CKR_FUNCTION_FAILED };
    catch_unwind(AssertUnwindSafe(|| stack::with(STACK_BYTES, call))).unwrap_or(CKR_GENERAL_ERROR)
}

/// For calls that handle a PIN or end a login: leaves nothing of either on the stack.
pub fn scrubbed(body: impl FnOnce() -> Result<()>) -> Result<()> {
    Traces::Any.wiped_after(body)
}

#[cold]
fn succeeded(function: &str) -> CK_RV {
    log::write(Level::Debug, format_args!("{function}: CKR_OK"));
    CKR_OK
}

#[cold]
fn failed(function: &str, error: Error) -> CK_RV {
    let code = codes::of(&error);
    let level = match code {
        CKR_BUFFER_TOO_SMALL | CKR_PENDING | CKR_NO_EVENT => Level::Debug,
        _ => Level::Error,
    };
    if code == CKR_CRYPTOKI_NOT_INITIALIZED {
        log::configure();
    }
    log::write(level, format_args!("{function}: {}: {error}", codes::name(code)));
    code
}
