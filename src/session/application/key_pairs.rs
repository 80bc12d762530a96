//! Generating a key pair, which can take so long that the session must be free meanwhile.

use std::time::{Duration, Instant};

use cryptoki_sys::*;

use super::Application;
use crate::error::Result;
use crate::mechanism::PairMaterial;
use crate::object::Attributes;
use crate::os::gate;
use crate::session::audited::{self, Subject};
use crate::session::keys::PairRequest;
use crate::session::{ObjectHandle, Pair, Request, Session, SessionHandle};

const FUNCTION: &str = "C_GenerateKeyPair";
/// The least time between two surrender callbacks.
const SURRENDER_INTERVAL: Duration = Duration::from_millis(1);

/// In an asynchronous session, slow work fails with `CKR_PENDING` and goes on.
pub(crate) fn generate(
    application: &Application,
    handle: SessionHandle,
    request: Request,
    templates: Pair<Attributes>,
) -> Result<Pair<ObjectHandle>> {
    let mut session = application.session(handle)?;
    session.pending.check_idle()?;
    let subject = Subject::new(FUNCTION).using(request.id);
    let request = PairRequest::new(&session.caller, request, templates)
        .inspect_err(|error| audited::refused(&mut session, subject, error))?;
    if !request.is_slow() {
        let material = request.generate(&mut || true)?;
        return add(&mut session, request, material);
    }
    if session.caller.flags() & CKF_ASYNC_SESSION != 0 {
        let Session { caller, pending, .. } = &mut *session;
        pending.start(caller, request)?;
        refuse!(CKR_PENDING, "the key pair is being generated");
    }

    // The callback may call the module.
    let (notify, cancellations) = (session.caller.notify(), session.pending.cancellations());
    drop(session);
    let mut surrendered: Option<Instant> = None;
    let is_wanted = || {
        let session = application.session_as_it_is(handle);
        session.is_ok_and(|session| session.pending.cancellations() == cancellations)
    };
    let material = request.generate(&mut || {
        let is_due = surrendered.is_none_or(|then| then.elapsed() >= SURRENDER_INTERVAL);
        // With its session, the application may have let go of the callback's data.
        let notify = notify.as_ref().filter(|_| is_due && is_wanted());
        let goes_on = gate::outside(|| notify.is_none_or(|notify| notify(handle)));
        if is_due {
            surrendered = Some(Instant::now());
        }
        goes_on && is_wanted()
    });
    add(&mut *application.session_again(handle)?, request, material?)
}

fn add(
    session: &mut Session,
    request: PairRequest,
    material: PairMaterial,
) -> Result<Pair<ObjectHandle>> {
    let subject = Subject::new(FUNCTION).using(request.mechanism());
    audited::call(session, subject, |session| request.add(&mut session.key_access(), material))
}

pub(crate) fn check_pending(
    application: &Application,
    handle: SessionHandle,
    function: &[u8],
) -> Result<()> {
    application.session(handle)?.pending.check_pending(function)
}

/// Fails with `CKR_PENDING` until the work is done.
pub(crate) fn complete(
    application: &Application,
    handle: SessionHandle,
    function: &[u8],
) -> Result<Pair<ObjectHandle>> {
    let mut session = application.session(handle)?;
    let (request, material) = session.pending.complete(application.kept_jobs(), function)?;
    add(&mut session, request, material)
}

pub(crate) fn keep(
    application: &Application,
    handle: SessionHandle,
    function: &[u8],
) -> Result<CK_ULONG> {
    application.session(handle)?.pending.keep(application.kept_jobs(), function)
}

pub(crate) fn join(
    application: &Application,
    handle: SessionHandle,
    function: &[u8],
    id: CK_ULONG,
) -> Result<()> {
    let Session { caller, pending, .. } = &mut *application.session(handle)?;
    pending.join(caller, application.kept_jobs(), function, id)
}
