//! The master key, and the keys that come from it.

use cryptoki_sys::*;
use ring::{hkdf, hmac};

use super::who::Membership;
use super::{Identity, StateKey};
use crate::crypto::random;
use crate::crypto::seal::SealingKey;
use crate::error::Result;
use crate::os::{Locked, Wipe};

/// A PIN after Argon2. It logs in as the PIN does, without the work, until the PIN is next set.
pub(crate) type Ticket = [u8; 32];

/// What a right PIN unlocks.
pub struct TokenKeys {
    hierarchy: Locked<Hierarchy>,
    /// `None` unless a named user has unlocked them.
    membership: Option<Membership>,
}

struct Hierarchy {
    master: [u8; 32],
    rows: SealingKey,
    index: hmac::Key,
    state: StateKey,
    /// Of the PIN that has unlocked them.
    ticket: Option<Ticket>,
}

impl TokenKeys {
    pub(super) fn generate(identity: &Identity) -> Result<Self> {
        Wipe::Deep
            .after(|| Self::from_master(&zeroize::Zeroizing::new(random::array()?), identity, None))
    }

    pub(super) fn from_master(
        master: &[u8; 32],
        identity: &Identity,
        ticket: Option<&Ticket>,
    ) -> Result<Self> {
        let root = hkdf::Salt::new(hkdf::HKDF_SHA256, &identity.id).extract(master);
        let expand = |purpose: &str| {
            let mut key = zeroize::Zeroizing::new([0; 32]);
            root.expand(&[purpose.as_bytes()], hkdf::HKDF_SHA256)
                .and_then(|material| material.fill(&mut *key))
                .expect("HKDF gives 32 bytes");
            key
        };
        let hierarchy = Hierarchy {
            master: *master,
            rows: SealingKey::new(&expand("jeton rows")),
            index: hmac::Key::new(hmac::HMAC_SHA256, &*expand("jeton index")),
            state: StateKey::new(&expand("jeton state")),
            ticket: ticket.copied(),
        };
        Locked::new(hierarchy)
            .map(|hierarchy| Self { hierarchy, membership: None })
            .map_err(|error| refusal!(CKR_HOST_MEMORY, "no page for the master key: {error}"))
    }

    /// Notes the named user whose PIN has unlocked them.
    pub(super) fn with_membership(self, membership: Option<Membership>) -> Self {
        Self { membership, ..self }
    }

    pub(super) fn membership(&self) -> Option<&Membership> {
        self.membership.as_ref()
    }

    pub(crate) fn ticket(&self) -> Option<&Ticket> {
        self.hierarchy.ticket.as_ref()
    }

    pub(super) fn master(&self) -> &[u8; 32] {
        &self.hierarchy.master
    }

    pub(super) fn rows(&self) -> &SealingKey {
        &self.hierarchy.rows
    }

    pub(super) fn index(&self) -> &hmac::Key {
        &self.hierarchy.index
    }

    pub(crate) fn state(&self) -> &StateKey {
        &self.hierarchy.state
    }
}
