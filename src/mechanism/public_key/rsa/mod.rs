//! The RSA mechanisms.

mod encryption;
pub(crate) mod rejecting;
mod signing;
mod variant;

use cryptoki_sys::*;
use encryption::{Cipher, RsaAesWrap};
use signing::Signer;
use variant::Rsa;

use super::shared::{KEM, WRAPS, pair, sizes};
use crate::codec::Reader;
use crate::crypto::hash;
use crate::crypto::public_key::number::Number;
use crate::crypto::public_key::rsa::{Block, generate};
use crate::error::Result;
use crate::limits;
use crate::mechanism::params::public_key::Layout;
use crate::mechanism::params::{self, Params};
use crate::mechanism::signature::SIGNS;
use crate::mechanism::{
    Family, Mechanism, Operation, Output, Padding, PairMaterial, Progress, Purpose,
};
use crate::object::key::rsa;
use crate::object::{Attributes, KeyUse};

const ENCRYPTS: CK_FLAGS = CKF_ENCRYPT | CKF_DECRYPT | WRAPS | KEM;
const EVERYTHING: CK_FLAGS = ENCRYPTS | SIGNS | CKF_SIGN_RECOVER | CKF_VERIFY_RECOVER;
/// FIPS 186-5 keeps the public exponent below 2^256.
const MOST_GENERATED_EXPONENT_BITS: usize = 256;

macro_rules! rsa {
    ($id:ident, $flags:expr, $family:expr $(, $layout:ident)?) => {
        mechanism!($id, $flags, &$family)
            .keys(&[CKK_RSA], sizes(limits::RSA_BITS))
            $(.params(params::Layout::PublicKey(Layout::$layout)))?
    };
}

macro_rules! pkcs1 {
    ($id:ident, $hash:ident) => {
        rsa!($id, SIGNS, Rsa { block: Some(Block::Pkcs1), hash: Some(&hash::$hash) })
    };
}

macro_rules! pss {
    ($id:ident, $hash:ident) => {
        rsa!($id, SIGNS, Rsa { block: None, hash: Some(&hash::$hash) }, Pss)
    };
}

pub(crate) static ROWS: &[Mechanism] = &[
    rsa!(CKM_RSA_PKCS_KEY_PAIR_GEN, CKF_GENERATE_KEY_PAIR, Generator),
    rsa!(CKM_RSA_PKCS, EVERYTHING, Rsa { block: Some(Block::Pkcs1), hash: None }),
    rsa!(CKM_RSA_X_509, EVERYTHING, Rsa { block: Some(Block::Raw), hash: None }),
    rsa!(CKM_RSA_PKCS_OAEP, ENCRYPTS, Rsa { block: None, hash: None }, Oaep),
    rsa!(CKM_RSA_PKCS_PSS, SIGNS, Rsa { block: None, hash: None }, Pss),
    rsa!(CKM_RSA_AES_KEY_WRAP, WRAPS, RsaAesWrap, RsaAesWrap),
    pkcs1!(CKM_MD5_RSA_PKCS, MD5).legacy(),
    pkcs1!(CKM_SHA1_RSA_PKCS, SHA1),
    pkcs1!(CKM_SHA224_RSA_PKCS, SHA224),
    pkcs1!(CKM_SHA256_RSA_PKCS, SHA256),
    pkcs1!(CKM_SHA384_RSA_PKCS, SHA384),
    pkcs1!(CKM_SHA512_RSA_PKCS, SHA512),
    pkcs1!(CKM_SHA3_224_RSA_PKCS, SHA3_224),
    pkcs1!(CKM_SHA3_256_RSA_PKCS, SHA3_256),
    pkcs1!(CKM_SHA3_384_RSA_PKCS, SHA3_384),
    pkcs1!(CKM_SHA3_512_RSA_PKCS, SHA3_512),
    pss!(CKM_SHA1_RSA_PKCS_PSS, SHA1),
    pss!(CKM_SHA224_RSA_PKCS_PSS, SHA224),
    pss!(CKM_SHA256_RSA_PKCS_PSS, SHA256),
    pss!(CKM_SHA384_RSA_PKCS_PSS, SHA384),
    pss!(CKM_SHA512_RSA_PKCS_PSS, SHA512),
    pss!(CKM_SHA3_224_RSA_PKCS_PSS, SHA3_224),
    pss!(CKM_SHA3_256_RSA_PKCS_PSS, SHA3_256),
    pss!(CKM_SHA3_384_RSA_PKCS_PSS, SHA3_384),
    pss!(CKM_SHA3_512_RSA_PKCS_PSS, SHA3_512),
];

struct Generator;

impl Family for Generator {
    fn generate_pair(
        &self,
        public_template: &Attributes,
        private_template: &Attributes,
        progress: Progress,
    ) -> Result<PairMaterial> {
        let bits = public_template.require_ulong(CKA_MODULUS_BITS)? as usize;
        rsa::check_size(bits)?;
        let exponent = match public_template.bytes(CKA_PUBLIC_EXPONENT) {
            None => Number::small(rsa::USUAL_EXPONENT),
            Some(given) => Number::from_bytes(given),
        }?;
        ensure!(
            exponent.is_odd() && (2..=MOST_GENERATED_EXPONENT_BITS).contains(&exponent.bits()),
            CKR_TEMPLATE_INCONSISTENT,
            "CKA_PUBLIC_EXPONENT must be odd, above 1 and of at most {MOST_GENERATED_EXPONENT_BITS} bits"
        );
        let private = rsa::material(&generate(bits, exponent, progress)?)?;
        let halves = [rsa::public_half(&private)?, private];
        pair(halves, [public_template, private_template], &[CKA_PUBLIC_EXPONENT])
    }

    fn is_slow(&self) -> bool {
        true
    }
}

fn is_signature(purpose: Purpose) -> bool {
    matches!(purpose, Purpose::Sign | Purpose::Verify | Purpose::SignRecover)
}

impl Family for Rsa {
    fn start(&self, purpose: Purpose, key: &KeyUse, params: &Params) -> Result<Box<dyn Operation>> {
        if is_signature(purpose) {
            return Signer::start(self, key, params);
        }
        Ok(Cipher::new(self.block, key, params)?.start(purpose))
    }

    fn resume(
        &self,
        purpose: Purpose,
        key: &KeyUse,
        state: &mut Reader,
    ) -> Result<Box<dyn Operation>> {
        if is_signature(purpose) {
            return Signer::resume(self, key, state);
        }
        Cipher::resume(self.block, purpose, key, state)
    }

    fn unwrap_padding(&self) -> Padding {
        if self.block == Some(Block::Raw) { Padding::Leading } else { Padding::None }
    }

    fn encapsulate(
        &self,
        key: &KeyUse,
        params: &Params,
        template: &Attributes,
        ciphertext: &mut dyn Output,
    ) -> Result<Attributes> {
        Cipher::new(self.block, key, params)?.encapsulate(template, ciphertext)
    }

    fn decapsulate(
        &self,
        key: &KeyUse,
        params: &Params,
        template: &Attributes,
        ciphertext: &[u8],
    ) -> Result<Attributes> {
        Cipher::new(self.block, key, params)?.decapsulate(template, ciphertext)
    }
}
