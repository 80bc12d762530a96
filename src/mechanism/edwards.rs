//! EdDSA, and the generation of Edwards and Montgomery keys.

use cryptoki_sys::*;

use super::params::{Layout, Params, context};
use super::shake_hashed::ShakeHashed;
use super::signature::{Buffered, Hashed, SIGNS, Scheme};
use super::{Family, Mechanism, Operation, PairMaterial, Progress, Purpose};
use crate::codec::{Reader, Writer};
use crate::crypto::hash::SHA512;
use crate::crypto::public_key::edwards::{self, Message, PrivateKey, PublicKey};
use crate::crypto::public_key::sized;
use crate::crypto::shake::Shake256;
use crate::error::Result;
use crate::limits;
use crate::object::key::edwards::{Curve, Form, has_named_curve, raw_point};
use crate::object::{Attributes, KeyUse};
use crate::os::Wipe;

const CURVES: CK_FLAGS = CKF_EC_F_P | CKF_EC_OID | CKF_EC_CURVENAME | CKF_EC_COMPRESS;
const GENERATE: CK_FLAGS = CKF_GENERATE_KEY_PAIR | CURVES;
const FIELD_BITS: (CK_ULONG, CK_ULONG) = (255, 448);

pub(crate) static ROWS: &[&[Mechanism]] = &[&[
    mechanism!(CKM_EC_EDWARDS_KEY_PAIR_GEN, GENERATE, &Generator(CKK_EC_EDWARDS))
        .keys(&[CKK_EC_EDWARDS], FIELD_BITS),
    mechanism!(CKM_EC_MONTGOMERY_KEY_PAIR_GEN, GENERATE, &Generator(CKK_EC_MONTGOMERY))
        .keys(&[CKK_EC_MONTGOMERY], FIELD_BITS),
    mechanism!(CKM_EDDSA, SIGNS | CURVES, &EdDsa)
        .keys(&[CKK_EC_EDWARDS], FIELD_BITS)
        .params(Layout::Context(context::Layout::EdDsa))
        .message_params(Layout::Context(context::Layout::EdDsa)),
]];

struct Generator(CK_KEY_TYPE);

impl Family for Generator {
    fn generate_pair(
        &self,
        public_template: &Attributes,
        private_template: &Attributes,
        _: Progress,
    ) -> Result<PairMaterial> {
        let params = public_template.require_bytes(CKA_EC_PARAMS)?;
        let curve = Curve::from_params(self.0, params)?;
        if let Some(repeated) = private_template.bytes(CKA_EC_PARAMS) {
            ensure!(
                Curve::from_params(self.0, repeated)?.form == curve.form,
                CKR_TEMPLATE_INCONSISTENT,
                "the two templates name different curves"
            );
        }
        let (value, point) = curve.generate()?;
        let public = Attributes::default().with(CKA_EC_PARAMS, params).with(CKA_EC_POINT, point);
        Ok(PairMaterial { private: public.clone().with(CKA_VALUE, value), public })
    }
}

struct EdDsa;

impl Family for EdDsa {
    /// Ed448 runs on a stack of its own.
    fn wipe(&self, _: &KeyUse) -> Wipe {
        Wipe::Shallow
    }

    fn start(&self, _: Purpose, key: &KeyUse, params: &Params) -> Result<Box<dyn Operation>> {
        let params = params.context();
        let signer = Signer::new(key, params.pre_hash == Some(true), params.context)?;
        // To the standard, such parameters leave a key of RFC 8410 in pure mode. On a named curve
        // they ask for Ed25519ctx, where RFC 8032 advises against an empty context and AWS-LC
        // refuses one.
        let is_blank = params.pre_hash == Some(false) && params.context.is_empty();
        ensure!(
            !(is_blank && signer.curve == edwards::Curve::Ed25519 && has_named_curve(key)),
            CKR_MECHANISM_PARAM_INVALID,
            "Ed25519ctx needs a context; plain Ed25519 takes no parameter"
        );
        Ok(match (signer.pre_hash, signer.curve) {
            (false, _) => Buffered::start(signer, limits::BUFFERED_BYTES),
            (true, edwards::Curve::Ed25519) => Hashed::start(signer, &SHA512),
            (true, edwards::Curve::Ed448) => ShakeHashed::start(signer, Shake256::default()),
        })
    }

    fn resume(&self, _: Purpose, key: &KeyUse, state: &mut Reader) -> Result<Box<dyn Operation>> {
        let signer = Signer::new(key, state.bool()?, state.bytes()?)?;
        match (signer.pre_hash, signer.curve) {
            (false, _) => Buffered::resume(signer, limits::BUFFERED_BYTES, state),
            (true, edwards::Curve::Ed25519) => Hashed::resume(signer, &SHA512, state),
            (true, edwards::Curve::Ed448) => ShakeHashed::resume(signer, state),
        }
    }
}

struct Signer {
    key: KeyUse,
    curve: edwards::Curve,
    pre_hash: bool,
    context: Vec<u8>,
}

impl Signer {
    fn new(key: &KeyUse, pre_hash: bool, context: &[u8]) -> Result<Self> {
        let Form::Edwards(curve) = *key.prepared(0, || Ok(Curve::of(key)?.form))? else {
            refuse!(CKR_KEY_TYPE_INCONSISTENT, "EdDSA needs an Edwards key");
        };
        Ok(Self { key: key.clone(), curve, pre_hash, context: context.to_vec() })
    }

    fn message<'a>(&self, input: &'a [u8]) -> Result<Message<'a>> {
        Ok(if self.pre_hash { Message::Hashed(sized(input)?) } else { Message::Whole(input) })
    }
}

impl Scheme for Signer {
    fn signature_len(&self) -> usize {
        2 * self.curve.key_len()
    }

    fn sign(&self, input: &[u8], signature: &mut [u8]) -> Result<()> {
        let key = self.key.prepared(0, || Ok(PrivateKey::new(self.curve, self.key.value()?)?))?;
        Ok(key.sign(self.message(input)?, &self.context, signature)?)
    }

    fn verify(&self, input: &[u8], signature: &[u8]) -> Result<bool> {
        let key = self
            .key
            .prepared(0, || Ok(PublicKey::new(self.curve, raw_point(&self.key).unwrap_or(&[]))?))?;
        Ok(key.verifies(self.message(input)?, &self.context, signature))
    }

    fn save(&self, state: &mut Writer) {
        state.bool(self.pre_hash);
        state.bytes(&self.context);
    }
}
