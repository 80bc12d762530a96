//! What a client and a server say to each other. `docs/format-wire.md` describes it.
//!
//! A connection begins with a [`Hello`] and its [`Welcome`]. Then each [`Request`] gets one
//! [`Reply`].

mod call;
pub(super) mod frame;
mod info;
mod refusal;
mod reply;

pub(super) use call::{Call, Mechanism, MessageEnd, Request, SignInit};
pub(super) use refusal::Refusal;
pub(super) use reply::{Answer, Named, Reading, Reply};
use serde::{Deserialize, Serialize};

/// It rises with any change to these types, or to those that they hold.
pub(super) const VERSION: u32 = 1;

/// Random, and known only to the server and to one client process.
pub(super) type ApplicationKey = [u8; 16];

/// No version may change this type or [`Welcome`].
#[derive(Serialize, Deserialize)]
pub(super) struct Hello {
    pub(super) version: u32,
    /// The application to join. Without, the connection starts a new one.
    pub(super) application: Option<ApplicationKey>,
    pub(super) may_start_threads: bool,
}

pub(super) type Welcome = Result<Admission, Refusal>;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Admission {
    pub(super) application: ApplicationKey,
    /// Random, and the same for as long as the server's process lives.
    pub(super) server: u64,
}
