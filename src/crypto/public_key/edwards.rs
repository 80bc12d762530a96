//! Ed25519 from AWS-LC and Ed448 from `ed448-goldilocks-plus` (RFC 8032).

use std::ffi::c_int;

use aws_lc_sys as sys;
use ed448_goldilocks_plus as ed448;
use zeroize::Zeroizing;

use super::sized;
use crate::crypto::{Error, Result};
use crate::os::stack;

unsafe extern "C" {
    #[link_name = unlisted_symbol!("ED25519_check_public_key")]
    fn ed25519_decodes(point: *const [u8; 32]) -> c_int;
}

/// The y coordinates of the eight points of Ed25519 whose order divides 8.
const SMALL_ORDER: [[u128; 2]; 5] = [
    [0, 0],
    [1, 0],
    [u128::MAX - 19, u128::MAX >> 1],
    [0xf098eff289f4c345b027b2c28f95e826, 0x05fc536d880238b13933c6d305acdfd5],
    [0x0f67100d760b3cba4fd84d3d706a17c7, 0x7a03ac9277fdc74ec6cc392cfa53202a],
];

const ED448_STACK: usize = 256 << 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Curve {
    Ed25519,
    Ed448,
}

impl Curve {
    /// The length of a private key and of a point; a signature is twice as long.
    pub fn key_len(self) -> usize {
        match self {
            Self::Ed25519 => 32,
            Self::Ed448 => ed448::SECRET_KEY_LENGTH,
        }
    }
}

/// What is signed. With a context, Ed25519 becomes Ed25519ctx.
#[derive(Clone, Copy)]
pub enum Message<'a> {
    Whole(&'a [u8]),
    /// SHA-512 for Ed25519ph, SHAKE256 for Ed448ph.
    Hashed(&'a [u8; 64]),
}

pub enum PrivateKey {
    /// The seed, then the point.
    Ed25519(Box<Zeroizing<[u8; 64]>>),
    Ed448(Box<ed448::SigningKey>),
}

impl PrivateKey {
    pub fn new(curve: Curve, seed: &[u8]) -> Result<Self> {
        Ok(match curve {
            Curve::Ed25519 => {
                let seed = sized::<32>(seed)?;
                let (mut point, mut pair) = ([0; 32], Box::new(Zeroizing::new([0; 64])));
                // SAFETY: the buffers have the 32, 64 and 32 bytes that the function uses.
                unsafe {
                    sys::ED25519_keypair_from_seed(
                        point.as_mut_ptr(),
                        pair.as_mut_ptr(),
                        seed.as_ptr(),
                    );
                }
                Self::Ed25519(pair)
            }
            Curve::Ed448 => {
                let seed = sized::<{ ed448::SECRET_KEY_LENGTH }>(seed)?.into();
                let expand = || Box::new(ed448::SigningKey::from_bytes(seed));
                Self::Ed448(stack::disposable(ED448_STACK, expand))
            }
        })
    }

    pub fn point(&self) -> Vec<u8> {
        match self {
            Self::Ed25519(pair) => pair[32..].to_vec(),
            Self::Ed448(key) => key.verifying_key().as_bytes().to_vec(),
        }
    }

    #[inline]
    pub fn sign(&self, message: Message, context: &[u8], signature: &mut [u8]) -> Result<()> {
        let signed = match self {
            Self::Ed25519(pair) => sign_ed25519(pair, message, context, signature),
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

fn sign_ed25519(pair: &[u8; 64], message: Message, context: &[u8], signature: &mut [u8]) -> bool {
    assert_eq!(signature.len(), 64);
    let (out, pair) = (signature.as_mut_ptr(), pair.as_ptr());
    let (context, context_len) = (context.as_ptr(), context.len());
    // SAFETY: the signature, key and digest have their fixed 64 bytes; the rest bring a length.
    let status = unsafe {
        match message {
            Message::Whole(text) if context_len == 0 => {
                sys::ED25519_sign(out, text.as_ptr(), text.len(), pair)
            }
            Message::Whole(text) => {
                sys::ED25519ctx_sign(out, text.as_ptr(), text.len(), pair, context, context_len)
            }
            Message::Hashed(digest) => {
                sys::ED25519ph_sign_digest(out, digest.as_ptr(), pair, context, context_len)
            }
        }
    };
    status == 1
}

pub enum PublicKey {
    Ed25519([u8; 32]),
    Ed448(Box<ed448::VerifyingKey>),
}

impl PublicKey {
    /// Refuses a point of small order too: anyone could forge signatures under it.
    pub fn new(curve: Curve, point: &[u8]) -> Result<Self> {
        let key = match curve {
            Curve::Ed25519 => {
                let point = sized(point)?;
                is_sound_ed25519(point).then_some(Self::Ed25519(*point))
            }
            Curve::Ed448 => {
                let point = sized(point)?;
                stack::with(ED448_STACK, || {
                    let key = ed448::VerifyingKey::from_bytes(point).ok()?;
                    is_canonical_ed448(point).then(|| Self::Ed448(key.into()))
                })
            }
        };
        key.ok_or(Error::Invalid("the point is not on the curve, or has a small order"))
    }

    pub fn verifies(&self, message: Message, context: &[u8], signature: &[u8]) -> bool {
        match self {
            Self::Ed25519(point) => sized(signature)
                .is_ok_and(|signature| verify_ed25519(point, message, context, signature)),
            Self::Ed448(key) => stack::with(ED448_STACK, || {
                let Ok(signature) = ed448::Signature::from_slice(signature) else { return false };
                let verified = match message {
                    Message::Whole(message) => key.verify_ctx(&signature, context, message),
                    Message::Hashed(digest) => {
                        key.verify_prehashed(&signature, Some(context), Digest(digest))
                    }
                };
                verified.is_ok() && is_canonical_ed448(signature.r_bytes())
            }),
        }
    }
}

fn is_sound_ed25519(point: &[u8; 32]) -> bool {
    let (halves, _) = point.as_chunks();
    let y = [u128::from_le_bytes(halves[0]), u128::from_le_bytes(halves[1]) & (u128::MAX >> 1)];
    // Only some of AWS-LC's back ends refuse a y of 2^255 - 19 or more.
    let reduced = y[1] < u128::MAX >> 1 || y[0] < u128::MAX - 18;
    // SAFETY: the function reads 32 bytes.
    reduced && !SMALL_ORDER.contains(&y) && unsafe { ed25519_decodes(point) } == 1
}

/// The crate ignores spare bits and reduces y, where RFC 8032 says that decoding fails.
fn is_canonical_ed448(encoded: &[u8; ed448::PUBLIC_KEY_LENGTH]) -> bool {
    let point = ed448::CompressedEdwardsY(*encoded).decompress_unchecked().into_option();
    point.is_some_and(|point| point.compress().as_bytes() == encoded)
}

fn verify_ed25519(point: &[u8; 32], message: Message, context: &[u8], signed: &[u8; 64]) -> bool {
    let (signed, point) = (signed.as_ptr(), point.as_ptr());
    let (context, context_len) = (context.as_ptr(), context.len());
    // SAFETY: the signature, point and digest have their fixed sizes; the rest bring a length.
    let status = unsafe {
        match message {
            Message::Whole(text) if context_len == 0 => {
                sys::ED25519_verify(text.as_ptr(), text.len(), signed, point)
            }
            Message::Whole(text) => {
                let (text, len) = (text.as_ptr(), text.len());
                sys::ED25519ctx_verify(text, len, signed, point, context, context_len)
            }
            Message::Hashed(digest) => {
                sys::ED25519ph_verify_digest(digest.as_ptr(), signed, point, context, context_len)
            }
        }
    };
    status == 1
}

/// A finished hash, in the form in which the Ed448 crate takes one.
struct Digest<'a>(&'a [u8; 64]);

impl ed448::PreHash for Digest<'_> {
    fn fill_bytes(&mut self, out: &mut [u8]) {
        out.copy_from_slice(self.0);
    }
}
