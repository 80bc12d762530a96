//! The cipher modes that work block by block: ECB, CBC, padded CBC, CTS and XTS.

use cryptoki_sys::*;
use zeroize::Zeroizing;

use super::{direction, iv, len_range, pkcs7};
use crate::codec::{Malformed, Reader, Writer};
use crate::crypto::symmetric::Direction;
use crate::crypto::symmetric::block::{AES_BLOCK_LEN, Block};
use crate::crypto::symmetric::stealing::{Xts, finish_cbc_cs1};
use crate::crypto::wipe;
use crate::error::Result;
use crate::mechanism::params::Params;
use crate::mechanism::{Family, Operation, Output, Padding, Purpose};
use crate::object::KeyUse;
use crate::object::key::secret::{aes, block_cipher};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Mode {
    Ecb,
    Cbc,
    CbcPad,
    Cts,
    Xts,
}

impl Family for Mode {
    fn start(&self, purpose: Purpose, key: &KeyUse, params: &Params) -> Result<Box<dyn Operation>> {
        let mut cipher = Blockwise::new(*self, purpose, key)?;
        cipher.chain = match self {
            Self::Ecb => Block::default(),
            Self::Xts => xts(key)?.first_mask(iv(params, AES_BLOCK_LEN)?),
            _ => iv(params, cipher.block_len)?,
        };
        Ok(cipher)
    }

    fn resume(
        &self,
        purpose: Purpose,
        key: &KeyUse,
        state: &mut Reader,
    ) -> Result<Box<dyn Operation>> {
        let mut cipher = Blockwise::new(*self, purpose, key)?;
        cipher.chain = state.array()?;
        let held = state.bytes()?;
        if cipher.ready_len(held.len()) > 0 {
            return Err(Malformed("a cipher holds too much input").into());
        }
        cipher.hold(held);
        Ok(cipher)
    }

    fn unwrap_padding(&self) -> Padding {
        match self {
            Self::Ecb | Self::Cbc => Padding::Trailing(AES_BLOCK_LEN),
            _ => Padding::None,
        }
    }
}

fn xts(key: &KeyUse) -> Result<&Xts> {
    key.prepared(0, || Ok(Xts::new(key.value()?)?))
}

struct Blockwise {
    key: KeyUse,
    mode: Mode,
    direction: Direction,
    /// Wrapping without padding fills the last block with zeros.
    wrapping: bool,
    block_len: usize,
    /// The next IV, or XTS's next mask.
    chain: Block,
    /// Input that cannot be transformed until more follows, or none does.
    held: [u8; 2 * AES_BLOCK_LEN],
    held_len: usize,
}

impl Blockwise {
    fn new(mode: Mode, purpose: Purpose, key: &KeyUse) -> Result<Box<Self>> {
        let block_len = match mode {
            Mode::Xts => AES_BLOCK_LEN,
            _ => block_cipher(key)?.block_len(),
        };
        Ok(Box::new(Self {
            key: key.clone(),
            mode,
            direction: direction(purpose),
            wrapping: purpose == Purpose::Wrap,
            block_len,
            chain: Block::default(),
            held: [0; _],
            held_len: 0,
        }))
    }

    /// How many of `total` waiting bytes can be transformed before the end is known.
    fn ready_len(&self, total: usize) -> usize {
        let kept_back = match (self.mode, self.direction) {
            (Mode::CbcPad, Direction::Decrypt) => 1,
            (Mode::Cts | Mode::Xts, _) => self.block_len,
            _ => 0,
        };
        total.saturating_sub(kept_back) & !(self.block_len - 1)
    }

    fn hold(&mut self, bytes: &[u8]) {
        self.held[self.held_len..][..bytes.len()].copy_from_slice(bytes);
        self.held_len += bytes.len();
    }

    /// Fills `output`, which is whole blocks, from the held input and `part`, and holds the rest.
    fn advance(&mut self, mut part: &[u8], mut output: &mut [u8]) -> Result<()> {
        while self.held_len > 0 && !output.is_empty() {
            let missing = self.block_len.saturating_sub(self.held_len);
            self.hold(part.split_off(..missing).expect("the input fills the output"));
            let mut first = self.held;
            let place = output.split_off_mut(..self.block_len).expect("it is whole blocks");
            self.blocks(&first[..self.block_len], place)?;
            wipe(&mut first);
            self.held.copy_within(self.block_len.., 0);
            self.held_len -= self.block_len;
        }
        let (blocks, rest) = part.split_at(output.len());
        self.blocks(blocks, output)?;
        self.hold(rest);
        Ok(())
    }

    fn blocks(&mut self, input: &[u8], output: &mut [u8]) -> Result<()> {
        match self.mode {
            Mode::Ecb => {
                output.copy_from_slice(input);
                block_cipher(&self.key)?.ecb(self.direction, output);
            }
            Mode::Xts => {
                output.copy_from_slice(input);
                xts(&self.key)?.blocks(self.direction, &mut self.chain, output);
            }
            _ => block_cipher(&self.key)?.cbc(self.direction, &mut self.chain, input, output),
        }
        Ok(())
    }

    /// Reserves `len` bytes and transforms all that is ready. Returns the place for the rest.
    fn advance_to_tail<'a>(
        &mut self,
        rest: &[u8],
        len: usize,
        output: &'a mut dyn Output,
    ) -> Result<&'a mut [u8]> {
        let ready = self.ready_len(self.held_len + rest.len());
        let (body, tail) = output.reserve(len)?.split_at_mut(ready);
        self.advance(rest, body)?;
        Ok(tail)
    }

    fn finish_filling(&mut self, rest: &[u8], len: usize, output: &mut dyn Output) -> Result<()> {
        let tail = self.advance_to_tail(rest, len, output)?;
        let mut last = Zeroizing::new(Block::default());
        let last = &mut last[..tail.len()];
        last[..self.held_len].copy_from_slice(&self.held[..self.held_len]);
        if self.mode == Mode::CbcPad {
            pkcs7::pad(last, self.held_len);
        }
        self.blocks(last, tail)
    }

    /// The last block is decrypted first, since its padding gives the length of the output.
    fn finish_unpadding(&mut self, rest: &[u8], output: &mut dyn Output) -> Result<()> {
        let (total, block_len) = (self.held_len + rest.len(), self.block_len);
        output.estimate(total)?;
        let (mut previous, mut last) = (Block::default(), Block::default());
        let input = self.chain[..block_len].iter().chain(&self.held[..self.held_len]).chain(rest);
        let places = previous[..block_len].iter_mut().chain(&mut last[..block_len]);
        places.rev().zip(input.rev()).for_each(|(place, byte)| *place = *byte);

        let mut plain = Zeroizing::new(Block::default());
        let plain = &mut plain[..block_len];
        block_cipher(&self.key)?.cbc(self.direction, &mut previous, &last[..block_len], plain);
        let tail = self.advance_to_tail(rest, total - pkcs7::padding_len(plain)?, output)?;
        tail.copy_from_slice(&plain[..tail.len()]);
        Ok(())
    }

    fn finish_stealing(&mut self, rest: &[u8], output: &mut dyn Output) -> Result<()> {
        let total = self.held_len + rest.len();
        ensure!(
            total >= AES_BLOCK_LEN,
            len_range(self.direction),
            "the mode needs at least {AES_BLOCK_LEN} bytes, not {total}"
        );
        let tail = self.advance_to_tail(rest, total, output)?;
        let held = &mut self.held[..self.held_len];
        match self.mode {
            Mode::Xts => xts(&self.key)?.finish(self.direction, &self.chain, held),
            _ => finish_cbc_cs1(aes(&self.key)?, self.direction, &self.chain, held),
        }
        tail.copy_from_slice(held);
        Ok(())
    }

    fn ensure_whole_blocks(&self, total: usize) -> Result<()> {
        ensure!(
            total.is_multiple_of(self.block_len),
            len_range(self.direction),
            "the input ends {} bytes into a block of {}",
            total % self.block_len,
            self.block_len
        );
        Ok(())
    }
}

impl Operation for Blockwise {
    fn transform(&mut self, part: &[u8], output: &mut dyn Output) -> Result<()> {
        let output = output.reserve(self.ready_len(self.held_len + part.len()))?;
        self.advance(part, output)
    }

    fn finish(&mut self, rest: &[u8], output: &mut dyn Output) -> Result<()> {
        let total = self.held_len + rest.len();
        match (self.mode, self.direction) {
            (Mode::Cts | Mode::Xts, _) => self.finish_stealing(rest, output),
            (Mode::CbcPad, Direction::Encrypt) => {
                self.finish_filling(rest, pkcs7::padded_len(total, self.block_len), output)
            }
            (Mode::CbcPad, Direction::Decrypt) => {
                ensure!(total > 0, CKR_ENCRYPTED_DATA_LEN_RANGE, "there is no ciphertext");
                self.ensure_whole_blocks(total)?;
                self.finish_unpadding(rest, output)
            }
            _ if self.wrapping => {
                self.finish_filling(rest, total.next_multiple_of(self.block_len), output)
            }
            _ => {
                self.ensure_whole_blocks(total)?;
                self.transform(rest, output)
            }
        }
    }

    fn save(&self, state: &mut Writer) -> Result<()> {
        state.raw(&self.chain);
        state.bytes(&self.held[..self.held_len]);
        Ok(())
    }
}

impl Drop for Blockwise {
    fn drop(&mut self) {
        wipe(&mut self.chain);
        wipe(&mut self.held);
    }
}
