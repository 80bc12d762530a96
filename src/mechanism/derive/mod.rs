//! Key derivation, other than by key agreement.

mod hkdf;
mod inputs;
mod pbkdf2;
mod public_half;
mod simple;
mod sp800_108;

use cryptoki_sys::*;
pub(super) use inputs::required_len;
use simple::{Digested, Encrypted, Expanded, Rearranged};

use super::Mechanism;
use super::params::{Layout, derive};
use crate::crypto::hash::*;
use crate::limits;

const SECRET_BYTES: (CK_ULONG, CK_ULONG) = (1, limits::SECRET_KEY_BYTES as CK_ULONG);
const SECRET_BITS: (CK_ULONG, CK_ULONG) = (8 * SECRET_BYTES.0, 8 * SECRET_BYTES.1);
const DES3_KEYS: &[CK_KEY_TYPE] = &[CKK_DES2, CKK_DES3];
const HKDF_KEYS: &[CK_KEY_TYPE] = &[CKK_HKDF, CKK_GENERIC_SECRET];

/// A row that takes a secret key of any type.
macro_rules! derivation {
    ($id:ident, $family:expr) => {
        mechanism!($id, CKF_DERIVE, &$family).keys(&[], SECRET_BYTES)
    };
    ($id:ident, $family:expr, $layout:ident) => {
        derivation!($id, $family).params(Layout::Derive(derive::Layout::$layout))
    };
}

pub(crate) static ROWS: &[&[Mechanism]] = &[&[
    derivation!(CKM_SHA1_KEY_DERIVATION, Digested(&SHA1)),
    derivation!(CKM_SHA224_KEY_DERIVATION, Digested(&SHA224)),
    derivation!(CKM_SHA256_KEY_DERIVATION, Digested(&SHA256)),
    derivation!(CKM_SHA384_KEY_DERIVATION, Digested(&SHA384)),
    derivation!(CKM_SHA512_KEY_DERIVATION, Digested(&SHA512)),
    derivation!(CKM_SHA512_224_KEY_DERIVATION, Digested(&SHA512_224)),
    derivation!(CKM_SHA512_256_KEY_DERIVATION, Digested(&SHA512_256)),
    derivation!(CKM_SHA3_224_KEY_DERIVATION, Digested(&SHA3_224)),
    derivation!(CKM_SHA3_256_KEY_DERIVATION, Digested(&SHA3_256)),
    derivation!(CKM_SHA3_384_KEY_DERIVATION, Digested(&SHA3_384)),
    derivation!(CKM_SHA3_512_KEY_DERIVATION, Digested(&SHA3_512)),
    derivation!(CKM_SHAKE_128_KEY_DERIVATION, Expanded::Shake128),
    derivation!(CKM_SHAKE_256_KEY_DERIVATION, Expanded::Shake256),
    derivation!(CKM_AES_ECB_ENCRYPT_DATA, Encrypted, Data).keys(&[CKK_AES], (16, 32)),
    derivation!(CKM_AES_CBC_ENCRYPT_DATA, Encrypted, IvAndData).keys(&[CKK_AES], (16, 32)),
    derivation!(CKM_DES_ECB_ENCRYPT_DATA, Encrypted, Data).keys(&[CKK_DES], (8, 8)).legacy(),
    derivation!(CKM_DES_CBC_ENCRYPT_DATA, Encrypted, DesIvAndData)
        .keys(&[CKK_DES], (8, 8))
        .legacy(),
    derivation!(CKM_DES3_ECB_ENCRYPT_DATA, Encrypted, Data).keys(DES3_KEYS, (16, 24)).legacy(),
    derivation!(CKM_DES3_CBC_ENCRYPT_DATA, Encrypted, DesIvAndData)
        .keys(DES3_KEYS, (16, 24))
        .legacy(),
    derivation!(CKM_CONCATENATE_BASE_AND_KEY, Rearranged::BaseAndKey).params(Layout::Ulong),
    derivation!(CKM_CONCATENATE_BASE_AND_DATA, Rearranged::BaseAndData, Data),
    derivation!(CKM_CONCATENATE_DATA_AND_BASE, Rearranged::DataAndBase, Data),
    derivation!(CKM_XOR_BASE_AND_DATA, Rearranged::Xor, Data),
    derivation!(CKM_EXTRACT_KEY_FROM_KEY, Rearranged::Extract).params(Layout::Ulong),
    derivation!(CKM_HKDF_DERIVE, hkdf::Hkdf::ToKey, Hkdf).keys(HKDF_KEYS, SECRET_BYTES),
    derivation!(CKM_HKDF_DATA, hkdf::Hkdf::ToData, Hkdf).keys(HKDF_KEYS, SECRET_BYTES),
    derivation!(CKM_SP800_108_COUNTER_KDF, sp800_108::Mode::Counter, Sp800).keys(&[], SECRET_BITS),
    derivation!(CKM_SP800_108_FEEDBACK_KDF, sp800_108::Mode::Feedback, Sp800Feedback)
        .keys(&[], SECRET_BITS),
    derivation!(CKM_SP800_108_DOUBLE_PIPELINE_KDF, sp800_108::Mode::DoublePipeline, Sp800)
        .keys(&[], SECRET_BITS),
    mechanism!(CKM_PKCS5_PBKD2, CKF_GENERATE, &pbkdf2::Pbkdf2)
        .keys(&[], SECRET_BYTES)
        .params(Layout::Derive(derive::Layout::Pbkdf2)),
    mechanism!(CKM_PUB_KEY_FROM_PRIV_KEY, CKF_DERIVE, &public_half::PublicHalf),
]];
