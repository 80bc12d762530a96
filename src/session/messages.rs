//! Message-based operations: one key, and many messages. A failure ends only the message.

use cryptoki_sys::*;

use super::operations::{Clearance, Work, is_fatal};
use super::{Kind, Parameters, Running, Session};
use crate::codec::{Reader, Writer};
use crate::crypto::Secret;
use crate::error::Result;
use crate::mechanism::{MessageCipher, Operation, Output};

pub(super) struct MessageSigner {
    /// The saved state of the operation before any input.
    fresh: Secret,
    current: Box<dyn Operation>,
}

impl MessageSigner {
    pub fn new(operation: Box<dyn Operation>) -> Result<Self> {
        let mut fresh = Writer::default();
        operation.save(&mut fresh)?;
        Ok(Self { fresh: fresh.finish(), current: operation })
    }
}

impl Session {
    /// Runs a call that starts a message, or with `continues` one that goes on with it.
    #[inline]
    pub fn message(
        &mut self,
        kind: Kind,
        continues: bool,
        call: impl FnOnce(&mut Running) -> Result<()>,
    ) -> Result<()> {
        let at = self.cleared(kind)?;
        let running = &mut self.running[at];
        match (continues, running.in_parts) {
            (true, false) => refuse!(CKR_OPERATION_NOT_INITIALIZED, "no message has been begun"),
            (false, true) => refuse!(CKR_OPERATION_ACTIVE, "a multi-part message is unfinished"),
            _ => {}
        }
        let result = call(running);
        if is_fatal(&result) || result.is_ok() && !running.in_parts {
            running.in_parts = false;
            running.clearance = Clearance::of(running.key.as_ref());
        }
        result
    }

    pub fn end_messages(&mut self, kind: Kind) -> Result<()> {
        let at = self.position(kind)?;
        self.running.swap_remove(at);
        Ok(())
    }
}

impl Running {
    #[inline]
    fn cipher(&mut self) -> &mut dyn MessageCipher {
        match &mut self.work {
            Work::Cipher(cipher) => &mut **cipher,
            _ => unreachable!("cipher calls go to ciphers"),
        }
    }

    fn signer(&mut self) -> &mut MessageSigner {
        match &mut self.work {
            Work::Signer(signer) => signer,
            _ => unreachable!("signature calls go to signers"),
        }
    }

    #[inline]
    pub fn cipher_message<'a>(
        &mut self,
        params: impl Parameters<'a>,
        associated_data: &[u8],
        input: &[u8],
        output: &mut dyn Output,
    ) -> Result<()> {
        let params = params.read(self.mechanism.message_layout)?;
        self.cipher().whole(&params, associated_data, input, output)
    }

    pub fn begin_cipher_message<'a>(
        &mut self,
        params: impl Parameters<'a>,
        associated_data: &[u8],
    ) -> Result<()> {
        let params = params.read(self.mechanism.message_layout)?;
        self.in_parts = true;
        self.cipher().begin(&params, associated_data)
    }

    pub fn cipher_message_part<'a>(
        &mut self,
        params: impl Parameters<'a>,
        part: &[u8],
        last: bool,
        output: &mut dyn Output,
    ) -> Result<()> {
        let params = params.read(self.mechanism.message_layout)?;
        self.cipher().next(&params, part, last, output)?;
        self.in_parts = !last;
        Ok(())
    }

    /// A message's own parameters replace those given at the start.
    pub fn begin_signed_message<'a>(
        &mut self,
        params: impl Parameters<'a>,
        in_parts: bool,
    ) -> Result<&mut dyn Operation> {
        let (mechanism, key) = (self.mechanism, self.key.clone().expect("a signer has a key"));
        let purpose = self.kind.purpose().expect("a signer has a purpose");
        self.in_parts = in_parts;
        let signer = self.signer();
        signer.current = if params.is_absent() {
            mechanism.family.resume(purpose, &key, &mut Reader::new(&signer.fresh))?
        } else {
            mechanism.family.start(purpose, &key, &params.read(mechanism.layout)?)?
        };
        Ok(&mut *signer.current)
    }

    /// The message that has been begun.
    pub fn signed_message<'a>(
        &mut self,
        params: impl Parameters<'a>,
    ) -> Result<&mut dyn Operation> {
        // The standard has applications repeat here what they gave when the message began.
        if !params.is_absent() {
            params.read(self.mechanism.layout)?;
        }
        Ok(&mut *self.signer().current)
    }

    pub fn end_message(&mut self) {
        self.in_parts = false;
    }
}
