//! DSA: domain parameters, key generation and signatures. All of it is legacy.

use cryptoki_sys::*;

use super::shared::{pair, require_parameters_class, sizes};
use crate::codec::Reader;
use crate::crypto::hash::{self, Hash};
use crate::crypto::public_key::dsa::{Group, SUBPRIME_BITS};
use crate::error::Result;
use crate::limits;
use crate::mechanism::params::Params;
use crate::mechanism::signature::{Buffered, Hashed, SIGNS, Scheme};
use crate::mechanism::{Family, Mechanism, Operation, PairMaterial, Progress, Purpose};
use crate::object::key::dsa;
use crate::object::{Attributes, KeyUse};

const SIZES: (CK_ULONG, CK_ULONG) = sizes(limits::DSA_BITS);
/// The search for a prime cannot be cancelled, and above this it may take minutes.
const GENERATED_SIZES: (CK_ULONG, CK_ULONG) = (SIZES.0, 4096);

macro_rules! dsa {
    ($id:ident, $hash:expr) => {
        mechanism!($id, SIGNS, &Dsa($hash)).keys(&[CKK_DSA], SIZES).legacy()
    };
}

pub(crate) static ROWS: &[Mechanism] = &[
    mechanism!(CKM_DSA_PARAMETER_GEN, CKF_GENERATE, &Generator)
        .keys(&[CKK_DSA], GENERATED_SIZES)
        .legacy(),
    mechanism!(CKM_DSA_KEY_PAIR_GEN, CKF_GENERATE_KEY_PAIR, &Generator)
        .keys(&[CKK_DSA], SIZES)
        .legacy(),
    dsa!(CKM_DSA, None),
    dsa!(CKM_DSA_SHA1, Some(&hash::SHA1)),
    dsa!(CKM_DSA_SHA224, Some(&hash::SHA224)),
    dsa!(CKM_DSA_SHA256, Some(&hash::SHA256)),
    dsa!(CKM_DSA_SHA384, Some(&hash::SHA384)),
    dsa!(CKM_DSA_SHA512, Some(&hash::SHA512)),
];

struct Generator;

impl Family for Generator {
    fn generate_key(&self, _: &Params, template: &Attributes) -> Result<Attributes> {
        require_parameters_class(template)?;
        let (bits, (least, most)) = (template.require_ulong(CKA_PRIME_BITS)?, GENERATED_SIZES);
        ensure!(
            (least..=most).contains(&bits) && bits.is_multiple_of(64),
            CKR_KEY_SIZE_RANGE,
            "CKA_PRIME_BITS must be a multiple of 64 from {least} to {most}, not {bits}"
        );
        // The standard's defaults, which it gives for up to 1024 bits, for 2048 and for 3072.
        let subprime_bits = template.ulong(CKA_SUBPRIME_BITS).unwrap_or(match bits {
            ..2048 => 160,
            2048 => 224,
            _ => 256,
        }) as usize;
        ensure!(
            SUBPRIME_BITS.contains(&subprime_bits),
            CKR_KEY_SIZE_RANGE,
            "CKA_SUBPRIME_BITS must be 160, 224 or 256, not {subprime_bits}"
        );
        let group = Group::random(bits as usize, subprime_bits)?;
        Ok(dsa::parameters(&group)?.with(CKA_CLASS, CKO_DOMAIN_PARAMETERS))
    }

    fn generate_pair(
        &self,
        public_template: &Attributes,
        private_template: &Attributes,
        _: Progress,
    ) -> Result<PairMaterial> {
        let group = dsa::checked_group(public_template)?;
        let private = group.generate()?;
        let public = group.public_value(&private)?;
        let halves = [dsa::material(&group, &public)?, dsa::material(&group, &private)?];
        pair(halves, [public_template, private_template], &dsa::GROUP)
    }
}

/// Without a hash, the input is a digest of any length.
struct Dsa(Option<&'static Hash>);

impl Family for Dsa {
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
        Ok(Self { signature_len: 2 * dsa::subprime_len(key)?, key: key.clone() })
    }
}

impl Scheme for Signer {
    fn signature_len(&self) -> usize {
        self.signature_len
    }

    fn check_input(&self, digest: &[u8]) -> Result<()> {
        ensure!(!digest.is_empty(), CKR_DATA_LEN_RANGE, "the digest is empty");
        Ok(())
    }

    fn sign(&self, digest: &[u8], signature: &mut [u8]) -> Result<()> {
        Ok(dsa::prepared(&self.key)?.sign(digest, signature)?)
    }

    fn verify(&self, digest: &[u8], signature: &[u8]) -> Result<bool> {
        Ok(dsa::prepared(&self.key)?.verify(digest, signature)?)
    }
}
