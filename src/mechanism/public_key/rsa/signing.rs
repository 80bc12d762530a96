//! RSA signatures: raw, PKCS #1 v1.5 and PSS.

use cryptoki_sys::*;

use super::variant::Rsa;
use crate::codec::{Reader, Writer};
use crate::crypto;
use crate::crypto::der::trim_zeros;
use crate::crypto::hash::Hash;
use crate::crypto::public_key::rsa::{Block, Pss};
use crate::error::{Blame, Result};
use crate::mechanism::params::{Params, public_key as given, wrong_params};
use crate::mechanism::signature::{Buffered, Hashed, Scheme};
use crate::mechanism::{Operation, hashes};
use crate::object::KeyUse;
use crate::object::key::rsa::{prepared, pss};

pub(crate) struct Signer {
    key: KeyUse,
    signature_len: usize,
    encoding: Encoding,
}

enum Encoding {
    /// The input as it is, up to this many bytes.
    Block(Block, usize),
    DigestInfo(&'static Hash),
    Pss(Pss, given::Pss),
}

impl Signer {
    pub(super) fn start(family: &Rsa, key: &KeyUse, params: &Params) -> Result<Box<dyn Operation>> {
        let signer = Self::new(family, key, || match params.public_key() {
            Some(given::Params::Pss(pss)) => Ok(*pss),
            _ => wrong_params(),
        })?;
        let limit = signer.signature_len;
        Ok(match family.hash {
            Some(hash) => Hashed::start(signer, hash),
            None => Buffered::start(signer, limit),
        })
    }

    pub(super) fn resume(
        family: &Rsa,
        key: &KeyUse,
        state: &mut Reader,
    ) -> Result<Box<dyn Operation>> {
        let signer = Self::new(family, key, || {
            let (hash, mgf) = (state.u32()?.into(), state.u32()?.into());
            Ok(given::Pss { hash, mgf, salt_len: state.u32()?.into() })
        })?;
        let limit = signer.signature_len;
        match family.hash {
            Some(hash) => Hashed::resume(signer, hash, state),
            None => Buffered::resume(signer, limit, state),
        }
    }

    fn new(family: &Rsa, key: &KeyUse, pss: impl FnOnce() -> Result<given::Pss>) -> Result<Self> {
        let rsa = prepared(key)?;
        let encoding = match (family.block, family.hash) {
            (Some(block), None) => Encoding::Block(block, rsa.capacity(block)),
            (Some(_), Some(hash)) => Encoding::DigestInfo(hash),
            (None, message_hash) => pss_encoding(pss()?, message_hash, key)?,
        };
        Ok(Self { key: key.clone(), signature_len: rsa.byte_len(), encoding })
    }
}

fn pss_encoding(given: given::Pss, message_hash: Option<&Hash>, key: &KeyUse) -> Result<Encoding> {
    let (hash, mask_hash) = (hashes::by_digest(given.hash)?, hashes::by_mgf(given.mgf)?);
    ensure!(
        message_hash.is_none_or(|message_hash| message_hash == hash),
        CKR_MECHANISM_PARAM_INVALID,
        "hashAlg is {}, which is not the mechanism's hash",
        hash.name
    );
    let Some(most) = prepared(key)?.salt_capacity(hash) else {
        refuse!(CKR_KEY_SIZE_RANGE, "the key is too small for PSS with {}", hash.name);
    };
    let salt_len = given.salt_len as usize;
    ensure!(
        salt_len <= most,
        CKR_MECHANISM_PARAM_INVALID,
        "sLen is {salt_len}, but this key and hash leave room for {most}"
    );
    let pss = Pss { hash, mask_hash, salt_len };
    pss::binding(key)?.map_or(Ok(()), |bound| check_binding(pss, bound))?;
    Ok(Encoding::Pss(pss, given))
}

fn check_binding(given: Pss, bound: Pss) -> Result<()> {
    for (field, given, bound) in
        [("hashAlg", given.hash, bound.hash), ("mgf", given.mask_hash, bound.mask_hash)]
    {
        ensure!(
            given == bound,
            CKR_MECHANISM_PARAM_INVALID,
            "{field} has {}, but the RSA-PSS key is bound to {}",
            given.name,
            bound.name
        );
    }
    ensure!(
        given.salt_len >= bound.salt_len,
        CKR_MECHANISM_PARAM_INVALID,
        "sLen is {}, but the RSA-PSS key demands {} or more",
        given.salt_len,
        bound.salt_len
    );
    Ok(())
}

impl Scheme for Signer {
    fn signature_len(&self) -> usize {
        self.signature_len
    }

    fn check_input(&self, input: &[u8]) -> Result<()> {
        let len = input.len();
        match self.encoding {
            Encoding::Block(_, most) => {
                ensure!(len <= most, CKR_DATA_LEN_RANGE, "the key signs {most} bytes, not {len}")
            }
            Encoding::DigestInfo(hash) | Encoding::Pss(Pss { hash, .. }, _) => {
                ensure!(
                    len == hash.output_len,
                    CKR_DATA_LEN_RANGE,
                    "{len} bytes are no {} digest",
                    hash.name
                )
            }
        }
        Ok(())
    }

    fn sign(&self, input: &[u8], signature: &mut [u8]) -> Result<()> {
        let rsa = prepared(&self.key)?;
        match self.encoding {
            Encoding::Block(block, _) => signature
                .copy_from_slice(&rsa.sign_block(block, input).blame(CKR_DATA_INVALID, "raw RSA")?),
            Encoding::DigestInfo(hash) => rsa.sign_digest(hash, input, signature)?,
            Encoding::Pss(pss, _) => rsa.sign_pss(pss, input, signature)?,
        }
        Ok(())
    }

    fn verify(&self, input: &[u8], signature: &[u8]) -> Result<bool> {
        let rsa = prepared(&self.key)?;
        Ok(match self.encoding {
            Encoding::Block(block, _) => match (rsa.recover(block, signature), block) {
                (Err(crypto::Error::Invalid(_)), _) => false,
                (message, Block::Raw) => trim_zeros(&message?) == trim_zeros(input),
                (message, Block::Pkcs1) => *message? == input,
            },
            Encoding::DigestInfo(hash) => rsa.verify_digest(hash, input, signature),
            Encoding::Pss(pss, _) => rsa.verify_pss(pss, input, signature)?,
        })
    }

    fn save(&self, state: &mut Writer) {
        if let Encoding::Pss(_, given) = self.encoding {
            [given.hash, given.mgf, given.salt_len].iter().for_each(|it| state.size(*it as usize));
        }
    }
}
