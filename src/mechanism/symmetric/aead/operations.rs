//! The two ways to call an authenticated cipher, which differ in where the tag is.

use std::cell::Cell;

use cryptoki_sys::*;

use super::generator::{Generator, ensure_same_process};
use super::message::Message;
use super::{Algorithm, Nonce};
use crate::codec::{Reader, Writer};
use crate::crypto::symmetric::Direction;
use crate::crypto::symmetric::aead::MAX_TAG_LEN;
use crate::error::Result;
use crate::mechanism::params::{Params, cipher};
use crate::mechanism::{MessageCipher, Operation, Output, Purpose};
use crate::object::KeyUse;
use crate::os::fork;

/// An ordinary cipher operation, or a wrap: the tag follows the ciphertext.
pub(crate) struct Appending {
    key: KeyUse,
    message: Message,
}

impl Appending {
    #[inline]
    pub(crate) fn start(
        algorithm: Algorithm,
        purpose: Purpose,
        key: &KeyUse,
        params: &cipher::Aead,
    ) -> Result<Box<dyn Operation>> {
        algorithm.check(params.nonce.len(), params.tag_len)?;
        if let Some(generation) = params.generation {
            ensure!(
                matches!(purpose, Purpose::Wrap | Purpose::Unwrap),
                CKR_MECHANISM_PARAM_INVALID,
                "the parameter has the size of the structure that is only for wrapping"
            );
            Generator::default().generate(purpose, key, generation, &params.nonce)?;
        }
        let message = Message::new(algorithm, purpose, params, params.associated_data)?;
        Ok(Box::new(Self { key: key.clone(), message }))
    }

    pub(crate) fn resume(
        algorithm: Algorithm,
        purpose: Purpose,
        key: &KeyUse,
        state: &mut Reader,
    ) -> Result<Box<dyn Operation>> {
        let message = Message::resume(algorithm, purpose, state)?;
        Ok(Box::new(Self { key: key.clone(), message }))
    }
}

impl Operation for Appending {
    fn transform(&mut self, part: &[u8], output: &mut dyn Output) -> Result<()> {
        self.message.update(&self.key, part, output)
    }

    fn finish(&mut self, rest: &[u8], output: &mut dyn Output) -> Result<()> {
        let Self { key, message, .. } = self;
        match message.direction {
            Direction::Encrypt => {
                let len = message.last_output_len(rest.len(), 0)?;
                let (ciphertext, tag) = output.reserve(len + message.tag_len)?.split_at_mut(len);
                message.seal(key, rest, ciphertext, tag)
            }
            Direction::Decrypt => {
                let len = message.last_output_len(rest.len(), message.tag_len)?;
                message.open(key, rest, output.reserve(len)?, None)
            }
        }
    }

    fn save(&self, state: &mut Writer) -> Result<()> {
        self.message.save(state)
    }
}

/// A message-based operation, or an authenticated wrap: the tag is among the parameters.
pub(crate) struct Detached {
    algorithm: Algorithm,
    purpose: Purpose,
    key: KeyUse,
    generator: Generator,
    unfinished: Option<Message>,
    /// The fork generation in which that message began.
    begun_in: u64,
}

impl Detached {
    pub(crate) fn new(algorithm: Algorithm, purpose: Purpose, key: &KeyUse) -> Self {
        let generator = Generator::default();
        Self { algorithm, purpose, key: key.clone(), generator, unfinished: None, begun_in: 0 }
    }

    fn generate_nonce(&mut self, params: &cipher::Aead, message: &mut Message) -> Result<()> {
        if let Some(generation) = params.generation {
            self.generator.generate(self.purpose, &self.key, generation, &params.nonce)?;
            message.nonce = Nonce::copy_of(&params.nonce);
        }
        Ok(())
    }

    fn end(
        &self,
        message: &mut Message,
        tag_cells: &[Cell<u8>],
        rest: &[u8],
        output: &mut [u8],
    ) -> Result<()> {
        let tag = &mut [0; MAX_TAG_LEN][..tag_cells.len()];
        if message.direction == Direction::Encrypt {
            message.seal(&self.key, rest, output, tag)?;
            tag_cells.iter().zip(tag).for_each(|(cell, byte)| cell.set(*byte));
            return Ok(());
        }
        tag.iter_mut().zip(tag_cells).for_each(|(byte, cell)| *byte = cell.get());
        message.open(&self.key, rest, output, Some(tag)).map_err(|error| match self.purpose {
            Purpose::Decrypt => error.recode(CKR_ENCRYPTED_DATA_INVALID, CKR_AEAD_DECRYPT_FAILED),
            _ => error,
        })
    }
}

fn tag_cells<'a>(params: &'a cipher::Aead, message: &Message) -> Result<&'a [Cell<u8>]> {
    let Some(tag) = params.tag.as_deref() else {
        refuse!(CKR_MECHANISM_PARAM_INVALID, "the tag is NULL")
    };
    ensure!(
        tag.len() == message.tag_len,
        CKR_MECHANISM_PARAM_INVALID,
        "the tag has {} bytes, but the message began with {}",
        tag.len(),
        message.tag_len
    );
    Ok(tag)
}

/// A later call may leave the nonce out, or offer room for a generated one, but not bring another.
fn ensure_same_nonce(params: &cipher::Aead, message: &Message) -> Result<()> {
    let is_output = message.direction == Direction::Encrypt
        && params.generation.is_some_and(|generation| generation.function != CKG_NO_GENERATE);
    let given = params.nonce.iter().map(Cell::get);
    ensure!(
        is_output || params.nonce.is_empty() || given.eq(message.nonce.iter().copied()),
        CKR_MECHANISM_PARAM_INVALID,
        "the nonce is not the one that the message began with"
    );
    Ok(())
}

impl MessageCipher for Detached {
    fn whole(
        &mut self,
        params: &Params,
        associated_data: &[u8],
        input: &[u8],
        output: &mut dyn Output,
    ) -> Result<()> {
        let params = params.aead()?;
        let mut message = Message::new(self.algorithm, self.purpose, params, associated_data)?;
        // Reserving first means that a length query uses up no nonce.
        let output = output.reserve(message.last_output_len(input.len(), 0)?)?;
        let tag = tag_cells(params, &message)?;
        self.generate_nonce(params, &mut message)?;
        self.end(&mut message, tag, input, output)
    }

    fn begin(&mut self, params: &Params, associated_data: &[u8]) -> Result<()> {
        self.unfinished = None;
        let params = params.aead()?;
        let mut message = Message::new(self.algorithm, self.purpose, params, associated_data)?;
        self.generate_nonce(params, &mut message)?;
        self.unfinished = Some(message);
        self.begun_in = fork::generation();
        Ok(())
    }

    fn next(
        &mut self,
        params: &Params,
        part: &[u8],
        last: bool,
        output: &mut dyn Output,
    ) -> Result<()> {
        let Some(message) = &mut self.unfinished else {
            refuse!(CKR_OPERATION_NOT_INITIALIZED, "no message has been begun");
        };
        if message.direction == Direction::Encrypt {
            ensure_same_process(self.begun_in)?;
        }
        let params = params.aead()?;
        ensure_same_nonce(params, message)?;
        if !last {
            return message.update(&self.key, part, output);
        }
        let output = output.reserve(message.last_output_len(part.len(), 0)?)?;
        let mut message = self.unfinished.take().expect("it was there above");
        let tag = tag_cells(params, &message)?;
        self.end(&mut message, tag, part, output)
    }
}
