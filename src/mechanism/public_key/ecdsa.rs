//! Key generation and ECDSA on Weierstrass curves.

use cryptoki_sys::*;

use super::shared::{CURVE_BITS, CURVES, pair};
use crate::codec::Reader;
use crate::crypto::hash::{self, Hash};
use crate::error::Result;
use crate::limits;
use crate::mechanism::params::Params;
use crate::mechanism::signature::{Buffered, Hashed, SIGNS, Scheme};
use crate::mechanism::{Family, Mechanism, Operation, PairMaterial, Progress, Purpose};
use crate::object::key::ec;
use crate::object::{Attributes, KeyUse};
use crate::os::Wipe;

macro_rules! ecdsa {
    ($id:ident, $hash:expr) => {
        mechanism!($id, SIGNS | CURVES, &Ecdsa($hash)).keys(&[CKK_EC], CURVE_BITS)
    };
}

pub(crate) static ROWS: &[Mechanism] = &[
    mechanism!(CKM_EC_KEY_PAIR_GEN, CKF_GENERATE_KEY_PAIR | CURVES, &Generator)
        .keys(&[CKK_EC], CURVE_BITS),
    ecdsa!(CKM_ECDSA, None),
    ecdsa!(CKM_ECDSA_SHA1, Some(&hash::SHA1)),
    ecdsa!(CKM_ECDSA_SHA224, Some(&hash::SHA224)),
    ecdsa!(CKM_ECDSA_SHA256, Some(&hash::SHA256)),
    ecdsa!(CKM_ECDSA_SHA384, Some(&hash::SHA384)),
    ecdsa!(CKM_ECDSA_SHA512, Some(&hash::SHA512)),
    ecdsa!(CKM_ECDSA_SHA3_224, Some(&hash::SHA3_224)),
    ecdsa!(CKM_ECDSA_SHA3_256, Some(&hash::SHA3_256)),
    ecdsa!(CKM_ECDSA_SHA3_384, Some(&hash::SHA3_384)),
    ecdsa!(CKM_ECDSA_SHA3_512, Some(&hash::SHA3_512)),
];

struct Generator;

impl Family for Generator {
    fn generate_pair(
        &self,
        public_template: &Attributes,
        private_template: &Attributes,
        _: Progress,
    ) -> Result<PairMaterial> {
        let halves = ec::generate(public_template.require_bytes(CKA_EC_PARAMS)?)?;
        pair(halves, [public_template, private_template], &[CKA_EC_PARAMS])
    }
}

/// Without a hash, the input is a digest of any length.
struct Ecdsa(Option<&'static Hash>);

impl Family for Ecdsa {
    fn wipe(&self, key: &KeyUse) -> Wipe {
        let is_p256 = ec::curve(key).is_ok_and(|curve| curve.names[0] == "P-256");
        if is_p256 { Wipe::Shallow } else { Wipe::Deep }
    }

    fn start(&self, _: Purpose, key: &KeyUse, _: &Params) -> Result<Box<dyn Operation>> {
        let signer = Signer::new(key)?;
        Ok(match self.0 {
            Some(hash) => Hashed::start(signer, hash),
            None => Buffered::start(signer, limits::BUFFERED_BYTES),
        })
    }

    fn resume(&self, _: Purpose, key: &KeyUse, state: &mut Reader) -> Result<Box<dyn Operation>> {
        match self.0 {
            Some(hash) => Hashed::resume(Signer::new(key)?, hash, state),
            None => Buffered::resume(Signer::new(key)?, limits::BUFFERED_BYTES, state),
        }
    }
}

struct Signer {
    key: KeyUse,
    signature_len: usize,
}

impl Signer {
    fn new(key: &KeyUse) -> Result<Self> {
        Ok(Self { signature_len: 2 * ec::curve(key)?.byte_len(), key: key.clone() })
    }
}

impl Scheme for Signer {
    fn signature_len(&self) -> usize {
        self.signature_len
    }

    fn sign(&self, digest: &[u8], signature: &mut [u8]) -> Result<()> {
        Ok(ec::private_key(&self.key)?.sign(digest, signature)?)
    }

    /// The standard lets r and s lose the leading zeros that they share.
    fn accepts_len(&self, len: usize) -> bool {
        len.is_multiple_of(2) && (2..=self.signature_len).contains(&len)
    }

    fn verify(&self, digest: &[u8], signature: &[u8]) -> Result<bool> {
        Ok(ec::public_key(&self.key)?.verify(digest, signature)?)
    }
}
