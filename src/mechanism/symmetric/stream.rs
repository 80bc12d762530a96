//! Ciphers whose output keeps step with their input: AES-CTR, OFB and CFB, and ChaCha20.

use cryptoki_sys::*;

use super::aead::Nonce;
use super::{direction, iv, wrong_params};
use crate::codec::{Reader, Writer};
use crate::crypto::symmetric::block::AES_BLOCK_LEN;
use crate::crypto::symmetric::stream::{self, Feedback, Register};
use crate::crypto::symmetric::{Direction, chacha20};
use crate::error::Result;
use crate::mechanism::params::{Params, cipher};
use crate::mechanism::{Family, Operation, Output, Purpose};
use crate::object::KeyUse;
use crate::object::key::secret::aes;

/// A place in a key stream whose counter must not wrap around.
#[derive(Clone, Copy)]
struct Position {
    done: u64,
    end: u64,
}

impl Position {
    /// The counter is the low `bits` of `first`.
    fn start(first: u128, bits: u32, block_len: usize) -> Self {
        let later_blocks = !first & (u128::MAX >> (128 - bits));
        let end = later_blocks.saturating_add(1).saturating_mul(block_len as u128);
        Self { done: 0, end: end.try_into().unwrap_or(u64::MAX) }
    }

    /// Reserves `len` bytes of output and of key stream, and returns where the latter start.
    fn advance<'a>(
        &mut self,
        len: usize,
        output: &'a mut dyn Output,
    ) -> Result<(u64, &'a mut [u8])> {
        let (start, left) = (self.done, self.end.saturating_sub(self.done));
        // The standard names this code for decryption too.
        ensure!(len as u64 <= left, CKR_DATA_LEN_RANGE, "the counter overflows after {left} bytes");
        let output = output.reserve(len)?;
        self.done += len as u64;
        Ok((start, output))
    }

    fn save(self, state: &mut Writer) {
        state.u64(self.done);
        state.u64(self.end);
    }

    fn resume(state: &mut Reader) -> Result<Self> {
        Ok(Self { done: state.u64()?, end: state.u64()? })
    }
}

pub(crate) struct AesCtr;

impl Family for AesCtr {
    fn start(&self, _: Purpose, key: &KeyUse, params: &Params) -> Result<Box<dyn Operation>> {
        let Params::Cipher(cipher::Params::Ctr { counter_bits, block }) = *params else {
            return wrong_params();
        };
        ensure!(
            (1..=128).contains(&counter_bits),
            CKR_MECHANISM_PARAM_INVALID,
            "ulCounterBits is {counter_bits}, not from 1 to 128"
        );
        let first = u128::from_be_bytes(block);
        let position = Position::start(first, counter_bits as u32, AES_BLOCK_LEN);
        Ok(Box::new(Counting { key: key.clone(), first, position }))
    }

    fn resume(&self, _: Purpose, key: &KeyUse, state: &mut Reader) -> Result<Box<dyn Operation>> {
        let first = u128::from_be_bytes(state.array()?);
        Ok(Box::new(Counting { key: key.clone(), first, position: Position::resume(state)? }))
    }
}

struct Counting {
    key: KeyUse,
    first: u128,
    position: Position,
}

impl Operation for Counting {
    fn transform(&mut self, part: &[u8], output: &mut dyn Output) -> Result<()> {
        let (position, output) = self.position.advance(part.len(), output)?;
        stream::ctr(aes(&self.key)?, self.first, position, part, output);
        Ok(())
    }

    fn finish(&mut self, rest: &[u8], output: &mut dyn Output) -> Result<()> {
        self.transform(rest, output)
    }

    fn save(&self, state: &mut Writer) -> Result<()> {
        state.raw(&self.first.to_be_bytes());
        self.position.save(state);
        Ok(())
    }
}

pub(crate) struct AesFeedback(pub(crate) Feedback);

impl AesFeedback {
    fn operation(&self, purpose: Purpose, key: &KeyUse, register: Register) -> Box<dyn Operation> {
        Box::new(FeedingBack { key: key.clone(), mode: (self.0, direction(purpose)), register })
    }
}

impl Family for AesFeedback {
    fn start(&self, purpose: Purpose, key: &KeyUse, params: &Params) -> Result<Box<dyn Operation>> {
        Ok(self.operation(purpose, key, Register::new(iv(params, AES_BLOCK_LEN)?)))
    }

    fn resume(
        &self,
        purpose: Purpose,
        key: &KeyUse,
        state: &mut Reader,
    ) -> Result<Box<dyn Operation>> {
        Ok(self.operation(purpose, key, Register::resume(state)?))
    }
}

struct FeedingBack {
    key: KeyUse,
    mode: (Feedback, Direction),
    register: Register,
}

impl Operation for FeedingBack {
    fn transform(&mut self, part: &[u8], output: &mut dyn Output) -> Result<()> {
        self.register.apply(aes(&self.key)?, self.mode, part, output.reserve(part.len())?);
        Ok(())
    }

    fn finish(&mut self, rest: &[u8], output: &mut dyn Output) -> Result<()> {
        self.transform(rest, output)
    }

    fn save(&self, state: &mut Writer) -> Result<()> {
        self.register.save(state);
        Ok(())
    }
}

pub(crate) struct ChaCha20;

impl Family for ChaCha20 {
    fn start(&self, _: Purpose, key: &KeyUse, params: &Params) -> Result<Box<dyn Operation>> {
        let Params::Cipher(cipher::Params::ChaCha20 { counter, nonce }) = *params else {
            return wrong_params();
        };
        ensure!(
            matches!((nonce.len(), counter.len()), (12, 4) | (8 | 24, 4 | 8)),
            CKR_MECHANISM_PARAM_INVALID,
            "ChaCha20 has no variant with a nonce of {} bytes and a counter of {}",
            nonce.len(),
            counter.len()
        );
        // The counter's bytes are words of the cipher's state, which are little-endian.
        let first = counter.iter().rfold(0, |value, byte| value << 8 | u64::from(*byte));
        let position = Position::start(first.into(), 8 * counter.len() as u32, chacha20::BLOCK_LEN);
        Ok(ChaChaStream::new(key, Nonce::new(nonce.iter().copied()), first, position)?)
    }

    fn resume(&self, _: Purpose, key: &KeyUse, state: &mut Reader) -> Result<Box<dyn Operation>> {
        Ok(ChaChaStream::new(key, Nonce::resume(state)?, state.u64()?, Position::resume(state)?)?)
    }
}

struct ChaChaStream {
    cipher: chacha20::ChaCha20,
    nonce: Nonce,
    first: u64,
    position: Position,
}

impl ChaChaStream {
    fn new(key: &KeyUse, nonce: Nonce, first: u64, position: Position) -> Result<Box<Self>> {
        let cipher = chacha20::ChaCha20::new(key.value()?, &nonce)?;
        Ok(Box::new(Self { cipher, nonce, first, position }))
    }
}

impl Operation for ChaChaStream {
    fn transform(&mut self, part: &[u8], output: &mut dyn Output) -> Result<()> {
        let (position, output) = self.position.advance(part.len(), output)?;
        output.copy_from_slice(part);
        self.cipher.apply(self.first, position, output);
        Ok(())
    }

    fn finish(&mut self, rest: &[u8], output: &mut dyn Output) -> Result<()> {
        self.transform(rest, output)
    }

    fn save(&self, state: &mut Writer) -> Result<()> {
        state.bytes(&self.nonce);
        state.u64(self.first);
        self.position.save(state);
        Ok(())
    }
}
