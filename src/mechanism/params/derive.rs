//! Parameters of the key derivations.

use std::borrow::Cow;
use std::cell::Cell;

use cryptoki_sys::*;
use serde::{Deserialize, Serialize};

use crate::object::Attributes;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Layout {
    /// `CK_KEY_DERIVATION_STRING_DATA`.
    Data,
    /// `CK_AES_CBC_ENCRYPT_DATA_PARAMS`.
    IvAndData,
    /// `CK_DES_CBC_ENCRYPT_DATA_PARAMS`.
    DesIvAndData,
    Hkdf,
    /// `CK_PKCS5_PBKD2_PARAMS2`, or the structure that it replaced.
    Pbkdf2,
    /// `CK_SP800_108_KDF_PARAMS`.
    Sp800,
    /// `CK_SP800_108_FEEDBACK_KDF_PARAMS`.
    Sp800Feedback,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) enum Params<'a> {
    Data(&'a [u8]),
    /// The IV of DES fills the first half of the block.
    IvAndData([u8; 16], &'a [u8]),
    Hkdf(Hkdf<'a>),
    Pbkdf2(Pbkdf2<'a>),
    Sp800(Sp800<'a>),
}

/// At least one of the two steps is present.
#[derive(Clone, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) struct Hkdf<'a> {
    pub(crate) hash: CK_MECHANISM_TYPE,
    pub(crate) extract: Option<Salt<'a>>,
    /// The info string.
    pub(crate) expand: Option<&'a [u8]>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) enum Salt<'a> {
    Bytes(&'a [u8]),
    Key(CK_OBJECT_HANDLE),
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) struct Pbkdf2<'a> {
    pub(crate) prf: CK_PKCS5_PBKD2_PSEUDO_RANDOM_FUNCTION_TYPE,
    pub(crate) password: &'a [u8],
    pub(crate) salt: &'a [u8],
    pub(crate) iterations: CK_ULONG,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) struct Sp800<'a> {
    pub(crate) prf: CK_MECHANISM_TYPE,
    pub(crate) fields: Vec<Field<'a>>,
    pub(crate) iv: &'a [u8],
    pub(crate) additional: Vec<WantedKey<'a>>,
}

/// A part of the input to the PRF of SP 800-108.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) enum Field<'a> {
    /// Only counter mode gives it a format.
    IterationVariable(Option<Format>),
    Counter(Format),
    /// Of the keys alone, or of all the segments that they are cut from.
    Length {
        of_segments: bool,
        format: Format,
    },
    Bytes(&'a [u8]),
    Key(CK_OBJECT_HANDLE),
}

/// How a number is written.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Format {
    pub(crate) little_endian: bool,
    /// From 1 to 8.
    pub(crate) bytes: usize,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct WantedKey<'a> {
    pub(crate) template: Attributes,
    pub(crate) handle: Cow<'a, Cell<CK_OBJECT_HANDLE>>,
}
