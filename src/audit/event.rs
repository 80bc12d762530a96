//! What a record says. No field here can hold a PIN, a key or a plaintext.

use std::borrow::Cow;

use cryptoki_sys::CKR_OK;
use parking_lot::Mutex;
use serde::Serialize;

use super::trail::Trail;
use crate::config::{Account, Peer};
use crate::error::{Error, Result, code_name, code_of};
use crate::os::{self, gate};
use crate::text;

/// The result in the line that comes before a change.
const BEGUN: &str = "begun";
/// A label can be as large as an object, and is in every line about its key.
const TEXT_BYTES: usize = 256;

/// Something to be recorded. Without a trail, recording it does nothing.
#[derive(Default, Serialize)]
pub(crate) struct Event {
    #[serde(skip)]
    trail: Option<&'static Trail>,
    client: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pid: Option<u32>,
    /// Whose PIN has been given to the token.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) user: Option<String>,
    token: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    serial: String,
    function: Cow<'static, str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) mechanism: Option<Cow<'static, str>>,
    /// The key that is used, or the object that is copied or changed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) key: Option<Named>,
    /// A key that is wrapped, or the further inputs of a derivation.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) other_keys: Vec<Named>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) created: Vec<Named>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) destroyed: Vec<Named>,
    #[serde(skip_serializing_if = "Option::is_none")]
    new_label: Option<String>,
    /// Whose PIN is set, or who is added or removed.
    #[serde(skip_serializing_if = "Option::is_none")]
    for_user: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) input_sha256: Option<String>,
    result: &'static str,
}

/// An object, as a record names it.
#[derive(Serialize)]
pub(crate) struct Named {
    label: String,
    unique_id: String,
}

impl Named {
    pub(crate) fn new(label: &[u8], unique_id: &[u8]) -> Self {
        Self { label: as_text(label), unique_id: as_text(unique_id) }
    }
}

impl Event {
    /// Without a `peer`, it is this process's own doing.
    pub(crate) fn new(
        trail: Option<&'static Trail>,
        peer: Option<&Peer>,
        function: impl Into<Cow<'static, str>>,
    ) -> Self {
        if trail.is_none() {
            return Self::default();
        }
        let (client, pid) = match peer {
            Some(peer @ Peer::Process { process, .. }) => (peer.to_string(), Some(*process)),
            Some(peer) => (peer.to_string(), None),
            None => (own_name(), Some(std::process::id())),
        };
        Self { trail, client, pid, function: function.into(), ..Self::default() }
    }

    /// A token that is yet to be made has no `serial`.
    pub(crate) fn on(mut self, label: &[u8], serial: &[u8]) -> Self {
        self.token = as_text(label.trim_ascii_end());
        self.serial = as_text(serial.trim_ascii_end());
        self
    }

    pub(crate) fn by(self, user: impl Into<String>) -> Self {
        Self { user: Some(user.into()), ..self }
    }

    pub(crate) fn for_user(self, user: impl Into<String>) -> Self {
        Self { for_user: Some(user.into()), ..self }
    }

    pub(crate) fn relabelling(self, label: Option<&[u8]>) -> Self {
        Self { new_label: label.map(as_text), ..self }
    }

    /// Fails if it is known that this could not be recorded.
    pub(crate) fn check_trail(&self) -> Result<()> {
        self.trail.map_or(Ok(()), Trail::check)
    }

    /// If this fails, so must the operation, and give nothing away.
    pub(crate) fn record(&mut self, failure: Option<&Error>) -> Result<()> {
        self.write(code_name(failure.map_or(CKR_OK, code_of)))
    }

    /// For what is so whether or not it can be recorded: a refusal, a logout, a change once made.
    pub(crate) fn report(&mut self, failure: Option<&Error>) {
        drop(self.record(failure));
    }

    /// Comes before a change, which must not be made if this fails.
    pub(crate) fn announce(&mut self) -> Result<()> {
        self.write(BEGUN)
    }

    /// Makes a change, with a line before it and one after.
    pub(crate) fn around<T>(mut self, change: impl FnOnce() -> Result<T>) -> Result<T> {
        self.announce()?;
        let result = change();
        self.report(result.as_ref().err());
        result
    }

    fn write(&mut self, result: &'static str) -> Result<()> {
        let Some(trail) = self.trail else { return Ok(()) };
        self.result = result;
        let mut object = Vec::with_capacity(512);
        serde_json::to_writer(&mut object, self).expect("an event has only text and numbers");
        trail.record(&object)
    }
}

fn as_text(bytes: &[u8]) -> String {
    text::escape(&bytes[..bytes.len().min(TEXT_BYTES)])
}

/// As a server would name this process. Looking a user up is slow, and a daemon may change its own.
fn own_name() -> String {
    static KNOWN: Mutex<Option<(u32, String)>> = Mutex::new(None);
    let (_visit, id) = (gate::step_in(), os::listener::own_user());
    let mut known = KNOWN.lock();
    known.take_if(|(earlier, _)| *earlier != id);
    let look_up = || {
        let user = Account { id, name: os::user_name() };
        (id, Peer::Process { user, groups: Vec::new(), process: 0 }.to_string())
    };
    known.get_or_insert_with(look_up).1.clone()
}
