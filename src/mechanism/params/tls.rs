//! Parameters of the TLS 1.2 mechanisms.

use std::borrow::Cow;
use std::cell::Cell;

use cryptoki_sys::*;
use serde::{Deserialize, Serialize};

use super::derive::INPUT;
use super::rules::{Limit, ensure_fits, wrong_params};
use crate::error::Result;

/// A key or an IV of a key block, in bytes. No cipher suite comes near it.
pub(crate) const KEY_PART: Limit = Limit(1024);
/// RFC 5705 writes its length in two bytes.
pub(crate) const CONTEXT: Limit = Limit(u16::MAX as usize);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Layout {
    /// `CK_VERSION`.
    Version,
    /// `CK_TLS12_MASTER_KEY_DERIVE_PARAMS`.
    Master,
    /// `CK_TLS12_EXTENDED_MASTER_KEY_DERIVE_PARAMS`.
    ExtendedMaster,
    /// `CK_TLS12_KEY_MAT_PARAMS`.
    KeyBlock,
    /// The same, with its IVs ignored.
    KeyBlockWithoutIvs,
    /// `CK_TLS_KDF_PARAMS`.
    Kdf,
    /// `CK_TLS_MAC_PARAMS`.
    Mac,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) enum Params<'a> {
    Version([u8; 2]),
    Master(Master<'a>),
    /// Boxed, or it would make every call's parameters larger.
    KeyBlock(Box<KeyBlock<'a>>),
    Kdf(Kdf<'a>),
    Mac(Mac),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) struct Randoms<'a> {
    pub(crate) client: &'a [u8],
    pub(crate) server: &'a [u8],
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) struct Master<'a> {
    pub(crate) hash: CK_MECHANISM_TYPE,
    pub(crate) seed: MasterSeed<'a>,
    /// The two bytes of a `CK_VERSION`.
    pub(crate) version: Option<Cow<'a, [Cell<u8>]>>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) enum MasterSeed<'a> {
    Randoms(Randoms<'a>),
    SessionHash(&'a [u8]),
}

/// Each pair has the client's first.
#[derive(Clone, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) struct KeyBlock<'a> {
    pub(crate) hash: CK_MECHANISM_TYPE,
    pub(crate) randoms: Randoms<'a>,
    pub(crate) mac_len: usize,
    pub(crate) key_len: usize,
    pub(crate) mac_keys: [Cow<'a, Cell<CK_OBJECT_HANDLE>>; 2],
    pub(crate) cipher_keys: [Cow<'a, Cell<CK_OBJECT_HANDLE>>; 2],
    /// Of equal length, which may be 0.
    pub(crate) ivs: [Cow<'a, [Cell<u8>]>; 2],
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) struct Kdf<'a> {
    pub(crate) hash: CK_MECHANISM_TYPE,
    pub(crate) label: &'a [u8],
    pub(crate) randoms: Randoms<'a>,
    /// RFC 5705 tells an empty context from none.
    pub(crate) context: Option<&'a [u8]>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Mac {
    pub(crate) hash: CK_MECHANISM_TYPE,
    pub(crate) len: usize,
    pub(crate) is_server: bool,
}

impl Params<'_> {
    pub(super) fn check(&self, layout: Layout) -> Result<()> {
        match (self, layout) {
            (Self::Version(_), Layout::Version) | (Self::Mac(_), Layout::Mac) => Ok(()),
            (Self::Master(master), _) => master.check(layout),
            (Self::KeyBlock(block), Layout::KeyBlock) => block.check(),
            // IVs are bytes of the key block in the clear, which this mechanism exists to withhold.
            (Self::KeyBlock(block), Layout::KeyBlockWithoutIvs) => {
                ensure_fits(block.ivs[0].is_empty()).and(block.check())
            }
            (Self::Kdf(kdf), Layout::Kdf) => {
                CONTEXT.check(kdf.context.unwrap_or_default().len(), "pContextData")?;
                INPUT.check(kdf.label.len(), "pLabel")?;
                kdf.randoms.check()
            }
            _ => wrong_params(),
        }
    }
}

impl Randoms<'_> {
    fn check(self) -> Result<()> {
        INPUT.check(self.client.len(), "pClientRandom")?;
        INPUT.check(self.server.len(), "pServerRandom")
    }
}

impl Master<'_> {
    fn check(&self, layout: Layout) -> Result<()> {
        // The token copies the start of the pre-master secret there.
        ensure_fits(self.version.as_ref().is_none_or(|version| version.len() == 2))?;
        match (self.seed, layout) {
            (MasterSeed::Randoms(randoms), Layout::Master) => randoms.check(),
            (MasterSeed::SessionHash(hash), Layout::ExtendedMaster) => {
                INPUT.check(hash.len(), "pSessionHash")
            }
            _ => wrong_params(),
        }
    }
}

impl KeyBlock<'_> {
    fn check(&self) -> Result<()> {
        ensure_fits(self.ivs[0].len() == self.ivs[1].len())?;
        KEY_PART.check(self.ivs[0].len(), "an IV")?;
        KEY_PART.check(self.mac_len, "a MAC key")?;
        KEY_PART.check(self.key_len, "a cipher key")?;
        self.randoms.check()
    }
}
