//! The parameters of RSA and ECDH.

use cryptoki_sys::*;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Layout {
    Pss,
    Oaep,
    RsaAesWrap,
    Ecdh,
    EcdhAesWrap,
}

pub enum Params<'a> {
    Pss(Pss),
    Oaep(Oaep<'a>),
    RsaAesWrap { aes_bits: CK_ULONG, oaep: Oaep<'a> },
    Ecdh { kdf: Kdf<'a>, peer: &'a [u8] },
    EcdhAesWrap { aes_bits: CK_ULONG, kdf: Kdf<'a> },
}

#[derive(Clone, Copy)]
pub struct Pss {
    pub hash: CK_MECHANISM_TYPE,
    pub mgf: CK_RSA_PKCS_MGF_TYPE,
    pub salt_len: CK_ULONG,
}

#[derive(Clone, Copy)]
pub struct Oaep<'a> {
    pub hash: CK_MECHANISM_TYPE,
    pub mgf: CK_RSA_PKCS_MGF_TYPE,
    pub label: &'a [u8],
}

#[derive(Clone, Copy)]
pub struct Kdf<'a> {
    pub id: CK_EC_KDF_TYPE,
    pub shared_data: &'a [u8],
}
