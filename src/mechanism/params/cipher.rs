//! The parameters of counter modes and of authenticated encryption.

use std::borrow::Cow;
use std::cell::Cell;

use cryptoki_sys::*;
use serde::{Deserialize, Serialize};

use super::rules::{ensure_fits, wrong_params};
use crate::error::Result;

/// The tag of the structures that have no field for its length.
pub(crate) const FULL_TAG_LEN: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Layout {
    /// `CK_AES_CTR_PARAMS`.
    Ctr,
    /// `CK_CHACHA20_PARAMS`.
    ChaCha20,
    /// `CK_GCM_PARAMS` with or without `ulIvBits`, or `CK_GCM_WRAP_PARAMS`.
    Gcm,
    /// `CK_GCM_PARAMS`, or the bare 12-byte IV of version 2.40.
    Gmac,
    /// `CK_GCM_MESSAGE_PARAMS`.
    GcmMessage,
    /// `CK_CCM_PARAMS` or `CK_CCM_WRAP_PARAMS`.
    Ccm,
    /// `CK_CCM_MESSAGE_PARAMS`.
    CcmMessage,
    /// `CK_SALSA20_CHACHA20_POLY1305_PARAMS`.
    ChaCha20Poly1305,
    /// `CK_SALSA20_CHACHA20_POLY1305_MSG_PARAMS`.
    ChaCha20Poly1305Message,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) enum Params<'a> {
    Ctr { counter_bits: CK_ULONG, block: [u8; 16] },
    ChaCha20 { counter: &'a [u8], nonce: &'a [u8] },
    Aead(Aead<'a>),
}

/// What the structures of GCM, CCM and ChaCha20-Poly1305 have between them.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) struct Aead<'a> {
    /// Written only if `generation` asks for it.
    pub(crate) nonce: Cow<'a, [Cell<u8>]>,
    /// `None` if the structure has no such fields.
    pub(crate) generation: Option<Generation>,
    pub(crate) associated_data: &'a [u8],
    pub(crate) tag_len: usize,
    /// Where a message's tag is read or written. It may be missing until the message's last call.
    pub(crate) tag: Option<Cow<'a, [Cell<u8>]>>,
    /// The length of the plaintext, which CCM is told in advance.
    pub(crate) data_len: Option<usize>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Generation {
    pub(crate) function: CK_GENERATOR_FUNCTION,
    /// How many leading bits of the nonce are the caller's.
    pub(crate) fixed_bits: CK_ULONG,
}

impl Params<'_> {
    #[inline]
    pub(super) fn check(&self, layout: Layout) -> Result<()> {
        match (self, layout) {
            (Self::Ctr { .. }, Layout::Ctr) | (Self::ChaCha20 { .. }, Layout::ChaCha20) => Ok(()),
            (Self::Aead(aead), _) => ensure_fits(aead.fits(layout)),
            _ => wrong_params(),
        }
    }
}

impl Aead<'_> {
    #[inline]
    fn fits(&self, layout: Layout) -> bool {
        let (has_generation, has_len) = (self.generation.is_some(), self.data_len.is_some());
        let is_fixed = !has_generation && !has_len && self.tag_len == FULL_TAG_LEN;
        let appends_tag = self.tag.is_none();
        // A message's associated data is an argument of its call.
        let is_message = self.associated_data.is_empty()
            && self.tag.as_ref().is_none_or(|tag| tag.len() == self.tag_len);
        match layout {
            Layout::Gcm => appends_tag && !has_len,
            Layout::Gmac => appends_tag && !has_len && !has_generation,
            Layout::GcmMessage => is_message && has_generation && !has_len,
            // Only the structure for wrapping generates, and only the other has a length.
            Layout::Ccm => appends_tag && has_generation != has_len,
            Layout::CcmMessage => is_message && has_generation && has_len,
            Layout::ChaCha20Poly1305 => appends_tag && is_fixed,
            Layout::ChaCha20Poly1305Message => is_message && is_fixed,
            Layout::Ctr | Layout::ChaCha20 => false,
        }
    }
}
