//! Stops one peer's wrong PINs before they lock the PIN for everybody.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use cryptoki_sys::*;
use parking_lot::Mutex;

use crate::engine::{Engine, Local, SessionHandle};
use crate::error::Result;
use crate::limits;
use crate::log::{self, Level};
use crate::service::wire::Call;
use crate::token::Who;

/// One PIN of one token.
pub(super) struct Target {
    slot: CK_SLOT_ID,
    who: Who,
    function: &'static str,
}

impl Target {
    /// `None` unless the token could count the call as a wrong PIN.
    pub(super) fn of(engine: &Local, session: SessionHandle, call: &Call) -> Option<Self> {
        let (Call::LogIn { pin, .. }
        | Call::SetPin { old: pin, .. }
        | Call::InitToken { so_pin: pin, .. }) = call
        else {
            return None;
        };
        pin.filter(|pin| limits::PIN_BYTES.contains(&pin.len()))?;
        let function = match call {
            Call::LogIn { name, .. } if name.is_empty() => "C_Login",
            Call::LogIn { .. } => "C_LoginUser",
            Call::SetPin { .. } => "C_SetPIN",
            _ => "C_InitToken",
        };
        let who = match *call {
            Call::InitToken { slot, .. } => {
                return Some(Self { slot, who: Who::Officer, function });
            }
            Call::LogIn { user_type: CKU_SO, .. } => Who::Officer,
            Call::LogIn { user_type: CKU_USER, name, .. } => match str::from_utf8(name).ok()? {
                "" => Who::User,
                name if name.len() <= limits::USER_NAME_BYTES => Who::Named(name.into()),
                _ => return None,
            },
            _ => engine.logged_in(session).unwrap_or(Who::User),
        };
        Some(Self { slot: engine.session_info(session).ok()?.slotID, who, function })
    }
}

pub(super) struct PinGuard {
    /// All that there have been.
    pub(super) wrong: AtomicU64,
    peer: String,
    /// Wrong PINs in a row before the first pause; 0 is no limit.
    tries: u32,
    by_target: Mutex<HashMap<Option<Key>, Arc<Mutex<Failures>>>>,
}

/// The slot and the holder of the PIN.
type Key = (CK_SLOT_ID, String);

#[derive(Default)]
struct Failures {
    count: u32,
    paused_until: Option<Instant>,
}

impl Failures {
    fn check(&self, tries_left: impl FnOnce() -> Option<u32>) -> Result<()> {
        let Some(until) = self.paused_until else { return Ok(()) };
        let (count, left) = (self.count, until.saturating_duration_since(Instant::now()));
        ensure!(
            tries_left() != Some(1),
            CKR_PIN_LOCKED,
            "after {count} wrong PINs, this client does not get the last try"
        );
        ensure!(
            left.is_zero(),
            CKR_PIN_LOCKED,
            "after {count} wrong PINs, this client must wait {} seconds",
            left.as_secs() + 1
        );
        Ok(())
    }
}

impl PinGuard {
    pub(super) fn new(peer: String, tries: u32) -> Self {
        Self { wrong: AtomicU64::new(0), peer, tries, by_target: Mutex::default() }
    }

    /// Makes the call, unless the peer must wait. To the peer the PIN is then locked, which tells
    /// a program to stop asking for it.
    pub(super) fn attempt<T>(
        &self,
        engine: &Local,
        target: Option<Target>,
        call: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let call = || {
            call().inspect_err(|error| {
                self.wrong.fetch_add(error.is(CKR_PIN_INCORRECT).into(), Relaxed);
            })
        };
        let Some(Target { slot, who, function }) = target.filter(|_| self.tries > 0) else {
            return call();
        };
        let (failures, is_shared) = self.failures(slot, &who);
        // Held throughout, or guesses made at the same time would all get through.
        let mut failures = failures.lock();
        failures.check(|| engine.pin_tries_left(slot, &who)).inspect_err(|error| {
            engine.record_refused_pin(slot, function, &who, error);
        })?;
        let result = call();
        match &result {
            Ok(_) if !is_shared => *failures = Failures::default(),
            Err(error) if error.is(CKR_PIN_INCORRECT) => {
                failures.count = failures.count.saturating_add(1);
                // Not whose: a name may be a PIN that was typed in the wrong place.
                let (peer, count) = (&self.peer, failures.count);
                failures.paused_until = self.pause_after(count).map(|it| Instant::now() + it);
                let what = format_args!("{peer}: wrong PIN {count} in a row in slot {slot}");
                log::write(Level::Error, what);
            }
            _ => {}
        }
        result
    }

    pub(super) fn forgive(&self) {
        self.by_target.lock().clear();
    }

    fn pause_after(&self, count: u32) -> Option<Duration> {
        let factor = 2u32.saturating_pow(count.checked_sub(self.tries)?);
        Some(limits::PIN_PAUSE.start().saturating_mul(factor).min(*limits::PIN_PAUSE.end()))
    }

    /// A client can make names up, so those beyond the limit share one count, which no right PIN
    /// clears. Also returns whether it is that one.
    fn failures(&self, slot: CK_SLOT_ID, who: &Who) -> (Arc<Mutex<Failures>>, bool) {
        let (mut all, key) = (self.by_target.lock(), Some((slot, who.to_string())));
        all.retain(|_, it| Arc::strong_count(it) > 1 || it.lock().count > 0);
        let has_room =
            who.name().is_none() || all.len() < limits::PEER_PINS || all.contains_key(&key);
        (all.entry(key.filter(|_| has_room)).or_default().clone(), !has_room)
    }
}
