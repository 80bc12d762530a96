//! Running operations, as the session drives them.

use cryptoki_sys::*;

use super::Output;
use super::params::Params;
use crate::codec::Writer;
use crate::error::Result;

/// What a mechanism and a key are being used for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Purpose {
    Encrypt,
    Decrypt,
    Sign,
    Verify,
    SignRecover,
    VerifyRecover,
    Wrap,
    Unwrap,
    Derive,
    Encapsulate,
    Decapsulate,
}

impl Purpose {
    /// The mechanism flag and the key attribute that permit it.
    #[inline]
    pub(crate) fn permissions(self) -> (CK_FLAGS, CK_ATTRIBUTE_TYPE) {
        match self {
            Self::Encrypt => (CKF_ENCRYPT, CKA_ENCRYPT),
            Self::Decrypt => (CKF_DECRYPT, CKA_DECRYPT),
            Self::Sign => (CKF_SIGN, CKA_SIGN),
            Self::Verify => (CKF_VERIFY, CKA_VERIFY),
            Self::SignRecover => (CKF_SIGN_RECOVER, CKA_SIGN_RECOVER),
            Self::VerifyRecover => (CKF_VERIFY_RECOVER, CKA_VERIFY_RECOVER),
            Self::Wrap => (CKF_WRAP, CKA_WRAP),
            Self::Unwrap => (CKF_UNWRAP, CKA_UNWRAP),
            Self::Derive => (CKF_DERIVE, CKA_DERIVE),
            Self::Encapsulate => (CKF_ENCAPSULATE, CKA_ENCAPSULATE),
            Self::Decapsulate => (CKF_DECAPSULATE, CKA_DECAPSULATE),
        }
    }

    /// Whether one call does all of it, with no `Init` before.
    pub(crate) fn is_single_call(self) -> bool {
        use Purpose::*;
        matches!(self, Wrap | Unwrap | Derive | Encapsulate | Decapsulate)
    }

    /// Whether a key pair does this with its public half.
    #[inline]
    pub(crate) fn is_public(self) -> bool {
        use Purpose::*;
        matches!(self, Encrypt | Verify | VerifyRecover | Wrap | Encapsulate)
    }
}

/// A digest, cipher, signature or verification in progress.
///
/// A single-part call is `finish` or `verify` with all the input; the last call of a multi-part
/// operation passes none. Any error but `NoRoom` ends the operation.
pub(crate) trait Operation: Send {
    /// Takes a part of the input to a digest, signature or verification.
    fn absorb(&mut self, _part: &[u8]) -> Result<()> {
        refuse!(CKR_MECHANISM_INVALID, "the mechanism takes its input in a single part")
    }

    /// Encrypts or decrypts a part.
    fn transform(&mut self, _part: &[u8], _output: &mut dyn Output) -> Result<()> {
        refuse!(CKR_MECHANISM_INVALID, "the mechanism takes its input in a single part")
    }

    /// Takes the rest of the input and gives the rest of the output.
    fn finish(&mut self, rest: &[u8], output: &mut dyn Output) -> Result<()>;

    /// Takes the rest of the input and checks the signature.
    fn verify(&mut self, _rest: &[u8], _signature: &[u8]) -> Result<()> {
        refuse!(CKR_MECHANISM_INVALID, "the mechanism does not verify")
    }

    /// Writes the parameters and chaining state that [`Family::resume`](super::Family::resume)
    /// reads, in a form that every platform shares, and without the key.
    fn save(&self, state: &mut Writer) -> Result<()>;
}

/// A cipher that takes new parameters with each message. The session keeps the calls in order.
pub(crate) trait MessageCipher: Send {
    fn whole(
        &mut self,
        params: &Params,
        associated_data: &[u8],
        input: &[u8],
        output: &mut dyn Output,
    ) -> Result<()>;

    /// Starts a multi-part message, and forgets any that was abandoned.
    fn begin(&mut self, params: &Params, associated_data: &[u8]) -> Result<()>;

    fn next(
        &mut self,
        params: &Params,
        part: &[u8],
        last: bool,
        output: &mut dyn Output,
    ) -> Result<()>;
}
