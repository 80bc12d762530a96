//! Parameters of the TLS 1.2 mechanisms.

use std::borrow::Cow;
use std::cell::Cell;

use cryptoki_sys::*;
use serde::{Deserialize, Serialize};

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
    /// RFC 5705 tells an empty context from none. It has fewer than 2^16 bytes.
    pub(crate) context: Option<&'a [u8]>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Mac {
    pub(crate) hash: CK_MECHANISM_TYPE,
    pub(crate) len: usize,
    pub(crate) is_server: bool,
}
