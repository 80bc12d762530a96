//! Holds each call against the rules, and leaves behind what the standard says of a failure.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use cryptoki_sys::*;
use parking_lot::Mutex;

use super::counts::Counts;
use super::rule::{KeyName, Rule, Use};
use crate::engine::api::Engine;
use crate::engine::current_call;
use crate::engine::hook::{Hook, Hooked};
use crate::engine::invocation::Invocation;
use crate::engine::local::Local;
use crate::engine::outcome::INJECTED;
use crate::error::{Error, Result};
use crate::log::{self, Level};
use crate::os::gate;
use crate::session::{Kind, ObjectHandle, SessionHandle};
use crate::token::Make;

pub(crate) type Faulty = Hooked<Injector>;

/// Its locks cover a look-up inside the fork gate, and never a call of the engine or a stall.
pub(crate) struct Injector {
    inner: &'static Local,
    /// Sleeps, having let go of whatever the engine's caller holds.
    pause: fn(Duration) -> Result<()>,
    counts: Mutex<Counts>,
    /// Only those on tokens for testing.
    sessions: Mutex<BTreeMap<SessionHandle, Session>>,
}

#[derive(Clone)]
struct TestToken {
    slot: CK_SLOT_ID,
    label: Vec<u8>,
}

#[derive(Clone)]
struct Session {
    token: TestToken,
    /// What each kind of operation was last started with. The engine knows whether it still runs.
    keys: Vec<(Kind, KeyName)>,
}

/// What a call changes in the sessions.
pub(crate) enum Change {
    Nothing,
    Opens(CK_SLOT_ID),
    Closes(SessionHandle),
    ClosesAll(CK_SLOT_ID),
    Starts(SessionHandle, Vec<(Kind, ObjectHandle)>),
}

impl Faulty {
    pub(crate) const fn new(inner: &'static Local, pause: fn(Duration) -> Result<()>) -> Self {
        let counts = Mutex::new(Counts::new());
        Self(Injector { inner, pause, counts, sessions: Mutex::new(BTreeMap::new()) })
    }

    /// Takes the rules of the inner engine, which has just been initialised. Returns whether there
    /// are any.
    pub(crate) fn load_rules(&self) -> Result<bool> {
        let rules = Rule::all_of(&*self.0.inner.config()?)?;
        let has_rules = !rules.is_empty();
        self.0.counts.lock().replace_rules(rules);
        self.0.sessions.lock().clear();
        Ok(has_rules)
    }
}

impl Hook for Injector {
    type Memo = Change;

    fn inner(&self) -> &dyn Engine {
        self.inner
    }

    fn before(&self, call: &Invocation) -> Result<Change> {
        let session = call.session().map(|handle| self.sessions.lock().get(&handle).cloned());
        if matches!(session, Some(None)) {
            return Ok(Change::Nothing);
        }
        self.apply_rules(call, session.flatten()).map(|()| change_by(call))
    }

    fn after(&self, change: Change, result: Result<&dyn Any, &Error>) {
        match (change, result) {
            (Change::Opens(slot), Ok(handle)) => {
                if let (Some(handle), Some(token)) = (handle.downcast_ref(), self.test_token(slot))
                {
                    self.sessions.lock().insert(*handle, Session { token, keys: Vec::new() });
                }
            }
            (Change::Closes(handle), _) => drop(self.sessions.lock().remove(&handle)),
            (Change::ClosesAll(slot), Ok(_)) => self.forget_sessions(slot),
            (Change::Starts(handle, keys), Ok(_)) => {
                for (kind, key) in keys {
                    let key = self.key_name(handle, key).ok().flatten();
                    if let Some(session) = self.sessions.lock().get_mut(&handle) {
                        session.keys.retain(|(other, _)| *other != kind);
                        session.keys.extend(key.map(|key| (kind, key)));
                    }
                }
            }
            _ => {}
        }
    }
}

impl Injector {
    fn apply_rules(&self, call: &Invocation, session: Option<Session>) -> Result<()> {
        let function = call.function();
        // A C function may ask other things first, as `C_InitToken` asks about its slot.
        let is_incidental = current_call::function().is_some_and(|entered| entered != function);
        if is_incidental
            || call.is_length_query()
            || !self.counts.lock().rules().any(|rule| rule.covers_function(&function))
        {
            return Ok(());
        }
        let (token, keys) = match session {
            Some(Session { token, keys }) => (Some(token), keys),
            None => (call.slot().and_then(|slot| self.test_token(slot)), Vec::new()),
        };
        let Some(token) = token else { return Ok(()) };
        let uses = self.uses(call, &keys)?;
        let covers =
            |rule: &Rule| rule.covers_function(&function) && rule.covers(&token.label, &uses);
        let striking = self.counts.lock().count(covers);
        self.stall(&function, &striking)?;
        match striking.iter().find_map(|rule| Some((rule.code?, rule))) {
            Some((code, rule)) => {
                self.fail(call, token.slot, code, refusal!(code, "{INJECTED} {rule}"))
            }
            None => Ok(()),
        }
    }

    /// An error, such as that no operation runs, is the one that the call itself would give.
    fn uses(&self, call: &Invocation, started: &[(Kind, KeyName)]) -> Result<Vec<Use>> {
        let mechanism = call.mechanism();
        let Some(session) = call.session() else {
            return Ok(vec![Use { mechanism, keys: Vec::new() }]);
        };
        let names = call.objects().filter_map(|key| self.key_name(session, key).transpose());
        let keys = names.collect::<Result<Vec<_>>>()?;
        if mechanism.is_some() || call.kinds().is_empty() {
            return Ok(vec![Use { mechanism, keys }]);
        }
        let running = |&kind: &Kind| {
            let own = started.iter().filter(|(other, _)| *other == kind).map(|(_, key)| key);
            let mechanism = Some(self.inner.mechanism_of(session, kind)?);
            Ok(Use { mechanism, keys: own.chain(&keys).cloned().collect() })
        };
        call.kinds().iter().map(running).collect()
    }

    fn stall(&self, function: &str, rules: &[Arc<Rule>]) -> Result<()> {
        for (time, rule) in rules.iter().filter_map(|rule| Some((rule.stall?, rule))) {
            log::write(Level::Error, format_args!("{function}: a stall: {INJECTED} {rule}"));
            let before = Arc::downgrade(&self.inner.application().slots()?);
            gate::outside(|| (self.pause)(time))?;
            // After a new `C_Initialize`, the call's slot could hold any token.
            ensure!(
                Arc::as_ptr(&self.inner.application().slots()?) == before.as_ptr(),
                CKR_CRYPTOKI_NOT_INITIALIZED,
                "C_Finalize was called during a stall"
            );
        }
        Ok(())
    }

    /// Makes true what the code tells the application. As with a bad argument, a fault of the
    /// session or of its operation outranks `cause`.
    fn fail(&self, call: &Invocation, slot: CK_SLOT_ID, code: CK_RV, cause: Error) -> Result<()> {
        let error = match call.session() {
            Some(session) => {
                match (call.method, call.kinds()) {
                    ("end_search", _) => self.inner.end_search(session)?,
                    ("end_messages", &[kind]) => self.inner.end_messages(session, kind)?,
                    ("async_complete", _) => self.inner.cancel(session, CKF_GENERATE_KEY_PAIR)?,
                    _ => {}
                }
                self.inner.reject(session, call.step(), cause)
            }
            None => cause,
        };
        // Each of these fails only where it has nothing left to do.
        match (code, call.session()) {
            _ if !error.is(code) => {}
            (CKR_DEVICE_REMOVED | CKR_TOKEN_NOT_PRESENT, _) => {
                self.forget_sessions(slot);
                drop(self.inner.close_all_sessions(slot));
                drop(self.inner.application().slots().map(|slots| slots.announce(slot)));
            }
            (CKR_SESSION_HANDLE_INVALID | CKR_SESSION_CLOSED, Some(session)) => {
                self.sessions.lock().remove(&session);
                drop(self.inner.close_session(session));
            }
            (CKR_USER_NOT_LOGGED_IN, Some(session)) => drop(self.inner.log_out(session)),
            _ => {}
        }
        Err(error)
    }

    fn test_token(&self, slot: CK_SLOT_ID) -> Option<TestToken> {
        let info = self.inner.token_info(slot).ok()?;
        let label = info.label.trim_ascii_end().into();
        let is_blank = info.flags & CKF_TOKEN_INITIALIZED == 0;
        let is_for_testing = match is_blank {
            true => self.inner.config().ok()?.for_testing,
            false => info.model == Make::FOR_TESTING.model,
        };
        is_for_testing.then_some(TestToken { slot, label })
    }

    /// `None` if no rule asks, or for a bad handle, which the call reports with its own code.
    fn key_name(&self, session: SessionHandle, key: ObjectHandle) -> Result<Option<KeyName>> {
        if key == ObjectHandle::INVALID || !self.counts.lock().rules().any(Rule::names_a_key) {
            return Ok(None);
        }
        match self.inner.describe_object(session, key) {
            Ok(key) => {
                let value = |attribute| key.bytes(attribute).unwrap_or_default().into();
                Ok(Some(KeyName { label: value(CKA_LABEL), id: value(CKA_ID) }))
            }
            Err(error) if error.is(CKR_OBJECT_HANDLE_INVALID) => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn forget_sessions(&self, slot: CK_SLOT_ID) {
        self.sessions.lock().retain(|_, session| session.token.slot != slot);
    }
}

fn change_by(call: &Invocation) -> Change {
    use Kind::*;
    match (call.method, call.session(), call.slot()) {
        ("open_session", _, Some(slot)) => Change::Opens(slot),
        ("close_all_sessions", _, Some(slot)) => Change::ClosesAll(slot),
        ("close_session", Some(session), _) => Change::Closes(session),
        ("start", Some(session), _) => {
            Change::Starts(session, call.kinds().iter().copied().zip(call.objects()).collect())
        }
        ("restore_state", Some(session), _) => {
            let ciphers = [Encrypt, Decrypt, MessageEncrypt, MessageDecrypt];
            let signatures = [Sign, Verify, VerifySignature, SignRecover, VerifyRecover];
            let signatures = [&signatures[..], &[MessageSign, MessageVerify]].concat();
            let keys = [&ciphers[..], &signatures].into_iter().zip(call.objects());
            let keys = keys.flat_map(|(kinds, key)| kinds.iter().map(move |kind| (*kind, key)));
            Change::Starts(session, keys.collect())
        }
        _ => Change::Nothing,
    }
}
