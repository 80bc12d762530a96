//! Message authentication codes: HMAC, CMAC, CBC-MAC, GMAC and Poly1305.

use cryptoki_sys::*;

use super::aead::{Algorithm, Nonce};
use crate::codec::{Reader, Writer};
use crate::crypto::aws_lc::equal_in_constant_time;
use crate::crypto::hash::{Digest, Hash, Hasher};
use crate::crypto::hmac::HmacKey;
use crate::crypto::symmetric::cbc_mac::CbcChain;
use crate::crypto::symmetric::gmac::{self, GmacKey};
use crate::crypto::symmetric::poly1305;
use crate::error::Result;
use crate::mechanism::buffer::Buffer;
use crate::mechanism::params::Params;
use crate::mechanism::{Family, Operation, Output, Purpose};
use crate::object::KeyUse;
use crate::object::key::secret::block_cipher;

/// The running state of one kind of MAC.
trait Mac: Send + 'static {
    fn update(&mut self, key: &KeyUse, part: &[u8]) -> Result<()>;

    /// The MAC at its full length.
    fn finish(&mut self, key: &KeyUse, rest: &[u8]) -> Result<Digest>;

    /// Fills `mac` with its first bytes.
    fn finish_into(&mut self, key: &KeyUse, rest: &[u8], mac: &mut [u8]) -> Result<()> {
        self.finish(key, rest).map(|full| mac.copy_from_slice(&full[..mac.len()]))
    }

    fn save(&self, state: &mut Writer);
}

struct Authenticating<M> {
    key: KeyUse,
    len: usize,
    mac: M,
}

#[inline]
fn operation(key: &KeyUse, len: usize, mac: impl Mac) -> Result<Box<dyn Operation>> {
    Ok(Box::new(Authenticating { key: key.clone(), len, mac }))
}

impl<M: Mac> Operation for Authenticating<M> {
    fn absorb(&mut self, part: &[u8]) -> Result<()> {
        self.mac.update(&self.key, part)
    }

    fn finish(&mut self, rest: &[u8], output: &mut dyn Output) -> Result<()> {
        self.mac.finish_into(&self.key, rest, output.reserve(self.len)?)
    }

    fn verify(&mut self, rest: &[u8], signature: &[u8]) -> Result<()> {
        let (given, len) = (signature.len(), self.len);
        ensure!(given == len, CKR_SIGNATURE_LEN_RANGE, "the MAC has {given} bytes, not {len}");
        let expected = self.mac.finish(&self.key, rest)?;
        ensure!(
            equal_in_constant_time(&expected[..len], signature),
            CKR_SIGNATURE_INVALID,
            "the MAC does not match the data"
        );
        Ok(())
    }

    fn save(&self, state: &mut Writer) -> Result<()> {
        state.size(self.len);
        self.mac.save(state);
        Ok(())
    }
}

/// The length that a general-length mechanism is asked for, or else the usual one.
#[inline]
fn requested_len(params: &Params, usual: usize, full: usize) -> Result<usize> {
    match params {
        Params::Ulong(len) => checked_len(*len as usize, full),
        _ => Ok(usual),
    }
}

fn checked_len(len: usize, full: usize) -> Result<usize> {
    ensure!(
        (1..=full).contains(&len),
        CKR_MECHANISM_PARAM_INVALID,
        "the MAC can have 1 to {full} bytes, not {len}"
    );
    Ok(len)
}

pub(crate) struct Hmac(pub(crate) &'static Hash);

impl Family for Hmac {
    fn is_reusable(&self) -> bool {
        true
    }

    fn start(&self, _: Purpose, key: &KeyUse, params: &Params) -> Result<Box<dyn Operation>> {
        let len = requested_len(params, self.0.output_len, self.0.output_len)?;
        operation(key, len, HmacState { hash: self.0, running: None })
    }

    fn resume(&self, _: Purpose, key: &KeyUse, state: &mut Reader) -> Result<Box<dyn Operation>> {
        let len = checked_len(state.size()?, self.0.output_len)?;
        let running = state.bool()?.then(|| Hasher::resume(self.0, state)).transpose()?;
        operation(key, len, HmacState { hash: self.0, running: running.map(Box::new) })
    }
}

struct HmacState {
    hash: &'static Hash,
    /// A single-part MAC never needs one.
    running: Option<Box<Hasher>>,
}

impl HmacState {
    #[inline]
    fn prepared<'a>(&self, key: &'a KeyUse) -> Result<&'a HmacKey> {
        key.prepared(self.hash.algorithm as u32, || Ok(HmacKey::new(self.hash, key.value()?)))
    }
}

impl Mac for HmacState {
    fn update(&mut self, key: &KeyUse, part: &[u8]) -> Result<()> {
        let key = self.prepared(key)?;
        self.running.get_or_insert_with(|| Box::new(key.start())).update(part);
        Ok(())
    }

    #[inline]
    fn finish(&mut self, key: &KeyUse, rest: &[u8]) -> Result<Digest> {
        let key = self.prepared(key)?;
        Ok(match &self.running {
            Some(hasher) => key.finish(hasher, rest),
            None => key.mac(rest),
        })
    }

    #[inline]
    fn finish_into(&mut self, key: &KeyUse, rest: &[u8], mac: &mut [u8]) -> Result<()> {
        if mac.len() == self.hash.output_len {
            self.prepared(key)?.finish_into(self.running.as_deref(), rest, mac);
        } else {
            mac.copy_from_slice(&self.finish(key, rest)?[..mac.len()]);
        }
        Ok(())
    }

    fn save(&self, state: &mut Writer) {
        state.bool(self.running.is_some());
        self.running.iter().for_each(|hasher| hasher.save(state));
    }
}

#[derive(Clone, Copy)]
pub(crate) enum BlockMac {
    Cbc,
    Cmac,
}

impl Family for BlockMac {
    fn start(&self, _: Purpose, key: &KeyUse, params: &Params) -> Result<Box<dyn Operation>> {
        let full = block_cipher(key)?.block_len();
        let usual = match self {
            Self::Cbc => full / 2,
            Self::Cmac => full,
        };
        let mac = BlockMacState { kind: *self, chain: CbcChain::default() };
        operation(key, requested_len(params, usual, full)?, mac)
    }

    fn resume(&self, _: Purpose, key: &KeyUse, state: &mut Reader) -> Result<Box<dyn Operation>> {
        let cipher = block_cipher(key)?;
        let len = checked_len(state.size()?, cipher.block_len())?;
        operation(key, len, BlockMacState { kind: *self, chain: CbcChain::resume(cipher, state)? })
    }
}

struct BlockMacState {
    kind: BlockMac,
    chain: CbcChain,
}

impl Mac for BlockMacState {
    fn update(&mut self, key: &KeyUse, part: &[u8]) -> Result<()> {
        self.chain.update(block_cipher(key)?, part);
        Ok(())
    }

    fn finish(&mut self, key: &KeyUse, rest: &[u8]) -> Result<Digest> {
        let cipher = block_cipher(key)?;
        self.chain.update(cipher, rest);
        Ok(match self.kind {
            BlockMac::Cbc => self.chain.cbc_mac(cipher),
            BlockMac::Cmac => self.chain.cmac(cipher),
        })
    }

    fn save(&self, state: &mut Writer) {
        self.chain.save(state);
    }
}

pub(crate) struct Gmac;

impl Family for Gmac {
    fn start(&self, _: Purpose, key: &KeyUse, params: &Params) -> Result<Box<dyn Operation>> {
        let params = params.aead()?;
        Algorithm::Gcm.check(params.nonce.len(), params.tag_len)?;
        ensure!(
            params.associated_data.is_empty(),
            CKR_MECHANISM_PARAM_INVALID,
            "GMAC takes its data as input, not in pAAD"
        );
        let mac = GmacState { nonce: Nonce::copy_of(&params.nonce), hash: gmac::Gmac::default() };
        operation(key, params.tag_len, mac)
    }

    fn resume(&self, _: Purpose, key: &KeyUse, state: &mut Reader) -> Result<Box<dyn Operation>> {
        let (len, nonce) = (state.size()?, Nonce::resume(state)?);
        Algorithm::Gcm.check(nonce.len(), len)?;
        operation(key, len, GmacState { nonce, hash: gmac::Gmac::resume(state)? })
    }
}

struct GmacState {
    nonce: Nonce,
    hash: gmac::Gmac,
}

fn gmac_key(key: &KeyUse) -> Result<&GmacKey> {
    key.prepared(0, || Ok(GmacKey::new(key.value()?)?))
}

impl Mac for GmacState {
    fn update(&mut self, key: &KeyUse, part: &[u8]) -> Result<()> {
        self.hash.update(gmac_key(key)?, part);
        Ok(())
    }

    fn finish(&mut self, key: &KeyUse, rest: &[u8]) -> Result<Digest> {
        self.update(key, rest)?;
        Ok(std::mem::take(&mut self.hash).finish(gmac_key(key)?, &self.nonce)?)
    }

    fn save(&self, state: &mut Writer) {
        state.bytes(&self.nonce);
        self.hash.save(state);
    }
}

pub(crate) struct Poly1305;

impl Family for Poly1305 {
    fn start(&self, _: Purpose, key: &KeyUse, _: &Params) -> Result<Box<dyn Operation>> {
        operation(key, poly1305::TAG_LEN, Poly1305State(Buffer::default()))
    }

    fn resume(&self, _: Purpose, key: &KeyUse, state: &mut Reader) -> Result<Box<dyn Operation>> {
        let len = checked_len(state.size()?, poly1305::TAG_LEN)?;
        operation(key, len, Poly1305State(Buffer::resume(state)?))
    }
}

/// Holds the input, since AWS-LC's state cannot be saved: it is opaque, and contains the key.
struct Poly1305State(Buffer);

impl Mac for Poly1305State {
    fn update(&mut self, _: &KeyUse, part: &[u8]) -> Result<()> {
        self.0.push(part)
    }

    fn finish(&mut self, key: &KeyUse, rest: &[u8]) -> Result<Digest> {
        let mut mac = poly1305::Poly1305::new(key.value()?)?;
        mac.update(&self.0);
        mac.update(rest);
        Ok(mac.finish())
    }

    fn save(&self, state: &mut Writer) {
        state.bytes(&self.0);
    }
}
