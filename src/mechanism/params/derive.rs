//! Parameters of the key derivations.

use std::borrow::Cow;
use std::cell::Cell;

use cryptoki_sys::*;
use serde::{Deserialize, Serialize};

use super::rules::{Limit, ensure_fits, wrong_params};
use crate::bounded::at_most;
use crate::error::Result;
use crate::limits;
use crate::object::Attributes;

pub(crate) const INPUT: Limit = Limit(limits::DERIVATION_INPUT_BYTES);
pub(crate) const PASSWORD: Limit = Limit(limits::PASSWORD_BYTES);
pub(crate) const FIELDS: Limit = Limit(limits::DERIVATION_FIELDS);
pub(crate) const ADDITIONAL_KEYS: Limit = Limit(limits::ADDITIONAL_KEYS);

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
    #[serde(deserialize_with = "at_most::<{ limits::DERIVATION_FIELDS }, _, _>")]
    pub(crate) fields: Vec<Field<'a>>,
    pub(crate) iv: &'a [u8],
    #[serde(deserialize_with = "at_most::<{ limits::ADDITIONAL_KEYS }, _, _>")]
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

impl Params<'_> {
    pub(super) fn check(&self, layout: Layout) -> Result<()> {
        match (self, layout) {
            (Self::Data(data), Layout::Data)
            | (Self::IvAndData(_, data), Layout::IvAndData)
            | (Self::IvAndData([.., 0, 0, 0, 0, 0, 0, 0, 0], data), Layout::DesIvAndData) => {
                INPUT.check(data.len(), "pData")
            }
            (Self::Hkdf(hkdf), Layout::Hkdf) => hkdf.check(),
            (Self::Pbkdf2(pbkdf2), Layout::Pbkdf2) => {
                PASSWORD.check(pbkdf2.password.len(), "pPassword")?;
                INPUT.check(pbkdf2.salt.len(), "the salt")
            }
            (Self::Sp800(kdf), Layout::Sp800) => ensure_fits(kdf.iv.is_empty()).and(kdf.check()),
            (Self::Sp800(kdf), Layout::Sp800Feedback) => kdf.check(),
            _ => wrong_params(),
        }
    }
}

impl Hkdf<'_> {
    fn check(&self) -> Result<()> {
        ensure!(
            self.extract.is_some() || self.expand.is_some(),
            CKR_MECHANISM_PARAM_INVALID,
            "neither bExtract nor bExpand is set"
        );
        if let Some(Salt::Bytes(salt)) = self.extract {
            INPUT.check(salt.len(), "pSalt")?;
        }
        INPUT.check(self.expand.unwrap_or_default().len(), "pInfo")
    }
}

impl Sp800<'_> {
    fn check(&self) -> Result<()> {
        FIELDS.check(self.fields.len(), "pDataParams")?;
        ADDITIONAL_KEYS.check(self.additional.len(), "pAdditionalDerivedKeys")?;
        self.fields.iter().try_for_each(Field::check)?;
        INPUT.check(self.iv.len(), "pIV")
    }
}

impl Field<'_> {
    pub(crate) fn check(&self) -> Result<()> {
        match self {
            Self::IterationVariable(Some(format)) | Self::Counter(format) => format.check(4),
            Self::Length { format, .. } => format.check(8),
            Self::Bytes([]) => refuse!(CKR_MECHANISM_PARAM_INVALID, "a byte array is empty"),
            Self::Bytes(bytes) => INPUT.check(bytes.len(), "a byte array"),
            Self::IterationVariable(None) | Self::Key(_) => Ok(()),
        }
    }
}

impl Format {
    fn check(self, most_bytes: usize) -> Result<()> {
        ensure!(
            (1..=most_bytes).contains(&self.bytes),
            CKR_MECHANISM_PARAM_INVALID,
            "ulWidthInBits must be from 8 to {}, not {}",
            8 * most_bytes,
            self.bytes.saturating_mul(8)
        );
        Ok(())
    }
}
