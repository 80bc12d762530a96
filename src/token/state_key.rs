//! The root of the keys that seal saved operations.

use ring::hmac;

use crate::crypto::seal::SealingKey;

pub struct StateKey(hmac::Key);

impl StateKey {
    pub(super) fn new(secret: &[u8; 32]) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, secret))
    }

    pub fn derive(&self, salt: &[u8]) -> SealingKey {
        SealingKey::new(hmac::sign(&self.0, salt).as_ref().try_into().expect("32 bytes"))
    }
}
