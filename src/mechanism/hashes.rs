//! The numbers by which mechanism parameters name a hash. MD5 is never accepted there.

use cryptoki_sys::*;

use super::name::Name;
use crate::crypto::hash::{self, Hash};
use crate::error::{Error, Result};

struct Names {
    hash: &'static Hash,
    digest: CK_MECHANISM_TYPE,
    hmac: CK_MECHANISM_TYPE,
    mgf: Option<CK_RSA_PKCS_MGF_TYPE>,
}

const fn names(
    hash: &'static Hash,
    digest: CK_MECHANISM_TYPE,
    hmac: CK_MECHANISM_TYPE,
    mgf: Option<CK_RSA_PKCS_MGF_TYPE>,
) -> Names {
    Names { hash, digest, hmac, mgf }
}

static NAMES: &[Names] = &[
    names(&hash::SHA1, CKM_SHA_1, CKM_SHA_1_HMAC, Some(CKG_MGF1_SHA1)),
    names(&hash::SHA224, CKM_SHA224, CKM_SHA224_HMAC, Some(CKG_MGF1_SHA224)),
    names(&hash::SHA256, CKM_SHA256, CKM_SHA256_HMAC, Some(CKG_MGF1_SHA256)),
    names(&hash::SHA384, CKM_SHA384, CKM_SHA384_HMAC, Some(CKG_MGF1_SHA384)),
    names(&hash::SHA512, CKM_SHA512, CKM_SHA512_HMAC, Some(CKG_MGF1_SHA512)),
    names(&hash::SHA512_224, CKM_SHA512_224, CKM_SHA512_224_HMAC, None),
    names(&hash::SHA512_256, CKM_SHA512_256, CKM_SHA512_256_HMAC, None),
    names(&hash::SHA3_224, CKM_SHA3_224, CKM_SHA3_224_HMAC, Some(CKG_MGF1_SHA3_224)),
    names(&hash::SHA3_256, CKM_SHA3_256, CKM_SHA3_256_HMAC, Some(CKG_MGF1_SHA3_256)),
    names(&hash::SHA3_384, CKM_SHA3_384, CKM_SHA3_384_HMAC, Some(CKG_MGF1_SHA3_384)),
    names(&hash::SHA3_512, CKM_SHA3_512, CKM_SHA3_512_HMAC, Some(CKG_MGF1_SHA3_512)),
];

/// The hash of a digest mechanism such as `CKM_SHA256`.
pub(crate) fn by_digest(id: CK_MECHANISM_TYPE) -> Result<&'static Hash> {
    find(id, |names| Some(names.digest)).ok_or_else(|| unsupported(Name(id), "digest"))
}

/// The hash of an HMAC mechanism such as `CKM_SHA256_HMAC`.
pub(crate) fn by_hmac(id: CK_MECHANISM_TYPE) -> Result<&'static Hash> {
    find(id, |names| Some(names.hmac)).ok_or_else(|| unsupported(Name(id), "HMAC"))
}

/// The hash of a mask generation function such as `CKG_MGF1_SHA256`.
pub(crate) fn by_mgf(id: CK_RSA_PKCS_MGF_TYPE) -> Result<&'static Hash> {
    find(id, |names| names.mgf).ok_or_else(|| unsupported(format!("{id:#x}"), "MGF"))
}

fn find(id: CK_ULONG, column: impl Fn(&Names) -> Option<CK_ULONG>) -> Option<&'static Hash> {
    NAMES.iter().find(|names| column(names) == Some(id)).map(|names| names.hash)
}

fn unsupported(name: impl std::fmt::Display, what: &str) -> Error {
    refusal!(CKR_MECHANISM_PARAM_INVALID, "{name} is no {what} that a parameter may name")
}
