//! Notes what goes into a call and what comes out.

use std::any::Any;
use std::borrow::Cow;
use std::ops::Deref;

use super::outputs::Outputs;
use super::{answers, arguments};
use crate::engine::api::Engine;
use crate::engine::current_call::{self, CurrentCall, Notes};
use crate::engine::hook::{Hook, Hooked};
use crate::engine::invocation::Invocation;
use crate::engine::outcome::log_outcome;
use crate::error::{Error, Result};
use crate::log::{self, Level};
use crate::session::SessionHandle;

pub(crate) type Logged<E = Box<dyn Engine>> = Hooked<Tracer<E>>;

pub(crate) struct Tracer<E> {
    inner: Outputs<E>,
    /// Otherwise the caller is in a [`CurrentCall`], and logs it once it knows the outcome.
    writes_lines: bool,
}

pub(crate) struct Memo {
    method: &'static str,
    own_call: Option<(Cow<'static, str>, CurrentCall)>,
}

impl Logged {
    /// Logs each call as the module logs that of the C function, at every level.
    pub(crate) fn new(inner: impl Engine + 'static) -> Self {
        Self(Tracer { inner: Outputs(Box::new(inner)), writes_lines: true })
    }
}

impl Logged<&'static dyn Engine> {
    /// Only supplies the trace with arguments and answers.
    pub(crate) const fn behind_c_api(inner: &'static dyn Engine) -> Self {
        Self(Tracer { inner: Outputs(inner), writes_lines: false })
    }
}

impl<E: Deref<Target = dyn Engine> + Send + Sync> Hook for Tracer<E> {
    type Memo = Memo;

    fn inner(&self) -> &dyn Engine {
        &self.inner
    }

    fn before(&self, call: &Invocation) -> Result<Memo> {
        let own_call = (self.writes_lines && log::enabled(Level::Error))
            .then(|| (call.function(), CurrentCall::enter(call.method)));
        if log::enabled(Level::Trace) {
            begin_notes(arguments::show(call));
        }
        Ok(Memo { method: call.method, own_call })
    }

    fn after(&self, memo: Memo, result: Result<&dyn Any, &Error>) {
        if let (Ok(value), true) = (result, log::enabled(Level::Trace)) {
            current_call::note(|notes| notes.answers.extend(answers::show(memo.method, value)));
        }
        if let Some((function, call)) = memo.own_call {
            log_outcome(&function, Some(&call), result.err());
        }
    }

    fn rejecting(&self, session: SessionHandle) {
        begin_notes(vec![format!("session={session}")]);
    }
}

/// Of a C function's calls of the engine, the last does the work, and so replaces the others.
fn begin_notes(arguments: Vec<String>) {
    current_call::note(|notes| *notes = Notes { arguments, answers: Vec::new() });
}
