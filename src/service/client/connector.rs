//! Reaches a server, and restores there what the application had on the last one.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::Instant;

use cryptoki_sys::*;
use parking_lot::Mutex;

use super::link::{Break, Link};
use super::mirror::{Login, Mirror};
use super::numbering::Numbering;
use super::transport::Transport;
use crate::config::Config;
use crate::engine::SessionHandle;
use crate::error::Result;
use crate::log::{self, Level};
use crate::os::Queue;
use crate::service::wire::{Answer, Call, Refusal, Reply, Request, frame};

pub(super) const NO_SESSION: SessionHandle = SessionHandle(CK_INVALID_HANDLE);

/// A link, and the handles that hold on it. This lock comes after the mirror's.
pub(super) struct Attachment {
    pub(super) link: Link,
    pub(super) numbering: Mutex<Numbering>,
    /// At the slots, on this link.
    pub(super) has_looked: AtomicBool,
}

pub(super) struct Connector {
    config: Config,
    transport: Arc<Transport>,
    may_start_threads: bool,
    state: Mutex<State>,
    connecting: Queue,
    /// Which of the addresses is tried first.
    preferred: AtomicUsize,
}

#[derive(Default)]
struct State {
    attachment: Option<Arc<Attachment>>,
    /// Threads that were already waiting share a failure, so that their time limits do not add up.
    failed: Option<(Instant, String)>,
    has_ended: bool,
}

impl Connector {
    pub(super) fn new(config: Config, may_start_threads: bool) -> Self {
        let (state, preferred) = Default::default();
        let transport = Transport::new(&config).into();
        Self { config, transport, may_start_threads, state, connecting: Queue::new(1), preferred }
    }

    /// Without connecting.
    pub(super) fn current(&self) -> Option<Arc<Attachment>> {
        self.state.lock().attachment.clone().filter(|attachment| attachment.link.is_usable())
    }

    /// As [`Self::current`], once another thread has finished restoring, which may bring back what
    /// the caller has just taken from the mirror.
    pub(super) fn settled(&self) -> Option<Arc<Attachment>> {
        self.current().or_else(|| {
            let _turn = self.connecting.wait();
            self.current()
        })
    }

    /// Runs `work` only if there is no link, and none is being made.
    pub(super) fn while_detached<T>(&self, work: impl FnOnce() -> T) -> Option<T> {
        let _turn = self.connecting.wait();
        self.current().is_none().then(work)
    }

    pub(super) fn attach(&self, mirror: &Mutex<Mirror>) -> Result<Arc<Attachment>> {
        if let Some(attachment) = self.current() {
            return Ok(attachment);
        }
        let (arrived, _turn) = (Instant::now(), self.connecting.wait());
        if let Some(attachment) = self.current() {
            return Ok(attachment);
        }
        let shared = self.state.lock().failed.clone().filter(|(at, _)| *at > arrived);
        let attached = shared.map_or_else(|| self.try_each(mirror), |(_, cause)| Err(cause));
        let mut state = self.state.lock();
        ensure!(!state.has_ended, CKR_CRYPTOKI_NOT_INITIALIZED, "C_Finalize has just been called");
        match attached {
            Ok(attachment) => Ok(state.attachment.insert(attachment.into()).clone()),
            Err(cause) => {
                let error = refusal!(CKR_DEVICE_ERROR, "no server can be used: {cause}");
                state.failed = Some((Instant::now(), cause));
                Err(error)
            }
        }
    }

    /// A server that has fallen silent would take its whole time limit again, so it comes last.
    pub(super) fn pass_over(&self, silent: &Link) {
        let place = self.config.servers.iter().position(|address| *address == silent.address);
        self.preferred.store(place.map_or(0, |place| place + 1), Relaxed);
    }

    pub(super) fn end(&self) {
        let mut state = self.state.lock();
        state.has_ended = true;
        state.attachment.take().inspect(|attachment| attachment.link.close());
    }

    fn try_each(&self, mirror: &Mutex<Mirror>) -> Result<Attachment, String> {
        let (servers, mut causes) = (&self.config.servers, Vec::new());
        let in_turn = servers.iter().enumerate().cycle().skip(self.preferred.load(Relaxed));
        for (place, address) in in_turn.take(servers.len()) {
            let link = Link::open(address, &self.transport, self.may_start_threads);
            match link.and_then(|link| restore(link, mirror).map_err(|broken| broken.cause)) {
                Ok(attachment) => {
                    self.preferred.store(place, Relaxed);
                    return Ok(attachment);
                }
                Err(cause) => causes.push(format!("{address}: {cause}")),
            }
        }
        Err(causes.join("; "))
    }
}

/// Opens each session again, and logs in. Objects get their handles when they are next used.
fn restore(link: Link, mirror: &Mutex<Mirror>) -> Result<Attachment, Break> {
    let sessions =
        Vec::from_iter(mirror.lock().sessions().map(|(own, it)| (own, it.slot, it.flags)));
    let (mut numbering, mut seen_slots) = (Numbering::default(), Vec::new());
    for (own, slot, flags) in sessions {
        let opened = ask(&link, NO_SESSION, Call::OpenSession { slot, flags })?;
        let known = mirror.lock().slot_of(own).map(|slot| (slot.incarnation, slot.login.clone()));
        match (opened, known) {
            (Ok(Answer::Session { handle, incarnation }), Some((same, login)))
                if incarnation == same =>
            {
                numbering.add_session(own, handle);
                if let Some(login) = login.filter(|_| !seen_slots.contains(&slot))
                    && let Err(refusal) = log_in(&link, handle, &login)?
                {
                    lose(format_args!("the login to slot {slot}"), refusal)?;
                    mirror.lock().slot_of(own).map(|slot| slot.log_out());
                }
                seen_slots.push(slot);
            }
            (Ok(Answer::Session { handle, .. }), _) => {
                drop(ask(&link, handle, Call::CloseSession)?);
                mirror.lock().close(own);
            }
            (Ok(_), _) => return Err(unusable("its answer does not fit the call")),
            (Err(refusal), _) => {
                lose(format_args!("a session in slot {slot}"), refusal)?;
                mirror.lock().close(own);
            }
        }
    }
    Ok(Attachment { link, numbering: numbering.into(), has_looked: false.into() })
}

fn log_in(
    link: &Link,
    session: SessionHandle,
    login: &Login,
) -> Result<Result<(), Refusal>, Break> {
    let (user_type, name) = (login.user_type, login.name[..].into());
    let call = match &login.ticket {
        Some(ticket) => Call::ResumeLogin { user_type, name, ticket: ticket[..].into() },
        None => Call::LogIn { user_type, name, pin: None },
    };
    Ok(match ask(link, session, call)? {
        // The token has logged in by itself.
        Ok(_) | Err(Refusal::Code(CKR_USER_ALREADY_LOGGED_IN, _)) => Ok(()),
        Err(refusal) => Err(refusal),
    })
}

/// Gives something up for good, unless the fault is one of the server's that may pass.
fn lose(what: std::fmt::Arguments, refusal: Refusal) -> Result<(), Break> {
    let error = refusal.into_error();
    let may_pass = [CKR_DEVICE_ERROR, CKR_DEVICE_MEMORY, CKR_HOST_MEMORY, CKR_FUNCTION_CANCELED];
    if may_pass.into_iter().any(|code| error.is(code)) {
        return Err(unusable(error));
    }
    log::write(Level::Error, format_args!("{what} cannot be restored: {error}"));
    Ok(())
}

fn unusable(cause: impl ToString) -> Break {
    Break { was_sent: false, cause: std::io::Error::other(cause.to_string()) }
}

/// A call in the server's own handles, with no output.
pub(super) fn ask(
    link: &Link,
    session: SessionHandle,
    call: Call,
) -> Result<Result<Answer, Refusal>, Break> {
    let request = frame::encode(&Request { session, first: None, room: None, call });
    let reply = link.exchange(&request.map_err(unusable)?)?;
    let reply = frame::decode::<Reply>(&reply).inspect_err(|_| link.close());
    Ok(reply.map_err(unusable)?.result)
}
