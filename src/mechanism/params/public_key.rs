//! The parameters of RSA and ECDH.

use cryptoki_sys::*;
use serde::{Deserialize, Serialize};

use super::rules::{Limit, wrong_params};
use crate::error::Result;
use crate::limits;

pub(crate) const DATA: Limit = Limit(limits::PUBLIC_KEY_PARAMETER_BYTES);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Layout {
    Pss,
    Oaep,
    RsaAesWrap,
    Ecdh,
    EcdhAesWrap,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) enum Params<'a> {
    Pss(Pss),
    Oaep(Oaep<'a>),
    RsaAesWrap { aes_bits: CK_ULONG, oaep: Oaep<'a> },
    Ecdh { kdf: Kdf<'a>, peer: &'a [u8] },
    EcdhAesWrap { aes_bits: CK_ULONG, kdf: Kdf<'a> },
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Pss {
    pub(crate) hash: CK_MECHANISM_TYPE,
    pub(crate) mgf: CK_RSA_PKCS_MGF_TYPE,
    pub(crate) salt_len: CK_ULONG,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) struct Oaep<'a> {
    pub(crate) hash: CK_MECHANISM_TYPE,
    pub(crate) mgf: CK_RSA_PKCS_MGF_TYPE,
    pub(crate) label: &'a [u8],
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
pub(crate) struct Kdf<'a> {
    pub(crate) id: CK_EC_KDF_TYPE,
    pub(crate) shared_data: &'a [u8],
}

impl Params<'_> {
    pub(super) fn check(&self, layout: Layout) -> Result<()> {
        match (self, layout) {
            (Self::Pss(_), Layout::Pss) => Ok(()),
            (Self::Oaep(oaep), Layout::Oaep)
            | (Self::RsaAesWrap { oaep, .. }, Layout::RsaAesWrap) => {
                DATA.check(oaep.label.len(), "pSourceData")
            }
            (Self::Ecdh { kdf, peer }, Layout::Ecdh) => {
                DATA.check(kdf.shared_data.len(), "pSharedData")?;
                DATA.check(peer.len(), "pPublicData")
            }
            (Self::EcdhAesWrap { kdf, .. }, Layout::EcdhAesWrap) => {
                DATA.check(kdf.shared_data.len(), "pSharedData")
            }
            _ => wrong_params(),
        }
    }
}
