//! The master key, and the keys that come from it.

use cryptoki_sys::*;
use ring::{hkdf, hmac};

use super::who::Membership;
use super::{Identity, StateKey};
use crate::crypto::random;
use crate::crypto::seal::SealingKey;
use crate::error::Result;
use crate::os::{Locked, Wipe};

/// What a right PIN unlocks.
pub struct TokenKeys(Locked<Hierarchy>, Option<Membership>);

struct Hierarchy {
    master: [u8; 32],
    rows: SealingKey,
    index: hmac::Key,
    state: StateKey,
}

impl TokenKeys {
    pub(super) fn generate(identity: &Identity) -> Result<Self> {
        Wipe::Deep.after(|| Self::from_master(&zeroize::Zeroizing::new(random::array()?), identity))
    }

    pub(super) fn from_master(master: &[u8; 32], identity: &Identity) -> Result<Self> {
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
        };
        Locked::new(hierarchy)
            .map(|hierarchy| Self(hierarchy, None))
            .map_err(|error| refusal!(CKR_HOST_MEMORY, "no page for the master key: {error}"))
    }

    /// Notes the named user whose PIN has unlocked them.
    pub(super) fn held_by(self, membership: Option<Membership>) -> Self {
        Self(self.0, membership)
    }

    pub(super) fn membership(&self) -> Option<&Membership> {
        self.1.as_ref()
    }

    pub(super) fn master(&self) -> &[u8; 32] {
        &self.0.master
    }

    pub(super) fn rows(&self) -> &SealingKey {
        &self.0.rows
    }

    pub(super) fn index(&self) -> &hmac::Key {
        &self.0.index
    }

    pub fn state(&self) -> &StateKey {
        &self.0.state
    }
}
