//! The key schedule of TLS 1.2 (RFC 5246), with its extended master secret and its exporter.

mod confinement;
mod exporter;
mod finished;
mod key_block;
mod master;
mod prf;

pub(crate) use confinement::is_confined;
use cryptoki_sys::*;
use exporter::Exporter;
use finished::Finished;
use key_block::KeyBlock;
use master::{Master, PreMaster};

use super::Mechanism;
use super::params::{Layout, tls};
use crate::limits;

const FIXED: (CK_ULONG, CK_ULONG) = (master::LEN as CK_ULONG, master::LEN as CK_ULONG);
const ANY: (CK_ULONG, CK_ULONG) = (1, limits::SECRET_KEY_BYTES as CK_ULONG);

macro_rules! tls {
    ($id:ident, $flags:expr, $family:expr, $layout:ident, $sizes:expr) => {
        mechanism!($id, $flags, &$family)
            .keys(&[CKK_GENERIC_SECRET], $sizes)
            .params(Layout::Tls(tls::Layout::$layout))
    };
}

pub(crate) static ROWS: &[&[Mechanism]] = &[&[
    tls!(CKM_SSL3_PRE_MASTER_KEY_GEN, CKF_GENERATE, PreMaster, Version, FIXED),
    tls!(CKM_TLS12_MASTER_KEY_DERIVE, CKF_DERIVE, Master::Rsa, Master, FIXED),
    tls!(CKM_TLS12_MASTER_KEY_DERIVE_DH, CKF_DERIVE, Master::Dh, Master, FIXED),
    tls!(CKM_TLS12_EXTENDED_MASTER_KEY_DERIVE, CKF_DERIVE, Master::Rsa, ExtendedMaster, FIXED),
    tls!(CKM_TLS12_EXTENDED_MASTER_KEY_DERIVE_DH, CKF_DERIVE, Master::Dh, ExtendedMaster, FIXED),
    tls!(CKM_TLS12_KEY_AND_MAC_DERIVE, CKF_DERIVE, KeyBlock, KeyBlock, ANY),
    tls!(CKM_TLS12_KEY_SAFE_DERIVE, CKF_DERIVE, KeyBlock, KeyBlockWithoutIvs, ANY),
    tls!(CKM_TLS_KDF, CKF_DERIVE, Exporter, Kdf, ANY),
    tls!(CKM_TLS12_KDF, CKF_DERIVE, Exporter, Kdf, ANY),
    tls!(CKM_TLS_MAC, CKF_SIGN | CKF_VERIFY, Finished, Mac, ANY),
    tls!(CKM_TLS12_MAC, CKF_SIGN | CKF_VERIFY, Finished, Mac, ANY),
]];
