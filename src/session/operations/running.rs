//! One operation that runs in a session.

use cryptoki_sys::*;

use super::messages::MessageSigner;
use crate::config::Rights;
use crate::crypto::Secret;
use crate::crypto::hash::Hasher;
use crate::error::Result;
use crate::limits;
use crate::mechanism::params::Params;
use crate::mechanism::{Digesting, Function, Mechanism, MessageCipher, Operation, Output, Purpose};
use crate::object::{KeyUse, Source};
use crate::os::Wipe;
use crate::session::access::{Access, sources_of};
use crate::session::context_login::Clearance;
use crate::session::{Kind, MessagePart, MessageResult, Position};

const QUICK_BYTES: usize = 1024;

pub(super) struct Running {
    pub(super) kind: Kind,
    pub(super) mechanism: &'static Mechanism,
    pub(super) key: Option<KeyUse>,
    pub(super) digested: Digested,
    /// The token keys behind what it has digested.
    pub(super) digested_sources: Vec<Source>,
    pub(super) clearance: Clearance,
    /// Whether it, or its current message, has been given a part.
    pub(super) in_parts: bool,
    /// Whether it may be kept for the next `Init` like its own.
    pub(super) is_reusable: bool,
    /// For the audit trail: the hash of a signature's parts so far. Saved state does not hold it.
    pub(super) input_hash: Option<Box<Hasher>>,
    pub(super) work: Work,
}

pub(super) enum Work {
    Digest(Digesting),
    /// With the signature of a [`Kind::VerifySignature`].
    Stream(Box<dyn Operation>, Box<[u8]>),
    MessageCipher(Box<dyn MessageCipher>),
    MessageSigner(Box<MessageSigner>),
}

/// What `C_DigestKey` has fed a digest. Saved state holds the number.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Digested {
    Nothing = 0,
    /// One with `CKA_PRIVATE`, so that the digest must end with the login.
    PrivateKey = 1,
    OtherKey = 2,
}

impl Work {
    #[inline]
    pub(super) fn start(
        kind: Kind,
        mechanism: &Mechanism,
        purpose: Purpose,
        key: &KeyUse,
        params: &Params,
        signature: &[u8],
    ) -> Result<Self> {
        let (family, len) = (mechanism.family, signature.len());
        if len > 0 && kind != Kind::VerifySignature {
            return no_such_step(kind);
        }
        Ok(match kind {
            Kind::MessageEncrypt | Kind::MessageDecrypt => {
                Self::MessageCipher(family.start_messages(purpose, key)?)
            }
            Kind::MessageSign | Kind::MessageVerify => {
                Self::MessageSigner(MessageSigner::new(family, purpose, key, params)?.into())
            }
            _ => {
                let operation = family.start(purpose, key, params)?;
                ensure!(
                    len <= limits::SIGNATURE_BYTES,
                    CKR_SIGNATURE_LEN_RANGE,
                    "no signature has {len} bytes"
                );
                Self::Stream(operation, signature.into())
            }
        })
    }
}

impl Running {
    pub(super) fn new(
        kind: Kind,
        mechanism: &'static Mechanism,
        key: Option<KeyUse>,
        work: Work,
    ) -> Self {
        let clearance = Clearance::of(key.as_ref());
        Self {
            kind,
            mechanism,
            key,
            digested: Digested::Nothing,
            digested_sources: Vec::new(),
            clearance,
            in_parts: false,
            is_reusable: false,
            input_hash: None,
            work,
        }
    }

    pub(super) fn is_private(&self) -> bool {
        self.digested == Digested::PrivateKey
            || self.key.as_ref().is_some_and(|key| key.is_private())
    }

    pub(super) fn is_allowed_by(&self, access: &Access) -> bool {
        match (&self.key, self.kind.purpose()) {
            (Some(key), Some(purpose)) => access.check_use(key, self.mechanism, purpose).is_ok(),
            _ => access.on_all(&self.digested_sources).contains(Rights::EVERY_USE),
        }
    }

    /// What each of its calls leaves to wipe, if it holds a secret.
    pub(super) fn wipe(&self) -> Option<Wipe> {
        match &self.key {
            Some(key) if key.class() == CKO_PRIVATE_KEY => Some(self.mechanism.family.wipe(key)),
            Some(key) if key.class() == CKO_SECRET_KEY => Some(Wipe::Shallow),
            _ => (self.digested != Digested::Nothing).then_some(Wipe::Shallow),
        }
    }

    /// Whether stepping aside for a `fork` would be a noticeable part of a single-part call.
    pub(super) fn is_quick_on(&self, input: &[u8]) -> bool {
        input.len() <= QUICK_BYTES
            && self.key.as_ref().is_none_or(|key| key.class() == CKO_SECRET_KEY)
    }

    /// A single-part call cannot finish what was begun in parts.
    pub(super) fn check_single_part(&self) -> Result<()> {
        ensure!(!self.in_parts, CKR_OPERATION_ACTIVE, "a multi-part operation is running");
        Ok(())
    }

    pub(super) fn absorb(&mut self, part: &[u8]) -> Result<()> {
        if !matches!(self.kind, Kind::Digest | Kind::Sign | Kind::Verify | Kind::VerifySignature) {
            return no_such_step(self.kind);
        }
        self.in_parts = true;
        self.stream()?.0.absorb(part)
    }

    pub(super) fn absorb_key(&mut self, key: &KeyUse) -> Result<()> {
        if self.digested != Digested::PrivateKey {
            self.digested =
                if key.is_private() { Digested::PrivateKey } else { Digested::OtherKey };
        }
        for source in sources_of([&**key], true) {
            if !self.digested_sources.contains(&source) {
                self.digested_sources.push(source);
            }
        }
        Wipe::Shallow.after(|| self.absorb(key.value()?))
    }

    pub(super) fn transform(&mut self, part: &[u8], output: &mut dyn Output) -> Result<()> {
        if !matches!(self.kind, Kind::Encrypt | Kind::Decrypt) {
            return no_such_step(self.kind);
        }
        self.stream()?.0.transform(part, output)?;
        self.in_parts = true;
        Ok(())
    }

    /// A dual-function step: `other` gets the plaintext, if and when this cipher gives output.
    pub(super) fn transform_with(
        &mut self,
        other: &mut Self,
        part: &[u8],
        output: &mut dyn Output,
    ) -> Result<()> {
        if self.kind == Kind::Encrypt {
            self.transform(part, output)?;
            return other.absorb(part);
        }
        let mut staged = Staged { output, plaintext: Secret::default() };
        self.transform(part, &mut staged)?;
        other.absorb(&staged.plaintext)?;
        staged.output.write(&staged.plaintext)
    }

    pub(super) fn finish(&mut self, rest: &[u8], output: &mut dyn Output) -> Result<()> {
        // A MAC would be handed out by a key that may only verify.
        if matches!(self.kind, Kind::Verify | Kind::VerifySignature) {
            return no_such_step(self.kind);
        }
        self.stream()?.0.finish(rest, output)
    }

    /// With no `signature`, checks the one given at the start.
    pub(super) fn verify(&mut self, rest: &[u8], signature: Option<&[u8]>) -> Result<()> {
        let (operation, first_given) = self.stream()?;
        operation.verify(rest, signature.unwrap_or(first_given))
    }

    pub(super) fn message(&mut self, part: MessagePart, result: MessageResult) -> Result<()> {
        use MessageResult::*;
        use Position::*;
        let MessagePart { kind, position, params, associated_data, data } = part;
        Function(kind.flag()).check_message(self.mechanism.id, params)?;
        // Such input would be dropped, though the caller and the audit log take it for used.
        let takes_associated_data =
            matches!((&self.work, position), (Work::MessageCipher(_), Whole | Begin));
        if position == Begin && !data.is_empty()
            || !takes_associated_data && !associated_data.is_empty()
        {
            return no_such_step(kind);
        }
        match (&mut self.work, position, result) {
            (Work::MessageCipher(cipher), Whole, Output(output)) => {
                cipher.whole(params, associated_data, data, output)
            }
            (Work::MessageCipher(cipher), Begin, Nothing) => cipher.begin(params, associated_data),
            (Work::MessageCipher(cipher), Next | Last, Output(output)) => {
                cipher.next(params, data, position == Last, output)
            }
            (Work::MessageSigner(signer), Begin | Next, Nothing) => {
                let operation = signer.operation(position, params)?;
                if position == Next { operation.absorb(data) } else { Ok(()) }
            }
            (Work::MessageSigner(signer), Whole | Last, Output(signature))
                if kind == Kind::MessageSign =>
            {
                signer.operation(position, params)?.finish(data, signature)
            }
            (Work::MessageSigner(signer), Whole | Last, Signature(signature))
                if kind == Kind::MessageVerify =>
            {
                signer.operation(position, params)?.verify(data, signature)
            }
            _ => no_such_step(kind),
        }
    }

    fn stream(&mut self) -> Result<(&mut dyn Operation, &[u8])> {
        match &mut self.work {
            Work::Digest(digest) => Ok((digest, &[])),
            Work::Stream(operation, signature) => Ok((&mut **operation, signature)),
            _ => no_such_step(self.kind),
        }
    }
}

/// The C API has no function for such a call, but another caller of the engine could make one.
fn no_such_step<T>(kind: Kind) -> Result<T> {
    refuse!(CKR_ARGUMENTS_BAD, "a {kind:?} operation has no such step")
}

/// Keeps output where it can be read back, and is as large as the caller's buffer.
struct Staged<'a> {
    output: &'a mut dyn Output,
    plaintext: Secret,
}

impl Output for Staged<'_> {
    fn reserve(&mut self, len: usize) -> Result<&mut [u8]> {
        self.output.reserve(len)?;
        Output::reserve(&mut self.plaintext, len)
    }

    fn truncate(&mut self, len: usize) {
        Output::truncate(&mut self.plaintext, len);
    }

    fn is_query(&self) -> bool {
        self.output.is_query()
    }
}
