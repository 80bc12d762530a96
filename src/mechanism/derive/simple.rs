//! Derivations in one step: by a digest, by SHAKE, by encryption, or by rearranging a key's bytes.

use cryptoki_sys::*;

use super::inputs::{required_len, secret_value};
use crate::crypto::Secret;
use crate::crypto::hash::{Hash, Hasher};
use crate::crypto::shake::{Shake128, Shake256};
use crate::crypto::symmetric::Direction;
use crate::error::Result;
use crate::mechanism::params::derive::Params::{Data, IvAndData};
use crate::mechanism::params::{Params, wrong_params};
use crate::mechanism::{Derivation, Derived, Family, Inheritance};
use crate::object::key::secret::{self, Source};

pub(crate) struct Digested(pub(crate) &'static Hash);

impl Family for Digested {
    fn derive<'a>(&self, call: Derivation<'a, '_>) -> Result<Derived<'a>> {
        let digest = Hasher::new(self.0).finish(secret_value(call.base)?);
        Ok(secret::material(call.template, &digest, Source::Derived)?.into())
    }

    fn inheritance(&self, _: &Params) -> Inheritance {
        Inheritance::Hashed
    }
}

pub(crate) enum Expanded {
    Shake128,
    Shake256,
}

impl Family for Expanded {
    fn derive<'a>(&self, call: Derivation<'a, '_>) -> Result<Derived<'a>> {
        let base = secret_value(call.base)?;
        let mut output = Secret::new(vec![0; required_len(call.template)?]);
        match self {
            Self::Shake128 => Shake128::default().finish_into(base, &mut output),
            Self::Shake256 => Shake256::default().finish_into(base, &mut output),
        }
        Ok(secret::material(call.template, &output, Source::Derived)?.into())
    }

    fn inheritance(&self, _: &Params) -> Inheritance {
        Inheritance::Hashed
    }
}

pub(crate) struct Encrypted;

impl Family for Encrypted {
    fn derive<'a>(&self, call: Derivation<'a, '_>) -> Result<Derived<'a>> {
        let (iv, data) = match *call.params {
            Params::Derive(Data(data)) => (None, data),
            Params::Derive(IvAndData(iv, data)) => (Some(iv), data),
            _ => return wrong_params(),
        };
        let (cipher, len) = (secret::block_cipher(call.base)?, data.len());
        ensure!(
            len > 0 && len.is_multiple_of(cipher.block_len()),
            CKR_MECHANISM_PARAM_INVALID,
            "the data has {len} bytes, which is not one or more whole blocks"
        );
        let wanted = secret::requested_len(call.template)?.unwrap_or(len);
        ensure!(wanted <= len, CKR_DATA_LEN_RANGE, "{len} bytes of data make no key of {wanted}");
        let mut encrypted = Secret::new(data.to_vec());
        match iv {
            None => cipher.ecb(Direction::Encrypt, &mut encrypted),
            Some(iv) => {
                let mut chain = zeroize::Zeroizing::new(iv);
                cipher.cbc(Direction::Encrypt, &mut chain, data, &mut encrypted);
            }
        }
        Ok(secret::material(call.template, &encrypted, Source::Derived)?.into())
    }
}

pub(crate) enum Rearranged {
    BaseAndKey,
    BaseAndData,
    DataAndBase,
    Xor,
    Extract,
}

impl Family for Rearranged {
    fn derive<'a>(&self, call: Derivation<'a, '_>) -> Result<Derived<'a>> {
        let base = secret_value(call.base)?;
        let bytes = Secret::new(match (self, call.params) {
            (Self::BaseAndKey, &Params::Ulong(handle)) => {
                [base, secret_value(&(call.other_key)(handle)?)?].concat()
            }
            (Self::BaseAndData, &Params::Derive(Data(data))) => [base, data].concat(),
            (Self::DataAndBase, &Params::Derive(Data(data))) => [data, base].concat(),
            (Self::Xor, &Params::Derive(Data(data))) => {
                ensure!(!data.is_empty(), CKR_MECHANISM_PARAM_INVALID, "the data is empty");
                base.iter().zip(data).map(|(key, data)| key ^ data).collect()
            }
            (Self::Extract, &Params::Ulong(first_bit)) => {
                required_len(call.template)?;
                rotate(base, first_bit as usize)?
            }
            _ => return wrong_params(),
        });
        Ok(secret::material(call.template, &bytes, Source::Derived)?.into())
    }

    fn inheritance(&self, _: &Params) -> Inheritance {
        Inheritance::Revealing
    }
}

/// The key's bits from `first_bit` on, wrapping around its end.
fn rotate(key: &[u8], first_bit: usize) -> Result<Vec<u8>> {
    let (start, shift, len) = (first_bit / 8, first_bit % 8, key.len());
    ensure!(start < len, CKR_MECHANISM_PARAM_INVALID, "the base key has no bit {first_bit}");
    let pair = |at: usize| u16::from_be_bytes([key[at % len], key[(at + 1) % len]]);
    Ok((start..start + len).map(|at| (pair(at) << shift).to_be_bytes()[0]).collect())
}
