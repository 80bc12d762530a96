//! Message-based operations: one key, and many messages. A failure ends only the message.

use cryptoki_sys::*;

use super::operations::{Clearance, Work, is_fatal};
use super::{Kind, Parameters, Running, Session};
use crate::codec::{Reader, Writer};
use crate::crypto::Secret;
use crate::error::Result;
use crate::mechanism::{MessageCipher, Operation, Output};
use crate::os::gate;

pub(super) struct MessageSigner {
    /// The saved state of the operation before any input.
    fresh: Secret,
    /// Likewise for a message in parts that brought its own parameters.
    own: Option<Secret>,
    current: Box<dyn Operation>,
}

impl MessageSigner {
    pub fn new(operation: Box<dyn Operation>) -> Result<Self> {
        Ok(Self { fresh: saved(&*operation)?, own: None, current: operation })
    }
}

fn saved(operation: &dyn Operation) -> Result<Secret> {
    let mut state = Writer::default();
    operation.save(&mut state)?;
    Ok(state.finish())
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
        let result = gate::aside(|| call(running));
        running.traces.wipe();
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
        let has_own = !params.is_absent();
        let operation = self.new_signature(params)?;
        self.in_parts = in_parts;
        let signer = self.signer();
        signer.own = (has_own && in_parts).then(|| saved(&*operation)).transpose()?;
        signer.current = operation;
        Ok(&mut *signer.current)
    }

    fn new_signature<'a>(&self, params: impl Parameters<'a>) -> Result<Box<dyn Operation>> {
        let (Work::Signer(signer), Some(key), Some(purpose)) =
            (&self.work, &self.key, self.kind.purpose())
        else {
            unreachable!("signature calls go to signers");
        };
        let family = self.mechanism.family;
        if params.is_absent() {
            return family.resume(purpose, key, &mut Reader::new(&signer.fresh));
        }
        family.start(purpose, key, &params.read(self.mechanism.layout)?)
    }

    /// The message that has been begun.
    pub fn signed_message<'a>(
        &mut self,
        params: impl Parameters<'a>,
    ) -> Result<&mut dyn Operation> {
        // The standard has applications repeat here what they gave when the message began.
        if !params.is_absent() {
            let repeated = saved(&*self.new_signature(params)?)?;
            let signer = self.signer();
            ensure!(
                repeated == *signer.own.as_ref().unwrap_or(&signer.fresh),
                CKR_MECHANISM_PARAM_INVALID,
                "the parameters are not those that the message began with"
            );
        }
        Ok(&mut *self.signer().current)
    }

    pub fn end_message(&mut self) {
        self.in_parts = false;
    }
}
