//! Ed25519, Ed25519ctx and Ed25519ph (RFC 8032).

use aws_lc_sys as sys;
use zeroize::Zeroizing;

/// What is signed. With a context, Ed25519 becomes Ed25519ctx.
#[derive(Clone, Copy)]
pub(crate) enum Message<'a> {
    Whole(&'a [u8]),
    /// SHA-512 for Ed25519ph, SHAKE256 for Ed448ph.
    Hashed(&'a [u8; 64]),
}

/// The seed, then the point. Boxed, so that a move leaves no copy.
pub(crate) struct KeyPair(Box<Zeroizing<[u8; 64]>>);

impl KeyPair {
    pub(crate) fn from_seed(seed: &[u8; 32]) -> Self {
        let (mut point, mut pair) = ([0; 32], Box::new(Zeroizing::new([0; 64])));
        // SAFETY: the buffers have the 32, 64 and 32 bytes that the function uses.
        unsafe {
            sys::ED25519_keypair_from_seed(point.as_mut_ptr(), pair.as_mut_ptr(), seed.as_ptr())
        };
        Self(pair)
    }

    pub(crate) fn point(&self) -> &[u8] {
        &self.0[32..]
    }

    pub(crate) fn sign(&self, message: Message, context: &[u8], signature: &mut [u8]) -> bool {
        assert_eq!(signature.len(), 64);
        let (out, pair) = (signature.as_mut_ptr(), self.0.as_ptr());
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
}

pub(crate) fn verify(
    point: &[u8; 32],
    message: Message,
    context: &[u8],
    signed: &[u8; 64],
) -> bool {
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
