//! Ed25519 from AWS-LC and Ed448 from `ed448-goldilocks-plus` (RFC 8032).

use curve25519_dalek::edwards::CompressedEdwardsY;
use ed448_goldilocks_plus as ed448;

use super::sized;
use crate::crypto::aws_lc::ed25519;
pub(crate) use crate::crypto::aws_lc::ed25519::Message;
use crate::crypto::{Error, Result};
use crate::os::stack;

const ED448_STACK: usize = 256 << 10;
const OFF_CURVE: Error = Error::Invalid("the point is not on the curve");
const NOT_CANONICAL: Error = Error::Invalid("the point's encoding is not canonical");

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Curve {
    Ed25519,
    Ed448,
}

impl Curve {
    /// The length of a private key and of a point; a signature is twice as long.
    pub(crate) fn key_len(self) -> usize {
        match self {
            Self::Ed25519 => 32,
            Self::Ed448 => ed448::SECRET_KEY_LENGTH,
        }
    }
}

pub(crate) enum PrivateKey {
    Ed25519(ed25519::KeyPair),
    Ed448(Box<ed448::SigningKey>),
}

impl PrivateKey {
    pub(crate) fn new(curve: Curve, seed: &[u8]) -> Result<Self> {
        Ok(match curve {
            Curve::Ed25519 => Self::Ed25519(ed25519::KeyPair::from_seed(sized(seed)?)),
            Curve::Ed448 => {
                let seed = sized::<{ ed448::SECRET_KEY_LENGTH }>(seed)?.into();
                let expand = || Box::new(ed448::SigningKey::from_bytes(seed));
                Self::Ed448(stack::disposable(ED448_STACK, expand))
            }
        })
    }

    pub(crate) fn point(&self) -> Vec<u8> {
        match self {
            Self::Ed25519(pair) => pair.point().to_vec(),
            Self::Ed448(key) => key.verifying_key().as_bytes().to_vec(),
        }
    }

    #[inline]
    pub(crate) fn sign(
        &self,
        message: Message,
        context: &[u8],
        signature: &mut [u8],
    ) -> Result<()> {
        let signed = match self {
            Self::Ed25519(pair) => pair.sign(message, context, signature),
            Self::Ed448(key) => stack::disposable(ED448_STACK, || {
                let signed = match message {
                    Message::Whole(message) => key.sign_ctx(context, message),
                    Message::Hashed(digest) => key.sign_prehashed(Some(context), Digest(digest)),
                };
                signed.map(|signed| signature.copy_from_slice(&signed.to_bytes())).is_ok()
            }),
        };
        if signed { Ok(()) } else { Err(Error::Failed("sign with EdDSA")) }
    }
}

pub(crate) enum PublicKey {
    Ed25519([u8; 32]),
    Ed448(Box<ed448::VerifyingKey>),
}

impl PublicKey {
    /// Refuses a point of small order too: anyone could forge signatures under it.
    pub(crate) fn new(curve: Curve, point: &[u8]) -> Result<Self> {
        match curve {
            Curve::Ed25519 => {
                let point = sized(point)?;
                check_ed25519(point).map(|()| Self::Ed25519(*point))
            }
            Curve::Ed448 => {
                let point = sized(point)?;
                stack::with(ED448_STACK, || {
                    check_ed448_encoding(point)?;
                    let key = ed448::VerifyingKey::from_bytes(point)
                        .map_err(|_| Error::Invalid("the point does not have the group's order"))?;
                    Ok(Self::Ed448(key.into()))
                })
            }
        }
    }

    pub(crate) fn verifies(&self, message: Message, context: &[u8], signature: &[u8]) -> bool {
        match self {
            Self::Ed25519(point) => sized(signature)
                .is_ok_and(|signature| ed25519::verify(point, message, context, signature)),
            Self::Ed448(key) => stack::with(ED448_STACK, || {
                let Ok(signature) = ed448::Signature::from_slice(signature) else { return false };
                let verified = match message {
                    Message::Whole(message) => key.verify_ctx(&signature, context, message),
                    Message::Hashed(digest) => {
                        key.verify_prehashed(&signature, Some(context), Digest(digest))
                    }
                };
                verified.is_ok() && check_ed448_encoding(signature.r_bytes()).is_ok()
            }),
        }
    }
}

/// AWS-LC has no public function that checks a point.
fn check_ed25519(encoded: &[u8; 32]) -> Result<()> {
    let point = CompressedEdwardsY(*encoded).decompress().ok_or(OFF_CURVE)?;
    if point.is_small_order() {
        return Err(Error::Invalid("the point has a small order"));
    }
    (point.compress().as_bytes() == encoded).then_some(()).ok_or(NOT_CANONICAL)
}

/// The crate ignores spare bits and reduces y, where RFC 8032 says that decoding fails.
fn check_ed448_encoding(encoded: &[u8; ed448::PUBLIC_KEY_LENGTH]) -> Result<()> {
    let point = ed448::CompressedEdwardsY(*encoded).decompress_unchecked().into_option();
    (point.ok_or(OFF_CURVE)?.compress().as_bytes() == encoded).then_some(()).ok_or(NOT_CANONICAL)
}

/// A finished hash, in the form in which the Ed448 crate takes one.
struct Digest<'a>(&'a [u8; 64]);

impl ed448::PreHash for Digest<'_> {
    fn fill_bytes(&mut self, out: &mut [u8]) {
        out.copy_from_slice(self.0);
    }
}
