//! What all the processes of one user, or all the holders of one certificate, may use together.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Instant;

use super::pin_guard::PinGuard;
use super::quota::Quota;
use crate::limits;
use crate::mechanism::buffer::Budget;

pub(super) struct Allowance {
    pub(super) name: String,
    pub(super) first_seen: Instant,
    pub(super) calls: AtomicU64,
    pub(super) applications: Arc<Quota>,
    pub(super) connections: Arc<Quota>,
    pub(super) request_bytes: Arc<Quota>,
    pub(super) reply_bytes: Arc<Quota>,
    /// Never freed, as an allowance lasts as long as the server.
    pub(super) held_input: &'static Budget,
    pub(super) pins: PinGuard,
}

impl Allowance {
    pub(super) fn new(name: String, pin_tries: u32) -> Self {
        Self {
            name: name.clone(),
            first_seen: Instant::now(),
            calls: AtomicU64::new(0),
            applications: Quota::new(limits::PEER_APPLICATIONS),
            connections: Quota::new(limits::PEER_CONNECTIONS),
            request_bytes: Quota::new(limits::PEER_FRAME_BYTES),
            reply_bytes: Quota::new(limits::PEER_FRAME_BYTES),
            held_input: Box::leak(Budget::new(limits::PEER_BUFFERED_BYTES).into()),
            pins: PinGuard::new(name, pin_tries),
        }
    }
}
