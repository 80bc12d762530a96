//! The AES key wrap mechanisms, which take their input in a single part.

use cryptoki_sys::*;

use super::{direction, len_range, parameter_bytes, pkcs7};
use crate::codec::{Reader, Writer};
use crate::crypto::Secret;
use crate::crypto::symmetric::Direction;
use crate::crypto::symmetric::key_wrap::{self, SEMIBLOCK_LEN};
use crate::error::{Blame, Error, Fault, Result};
use crate::mechanism::params::Params;
use crate::mechanism::{Family, Operation, Output, Padding, Purpose};
use crate::object::KeyUse;
use crate::object::key::secret::aes;
use crate::{heap, limits};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum KeyWrap {
    Plain,
    /// The padding of PKCS #7, then the plain wrap.
    Pkcs7,
    Kwp,
}

impl KeyWrap {
    fn operation(self, purpose: Purpose, key: &KeyUse, iv: &[u8]) -> Result<Box<dyn Operation>> {
        let len = if self == Self::Kwp { SEMIBLOCK_LEN / 2 } else { SEMIBLOCK_LEN };
        ensure!(
            iv.is_empty() || iv.len() == len,
            CKR_MECHANISM_PARAM_INVALID,
            "the IV has {} bytes, not {len} or none",
            iv.len()
        );
        Ok(Box::new(Wrapping { key: key.clone(), kind: self, purpose, iv: iv.to_vec() }))
    }

    /// Only KWP can wrap a single semiblock.
    fn least_padded_len(self) -> usize {
        if self == Self::Kwp { SEMIBLOCK_LEN } else { 2 * SEMIBLOCK_LEN }
    }
}

impl Family for KeyWrap {
    fn start(&self, purpose: Purpose, key: &KeyUse, params: &Params) -> Result<Box<dyn Operation>> {
        self.operation(purpose, key, parameter_bytes(params))
    }

    fn resume(
        &self,
        purpose: Purpose,
        key: &KeyUse,
        state: &mut Reader,
    ) -> Result<Box<dyn Operation>> {
        self.operation(purpose, key, state.bytes()?)
    }

    fn unwrap_padding(&self) -> Padding {
        if *self == Self::Plain { Padding::Trailing(SEMIBLOCK_LEN) } else { Padding::Zeros }
    }
}

struct Wrapping {
    key: KeyUse,
    kind: KeyWrap,
    purpose: Purpose,
    /// Empty for the default.
    iv: Vec<u8>,
}

impl Wrapping {
    fn iv<const N: usize>(&self) -> Option<[u8; N]> {
        self.iv.as_slice().try_into().ok()
    }

    fn check_padded_len(&self, padded_len: usize, input: &[u8]) -> Result<()> {
        ensure!(
            padded_len.is_multiple_of(SEMIBLOCK_LEN)
                && (self.kind.least_padded_len()..=limits::BUFFERED_BYTES).contains(&padded_len),
            len_range(direction(self.purpose)),
            "this key wrap cannot take {} bytes",
            input.len()
        );
        Ok(())
    }

    fn wrap(&self, plain: &[u8], output: &mut dyn Output) -> Result<()> {
        let padded_len = match self.kind {
            KeyWrap::Plain if self.purpose == Purpose::Encrypt => plain.len(),
            KeyWrap::Plain | KeyWrap::Kwp => plain.len().next_multiple_of(SEMIBLOCK_LEN),
            KeyWrap::Pkcs7 => pkcs7::padded_len(plain.len(), SEMIBLOCK_LEN),
        };
        self.check_padded_len(padded_len, plain)?;
        let output = output.reserve(padded_len + SEMIBLOCK_LEN)?;
        let wrapped = if self.kind == KeyWrap::Kwp {
            key_wrap::wrap_padded(aes(&self.key)?, self.iv(), plain)?
        } else {
            let mut padded = Secret::new(heap::zeros(padded_len)?);
            padded[..plain.len()].copy_from_slice(plain);
            if self.kind == KeyWrap::Pkcs7 {
                pkcs7::pad(&mut padded, plain.len());
            }
            key_wrap::wrap(aes(&self.key)?, self.iv(), &padded)?
        };
        output.copy_from_slice(&wrapped);
        Ok(())
    }

    fn unwrap(&self, wrapped: &[u8], output: &mut dyn Output) -> Result<()> {
        let padded_len = wrapped.len().saturating_sub(SEMIBLOCK_LEN);
        self.check_padded_len(padded_len, wrapped)?;
        output.estimate(padded_len)?;
        let plain = match self.kind {
            KeyWrap::Kwp => key_wrap::unwrap_padded(aes(&self.key)?, self.iv(), wrapped),
            _ => key_wrap::unwrap(aes(&self.key)?, self.iv(), wrapped),
        };
        let plain = plain.blame(CKR_ENCRYPTED_DATA_INVALID, "the wrapped data")?;
        let padding_len = match self.kind {
            KeyWrap::Pkcs7 => pkcs7::padding_len(&plain[padded_len - SEMIBLOCK_LEN..])?,
            _ => 0,
        };
        output.write(&plain[..plain.len() - padding_len])
    }

    /// Two formats go by the name `CKM_AES_KEY_WRAP_PAD`, so a refusal says if it met the other.
    fn explain(&self, error: Error, wrapped: &[u8]) -> Error {
        let is_kwp = |key| key_wrap::unwrap_padded(key, None, wrapped).is_ok();
        match *error.fault() {
            Fault::Refused { code, .. }
                if self.kind == KeyWrap::Pkcs7
                    && wrapped.len() <= limits::WRAPPED_KEY_BYTES
                    && aes(&self.key).is_ok_and(is_kwp) =>
            {
                refusal!(
                    code,
                    "the data is padded as in RFC 5649, as SoftHSM does it: use \
                     CKM_AES_KEY_WRAP_KWP, or CKM_AES_KEY_WRAP_PAD with the setting \
                     key_wrap_pad_is_kwp"
                )
            }
            _ => error,
        }
    }
}

impl Operation for Wrapping {
    fn finish(&mut self, input: &[u8], output: &mut dyn Output) -> Result<()> {
        match direction(self.purpose) {
            Direction::Encrypt => self.wrap(input, output),
            Direction::Decrypt => self.unwrap(input, output).map_err(|it| self.explain(it, input)),
        }
    }

    fn save(&self, state: &mut Writer) -> Result<()> {
        state.bytes(&self.iv);
        Ok(())
    }
}
