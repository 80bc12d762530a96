//! Wrappers that do the same around every call of an engine.

use std::any::Any;

use cryptoki_sys::*;

use super::api::{Engine, Options};
use super::invocation::{AsArgument, Invocation};
use crate::error::{Error, Result};
use crate::mechanism::Output;
use crate::object::{Attributes, Object, Reading};
use crate::os::fork::OnlyThread;
use crate::session::*;

pub(crate) trait Hook: Send + Sync {
    /// What `before` leaves for `after`.
    type Memo;

    fn inner(&self) -> &dyn Engine;

    /// An error is the call's, which then is not made.
    fn before(&self, call: &Invocation) -> Result<Self::Memo>;

    fn after(&self, memo: Self::Memo, result: Result<&dyn Any, &Error>);

    /// Comes in place of both for a call whose arguments could not be read.
    fn rejecting(&self, _session: SessionHandle) {}
}

/// The engine that a hook makes of its inner one.
pub(crate) struct Hooked<H>(pub(super) H);

macro_rules! hooked_methods {
    ($(fn $method:ident($($argument:ident: $type:ty),*) $(-> $result:ty)?;)*) => {
        impl<H: Hook> Engine for Hooked<H> {$(
            fn $method(&self $(, $argument: $type)*) $(-> $result)? {
                hooked!(self.0, $method($($argument),*))
            }
        )*}
    };
}

macro_rules! hooked {
    // No application asks for these four.
    ($hook:expr, check_initialized()) => { $hook.inner().check_initialized() };
    ($hook:expr, library_info()) => { $hook.inner().library_info() };
    ($hook:expr, disconnect()) => { $hook.inner().disconnect() };
    ($hook:expr, recover($child:ident)) => { $hook.inner().recover($child) };
    ($hook:expr, reject($session:ident, $call:ident, $cause:ident)) => {{
        $hook.rejecting($session);
        $hook.inner().reject($session, $call, $cause)
    }};
    ($hook:expr, $method:ident($($argument:ident),*)) => {{
        let memo = $hook.before(&Invocation {
            method: stringify!($method),
            arguments: &[$((stringify!($argument), $argument.as_argument())),*],
        })?;
        let result = $hook.inner().$method($($argument),*);
        $hook.after(memo, result.as_ref().map(|value| value as &dyn Any));
        result
    }};
}

with_engine_methods!(hooked_methods);
