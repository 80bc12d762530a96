//! AES-256-GCM for what the token itself seals.

use ring::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};

use super::{Result, Secret, random};
use crate::heap;

pub(crate) const NONCE_BYTES: usize = 12;
pub(crate) const TAG_BYTES: usize = 16;

pub struct SealingKey(LessSafeKey);

impl SealingKey {
    pub(crate) fn new(key: &[u8; 32]) -> Self {
        Self(schedule(key))
    }

    /// A random nonce, the ciphertext and the tag.
    pub(crate) fn seal(&self, context: &[u8], plaintext: &[u8]) -> Result<Vec<u8>> {
        let nonce = random::array()?;
        let mut sealed = heap::concat([&nonce, plaintext, &[0; TAG_BYTES]])?;
        let (content, tag) = sealed[NONCE_BYTES..].split_at_mut(plaintext.len());
        tag.copy_from_slice(&self.seal_in_place(nonce, context, content));
        Ok(sealed)
    }

    /// `None` if the seal is broken.
    pub(crate) fn open(&self, context: &[u8], sealed: &[u8]) -> Result<Option<Secret>> {
        let Some((nonce, rest)) = sealed.split_first_chunk() else { return Ok(None) };
        let mut content = Secret::new(heap::copy(rest)?);
        let len = self.open_in_place(*nonce, context, &mut content).map(|opened| opened.len());
        Ok(len.map(|len| {
            content.truncate(len);
            content
        }))
    }

    /// Returns the tag. The nonce must be new to this key.
    #[inline]
    pub fn seal_in_place(
        &self,
        nonce: [u8; NONCE_BYTES],
        context: &[u8],
        content: &mut [u8],
    ) -> [u8; TAG_BYTES] {
        let nonce = Nonce::assume_unique_for_key(nonce);
        let tag = self.0.seal_in_place_separate_tag(nonce, Aad::from(context), content);
        tag.expect("the limits keep sizes far below GCM's").as_ref().try_into().expect("16 bytes")
    }

    /// `content` ends in the tag.
    pub fn open_in_place<'a>(
        &self,
        nonce: [u8; NONCE_BYTES],
        context: &[u8],
        content: &'a mut [u8],
    ) -> Option<&'a mut [u8]> {
        self.0.open_in_place(Nonce::assume_unique_for_key(nonce), Aad::from(context), content).ok()
    }
}

impl Drop for SealingKey {
    /// ring does not wipe its keys, so another schedule is written over this one.
    fn drop(&mut self) {
        self.0 = schedule(&[0; 32]);
        std::hint::black_box(&mut self.0);
    }
}

fn schedule(key: &[u8; 32]) -> LessSafeKey {
    LessSafeKey::new(UnboundKey::new(&AES_256_GCM, key).expect("the key has 32 bytes"))
}
