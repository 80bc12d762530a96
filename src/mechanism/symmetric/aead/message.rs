//! One message on its way through an authenticated cipher.
//!
//! The caller reserves output before it calls anything here that changes state.

use cryptoki_sys::*;

use super::{Algorithm, Nonce};
use crate::codec::{Reader, Writer};
use crate::crypto::symmetric::Direction;
use crate::crypto::symmetric::aead::{Context, Sealer};
use crate::crypto::wipe;
use crate::error::Result;
use crate::mechanism::buffer::Buffer;
use crate::mechanism::params::cipher;
use crate::mechanism::symmetric::{NO_CIPHERTEXT, direction, len_range};
use crate::mechanism::{Output, Purpose};
use crate::object::KeyUse;

pub(crate) struct Message {
    pub(crate) algorithm: Algorithm,
    pub(crate) direction: Direction,
    pub(crate) nonce: Nonce,
    associated_data: Buffer,
    pub(crate) tag_len: usize,
    /// The length of plaintext that CCM was promised.
    promised_len: Option<usize>,
    /// Input for which there has been no output yet.
    held: Buffer,
    /// Takes over once an encryption has given output, and is then given all input.
    sealer: Option<Box<dyn Sealer>>,
    sealed_len: u64,
}

impl Message {
    pub(crate) fn new(
        algorithm: Algorithm,
        purpose: Purpose,
        params: &cipher::Aead,
        associated_data: &[u8],
    ) -> Result<Self> {
        algorithm.check(params.nonce.len(), params.tag_len)?;
        // Only the token knows how long a wrapped key is.
        let promised_len =
            params.data_len.filter(|_| matches!(purpose, Purpose::Encrypt | Purpose::Decrypt));
        if let Some(len) = promised_len {
            ensure!(
                len as u64 <= algorithm.longest_message(params.nonce.len()),
                CKR_MECHANISM_PARAM_INVALID,
                "a nonce of {} bytes leaves no room for a ulDataLen of {len}",
                params.nonce.len()
            );
        }
        let mut message = Self {
            algorithm,
            direction: direction(purpose),
            nonce: Nonce::copy_of(&params.nonce),
            associated_data: Buffer::default(),
            tag_len: params.tag_len,
            promised_len,
            held: Buffer::default(),
            sealer: None,
            sealed_len: 0,
        };
        let pushed = message.associated_data.push(associated_data);
        pushed.map_err(|error| error.recode(CKR_DATA_LEN_RANGE, CKR_MECHANISM_PARAM_INVALID))?;
        Ok(message)
    }

    /// Decryption gives no output before the end, and neither does CCM.
    fn streams(&self) -> bool {
        self.direction == Direction::Encrypt && self.algorithm != Algorithm::Ccm
    }

    pub(crate) fn update(
        &mut self,
        key: &KeyUse,
        part: &[u8],
        output: &mut dyn Output,
    ) -> Result<()> {
        if self.streams() && !part.is_empty() {
            self.check_len(part.len())?;
            let output = output.reserve(part.len())?;
            let context = Context { nonce: &self.nonce, associated_data: &self.associated_data };
            let sealer = match &mut self.sealer {
                Some(sealer) => sealer,
                none => none.insert(self.algorithm.prepared(key, self.tag_len)?.sealer(context)?),
            };
            self.sealed_len += part.len() as u64;
            return Ok(sealer.update(part, output)?);
        }
        output.reserve(0)?;
        self.held
            .push(part)
            .map_err(|error| error.recode(CKR_DATA_LEN_RANGE, len_range(self.direction)))
    }

    /// The length of the last output, without any tag, if `rest_len` bytes end the input and
    /// the input's last `tag_len` bytes are a tag.
    #[inline]
    pub(crate) fn last_output_len(&self, rest_len: usize, tag_len: usize) -> Result<usize> {
        let Some(len) = (self.held.len() + rest_len).checked_sub(tag_len) else {
            ensure!(
                self.held.len() + rest_len > 0,
                CKR_ENCRYPTED_DATA_LEN_RANGE,
                "{NO_CIPHERTEXT}"
            );
            refuse!(CKR_ENCRYPTED_DATA_LEN_RANGE, "the ciphertext is shorter than its tag");
        };
        self.check_len(len)?;
        if let Some(promised) = self.promised_len {
            ensure!(
                len == promised,
                len_range(self.direction),
                "the message has {len} bytes, but ulDataLen is {promised}"
            );
        }
        Ok(len)
    }

    #[inline]
    fn check_len(&self, more: usize) -> Result<()> {
        let longest = self.algorithm.longest_message(self.nonce.len());
        ensure!(
            self.sealed_len + more as u64 <= longest,
            len_range(self.direction),
            "a message can have at most {longest} bytes"
        );
        Ok(())
    }

    #[inline]
    pub(crate) fn seal(
        &mut self,
        key: &KeyUse,
        rest: &[u8],
        output: &mut [u8],
        tag: &mut [u8],
    ) -> Result<()> {
        if let Some(mut sealer) = self.sealer.take() {
            sealer.update(rest, output)?;
            return Ok(sealer.finish(tag)?);
        }
        let context = Context { nonce: &self.nonce, associated_data: &self.associated_data };
        let input = self.held.ending_with(rest)?;
        Ok(self.algorithm.prepared(key, self.tag_len)?.seal(context, input, output, tag)?)
    }

    /// With no `tag`, it is the end of the input. `output` is written only if the tag is right.
    #[inline]
    pub(crate) fn open(
        &mut self,
        key: &KeyUse,
        rest: &[u8],
        output: &mut [u8],
        tag: Option<&[u8]>,
    ) -> Result<()> {
        let context = Context { nonce: &self.nonce, associated_data: &self.associated_data };
        let input = self.held.ending_with(rest);
        let input = input
            .map_err(|error| error.recode(CKR_DATA_LEN_RANGE, CKR_ENCRYPTED_DATA_LEN_RANGE))?;
        let (ciphertext, appended) = input.split_at(output.len());
        let aead = self.algorithm.prepared(key, self.tag_len)?;
        fill_if_ok(output, |plaintext| {
            ensure!(
                aead.open(context, ciphertext, plaintext, tag.unwrap_or(appended))?,
                CKR_ENCRYPTED_DATA_INVALID,
                "the tag does not match the ciphertext, nonce and associated data"
            );
            Ok(())
        })
    }

    pub(crate) fn save(&self, state: &mut Writer) -> Result<()> {
        ensure!(
            self.sealer.is_none(),
            CKR_STATE_UNSAVEABLE,
            "the encryption has given output, and going back would use its nonce twice"
        );
        state.bytes(&self.nonce);
        state.size(self.tag_len);
        state.bool(self.promised_len.is_some());
        state.u64(self.promised_len.unwrap_or(0) as u64);
        state.bytes(&self.associated_data);
        state.bytes(&self.held);
        Ok(())
    }

    pub(crate) fn resume(
        algorithm: Algorithm,
        purpose: Purpose,
        state: &mut Reader,
    ) -> Result<Self> {
        let (nonce, tag_len) = (Nonce::resume(state)?, state.size()?);
        algorithm.check(nonce.len(), tag_len)?;
        let message = Self {
            algorithm,
            direction: direction(purpose),
            nonce,
            tag_len,
            promised_len: state.bool()?.then_some(state.u64()?.try_into().unwrap_or(usize::MAX)),
            associated_data: Buffer::resume(state)?,
            held: Buffer::resume(state)?,
            sealer: None,
            sealed_len: 0,
        };
        ensure!(
            !message.streams() || message.held.is_empty(),
            CKR_SAVED_STATE_INVALID,
            "an encryption holds input that it would have encrypted"
        );
        Ok(message)
    }
}

/// The library decrypts before it checks, and other threads or processes can see `output`.
#[inline]
fn fill_if_ok(output: &mut [u8], fill: impl FnOnce(&mut [u8]) -> Result<()>) -> Result<()> {
    let (mut short, mut long, len) = ([0; 256], Vec::new(), output.len());
    let staged = match short.get_mut(..len) {
        Some(staged) => staged,
        None => {
            let has_room = long.try_reserve_exact(len).is_ok();
            ensure!(has_room, CKR_HOST_MEMORY, "no room for {len} bytes of unchecked plaintext");
            long.resize(len, 0);
            &mut long[..]
        }
    };
    let result = fill(staged).map(|()| output.copy_from_slice(staged));
    wipe(staged);
    result
}
