//! What every entry point does around its own work.

use std::convert::identity;
use std::panic::{AssertUnwindSafe, catch_unwind};

use cryptoki_sys::*;

use super::engines::Wrappers;
use super::report::{failed, succeeded};
use super::{engine, mutex};
use crate::engine::{Call, CurrentCall, ObjectHandle, SessionHandle};
use crate::error::Result;
use crate::log::{self, Level};
use crate::os::{fork, stack};

/// The stack that any call gets. Unoptimised frames are several times larger.
pub(crate) const STACK_BYTES: usize = if cfg!(debug_assertions) { 512 << 10 } else { 96 << 10 };

/// Defines exported functions whose bodies return a `Result<()>`. Unless the list starts with
/// `anytime:`, they need `C_Initialize` to have been called, and take the application's mutex.
macro_rules! entry_points {
    (anytime: $($functions:tt)*) => { entry_points!(@needing false; $($functions)*); };
    (@needing $initialized:literal; $(fn $name:ident($($argument:ident: $type:ty),* $(,)?) $body:block)*) => {$(
        #[unsafe(no_mangle)]
        #[allow(unused_unsafe)]
        pub(crate) unsafe extern "C" fn $name(
            $($argument: <$type as $crate::ffi::barrier::Argument>::C),*
        ) -> cryptoki_sys::CK_RV {
            $(let $argument = <$type as $crate::ffi::barrier::Argument>::from_c($argument);)*
            // SAFETY: a body reaches only the memory that its arguments point to, and only during
            // the call. The standard has the application keep that valid.
            $crate::ffi::barrier::guard(stringify!($name), $initialized, || unsafe { $body })
        }
    )*};
    ($($functions:tt)*) => { entry_points!(@needing true; $($functions)*); };
}

/// The type that an entry point's body gives an argument. Handles get types of their own.
pub(crate) trait Argument {
    type C;

    fn from_c(argument: Self::C) -> Self;
}

macro_rules! arguments {
    ($(impl$(<$generic:ident>)? for $type:ty = $c:ty, $convert:expr;)+) => {$(
        impl$(<$generic>)? Argument for $type {
            type C = $c;

            fn from_c(argument: $c) -> Self {
                $convert(argument)
            }
        }
    )+};
}

arguments! {
    impl for SessionHandle = CK_SESSION_HANDLE, SessionHandle;
    impl for ObjectHandle = CK_OBJECT_HANDLE, ObjectHandle;
    impl for CK_ULONG = Self, identity;
    impl for CK_BBOOL = Self, identity;
    impl for CK_NOTIFY = Self, identity;
    impl<T> for *mut T = Self, identity;
}

/// No panic gets past this, and each failure is logged with its cause.
#[inline]
pub(crate) fn guard(
    function: &'static str,
    needs_library: bool,
    body: impl FnOnce() -> Result<()>,
) -> CK_RV {
    // The application's mutex comes before the fork gate, and is held until the call has ended.
    let mut _held = None;
    let locked = needs_library.then(|| mutex::hold().map(|held| _held = held));
    let call = || {
        let wrappers = Wrappers::current();
        // `C_Initialize` may turn the trace on, and is then part of it.
        let current =
            (wrappers.follow_calls() || !needs_library).then(|| CurrentCall::enter(function));
        let ready = locked.map_or(Ok(()), |it| it.and(wrappers.engine().check_initialized()));
        match ready.and_then(|()| body()) {
            Ok(()) if log::enabled(Level::Debug) => succeeded(function, current.as_ref()),
            Ok(()) => CKR_OK,
            Err(error) => failed(function, current.as_ref(), error),
        }
    };
    let Some(_visit) = fork::begin_call() else { return CKR_FUNCTION_FAILED };
    catch_unwind(AssertUnwindSafe(|| stack::with(STACK_BYTES, call))).unwrap_or(CKR_GENERAL_ERROR)
}

/// Reads the arguments of a call in a session. If one is bad, the engine decides what comes of it.
#[inline]
pub(crate) fn read_for<T>(
    session: SessionHandle,
    call: Call,
    read: impl FnOnce() -> Result<T>,
) -> Result<T> {
    read().map_err(|cause| engine().reject(session, call, cause))
}

/// [`read_for`] a call that has no bearing on a running operation.
#[inline]
pub(crate) fn read<T>(session: SessionHandle, read: impl FnOnce() -> Result<T>) -> Result<T> {
    read_for(session, Call::Other, read)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::testing::*;
    use crate::engine::{Engine, Kind};
    use crate::mechanism::Output;

    /// Stands in for a fault anywhere inside an operation.
    struct Panicking;

    impl Output for Panicking {
        fn reserve(&mut self, _: usize) -> Result<&mut [u8]> {
            panic!("a fault in the middle of a signature")
        }

        fn truncate(&mut self, _: usize) {}

        fn is_query(&self) -> bool {
            false
        }
    }

    #[test]
    fn a_panic_is_an_error_that_ends_the_operations_of_its_session_alone() {
        let store = Store::new();
        let (engine, session) = store.application();
        let other = engine.open_session(0, CKF_SERIAL_SESSION, None).unwrap();
        let key = log_in_and_find_key(&engine, session);
        let start = |session, kind| engine.start(session, kind, hmac(), key, &[]);
        for (session, kind) in [(session, Kind::Sign), (session, Kind::Verify), (other, Kind::Sign)]
        {
            start(session, kind).unwrap();
        }
        engine.start_search(session, None).unwrap();

        let sign = || engine.finish(session, Kind::Sign, Some(b"data"), &mut Panicking);
        assert_eq!(guard("C_Sign", false, sign), CKR_GENERAL_ERROR);

        let has_ended = |result: Result<()>| result.unwrap_err().is(CKR_OPERATION_NOT_INITIALIZED);
        assert!(has_ended(engine.absorb(session, Kind::Sign, b"more")));
        assert!(has_ended(engine.absorb(session, Kind::Verify, b"more")));
        assert!(has_ended(engine.end_search(session)));
        engine.absorb(other, Kind::Sign, b"more").unwrap();
        assert_eq!(guard("C_SignInit", false, || start(session, Kind::Sign)), CKR_OK);
    }
}
