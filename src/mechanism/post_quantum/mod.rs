//! ML-KEM, ML-DSA and SLH-DSA: their rows, key generation, and what the signatures share.

mod ml_dsa;
mod ml_kem;
mod pre_hash;
mod shared;
mod slh_dsa;

use cryptoki_sys::*;
use pre_hash::{Hashing, OverDigest, PreHash};

use super::params::{Layout, context};
use super::signature::SIGNS;
use super::{Family, Mechanism, PairMaterial, Progress};
use crate::crypto::hash::*;
use crate::error::Result;
use crate::object::Attributes;
use crate::object::key::post_quantum::ParameterSet;

// The sizes of these mechanisms are those of their public keys, in bytes.
const ML_KEM_SIZES: (CK_ULONG, CK_ULONG) = (800, 1568);
const ML_DSA_SIZES: (CK_ULONG, CK_ULONG) = (1312, 2592);
const SLH_DSA_SIZES: (CK_ULONG, CK_ULONG) = (32, 64);

const fn with_context(row: Mechanism, layout: context::Layout) -> Mechanism {
    row.params(Layout::Context(layout)).message_params(Layout::Context(layout))
}

macro_rules! ml_dsa {
    ($id:ident, $layout:ident, $family:expr) => {
        with_context(mechanism!($id, SIGNS, &$family), context::Layout::$layout)
            .keys(&[CKK_ML_DSA], ML_DSA_SIZES)
    };
}

macro_rules! slh_dsa {
    ($id:ident, $layout:ident, $family:expr) => {
        with_context(mechanism!($id, SIGNS, &$family), context::Layout::$layout)
            .keys(&[CKK_SLH_DSA], SLH_DSA_SIZES)
    };
}

type HashMlDsa = Hashing<ml_dsa::DigestSigner>;
type HashSlhDsa = Hashing<slh_dsa::DigestSigner>;

pub(crate) static ROWS: &[&[Mechanism]] = &[&[
    mechanism!(CKM_ML_KEM_KEY_PAIR_GEN, CKF_GENERATE_KEY_PAIR, &Generator(CKK_ML_KEM))
        .keys(&[CKK_ML_KEM], ML_KEM_SIZES),
    mechanism!(CKM_ML_KEM, CKF_ENCAPSULATE | CKF_DECAPSULATE, &ml_kem::Kem)
        .keys(&[CKK_ML_KEM], ML_KEM_SIZES),
    mechanism!(CKM_ML_DSA_KEY_PAIR_GEN, CKF_GENERATE_KEY_PAIR, &Generator(CKK_ML_DSA))
        .keys(&[CKK_ML_DSA], ML_DSA_SIZES),
    ml_dsa!(CKM_ML_DSA, Sign, ml_dsa::Pure),
    ml_dsa!(CKM_HASH_ML_DSA, HashSign, OverDigest::<ml_dsa::DigestSigner>::new()),
    ml_dsa!(CKM_HASH_ML_DSA_SHA224, Sign, HashMlDsa::new(PreHash::Hash(&SHA224))),
    ml_dsa!(CKM_HASH_ML_DSA_SHA256, Sign, HashMlDsa::new(PreHash::Hash(&SHA256))),
    ml_dsa!(CKM_HASH_ML_DSA_SHA384, Sign, HashMlDsa::new(PreHash::Hash(&SHA384))),
    ml_dsa!(CKM_HASH_ML_DSA_SHA512, Sign, HashMlDsa::new(PreHash::Hash(&SHA512))),
    ml_dsa!(CKM_HASH_ML_DSA_SHA3_224, Sign, HashMlDsa::new(PreHash::Hash(&SHA3_224))),
    ml_dsa!(CKM_HASH_ML_DSA_SHA3_256, Sign, HashMlDsa::new(PreHash::Hash(&SHA3_256))),
    ml_dsa!(CKM_HASH_ML_DSA_SHA3_384, Sign, HashMlDsa::new(PreHash::Hash(&SHA3_384))),
    ml_dsa!(CKM_HASH_ML_DSA_SHA3_512, Sign, HashMlDsa::new(PreHash::Hash(&SHA3_512))),
    ml_dsa!(CKM_HASH_ML_DSA_SHAKE128, Sign, HashMlDsa::new(PreHash::Shake128)),
    ml_dsa!(CKM_HASH_ML_DSA_SHAKE256, Sign, HashMlDsa::new(PreHash::Shake256)),
    mechanism!(CKM_SLH_DSA_KEY_PAIR_GEN, CKF_GENERATE_KEY_PAIR, &Generator(CKK_SLH_DSA))
        .keys(&[CKK_SLH_DSA], SLH_DSA_SIZES),
    slh_dsa!(CKM_SLH_DSA, Sign, slh_dsa::Pure),
    slh_dsa!(CKM_HASH_SLH_DSA, HashSign, OverDigest::<slh_dsa::DigestSigner>::new()),
    slh_dsa!(CKM_HASH_SLH_DSA_SHA224, Sign, HashSlhDsa::new(PreHash::Hash(&SHA224))),
    slh_dsa!(CKM_HASH_SLH_DSA_SHA256, Sign, HashSlhDsa::new(PreHash::Hash(&SHA256))),
    slh_dsa!(CKM_HASH_SLH_DSA_SHA384, Sign, HashSlhDsa::new(PreHash::Hash(&SHA384))),
    slh_dsa!(CKM_HASH_SLH_DSA_SHA512, Sign, HashSlhDsa::new(PreHash::Hash(&SHA512))),
    slh_dsa!(CKM_HASH_SLH_DSA_SHA3_224, Sign, HashSlhDsa::new(PreHash::Hash(&SHA3_224))),
    slh_dsa!(CKM_HASH_SLH_DSA_SHA3_256, Sign, HashSlhDsa::new(PreHash::Hash(&SHA3_256))),
    slh_dsa!(CKM_HASH_SLH_DSA_SHA3_384, Sign, HashSlhDsa::new(PreHash::Hash(&SHA3_384))),
    slh_dsa!(CKM_HASH_SLH_DSA_SHA3_512, Sign, HashSlhDsa::new(PreHash::Hash(&SHA3_512))),
    slh_dsa!(CKM_HASH_SLH_DSA_SHAKE128, Sign, HashSlhDsa::new(PreHash::Shake128)),
    slh_dsa!(CKM_HASH_SLH_DSA_SHAKE256, Sign, HashSlhDsa::new(PreHash::Shake256)),
]];

struct Generator(CK_KEY_TYPE);

impl Family for Generator {
    fn generate_pair(
        &self,
        public_template: &Attributes,
        private_template: &Attributes,
        _: Progress,
    ) -> Result<PairMaterial> {
        let id = public_template.require_ulong(CKA_PARAMETER_SET)?;
        ensure!(
            private_template.ulong(CKA_PARAMETER_SET).is_none_or(|repeated| repeated == id),
            CKR_TEMPLATE_INCONSISTENT,
            "the two templates name different parameter sets"
        );
        let (public, private) = ParameterSet::find(self.0, id)?.generate()?;
        Ok(PairMaterial { public, private })
    }
}
