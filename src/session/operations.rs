//! The cryptographic operations that run in a session, and when each ends.

use cryptoki_sys::*;

use super::mechanisms::check_use;
use super::messages::MessageSigner;
use super::{Parameters, Request, Session};
use crate::crypto::Secret;
use crate::error::Result;
use crate::mechanism::{Mechanism, MessageCipher, Operation, Output, Purpose};
use crate::object::Key;
use crate::os::{Traces, gate};

/// A session runs at most one operation of each kind.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Encrypt,
    Decrypt,
    Digest,
    Sign,
    Verify,
    /// A verification that got its signature first. It excludes [`Kind::Verify`].
    VerifySignature,
    SignRecover,
    VerifyRecover,
    MessageEncrypt,
    MessageDecrypt,
    MessageSign,
    MessageVerify,
}

impl Kind {
    /// Its flag, in a mechanism's information and for `C_SessionCancel`.
    #[inline]
    pub fn flag(self) -> CK_FLAGS {
        match self {
            Self::Encrypt => CKF_ENCRYPT,
            Self::Decrypt => CKF_DECRYPT,
            Self::Digest => CKF_DIGEST,
            Self::Sign => CKF_SIGN,
            Self::Verify | Self::VerifySignature => CKF_VERIFY,
            Self::SignRecover => CKF_SIGN_RECOVER,
            Self::VerifyRecover => CKF_VERIFY_RECOVER,
            Self::MessageEncrypt => CKF_MESSAGE_ENCRYPT,
            Self::MessageDecrypt => CKF_MESSAGE_DECRYPT,
            Self::MessageSign => CKF_MESSAGE_SIGN,
            Self::MessageVerify => CKF_MESSAGE_VERIFY,
        }
    }

    /// `None` for a digest, which takes no key.
    #[inline]
    pub(super) fn purpose(self) -> Option<Purpose> {
        Some(match self {
            Self::Encrypt | Self::MessageEncrypt => Purpose::Encrypt,
            Self::Decrypt | Self::MessageDecrypt => Purpose::Decrypt,
            Self::Sign | Self::MessageSign => Purpose::Sign,
            Self::Verify | Self::VerifySignature | Self::MessageVerify => Purpose::Verify,
            Self::SignRecover => Purpose::SignRecover,
            Self::VerifyRecover => Purpose::VerifyRecover,
            Self::Digest => return None,
        })
    }
}

/// Where a use of a key stands with `CKA_ALWAYS_AUTHENTICATE`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Clearance {
    Granted,
    Awaited,
    /// A call has failed for want of it. GnuTLS then logs in and repeats the call, while others
    /// take the operation for ended and start another; both must work.
    Missed,
}

impl Clearance {
    #[inline]
    pub fn of(key: Option<&Key>) -> Self {
        if key.is_some_and(|key| key.always_authenticates()) {
            Self::Awaited
        } else {
            Self::Granted
        }
    }

    pub fn grant(&mut self) {
        *self = Self::Granted;
    }

    #[inline]
    pub fn check(&mut self) -> Result<()> {
        if *self != Self::Granted {
            *self = Self::Missed;
            refuse!(CKR_USER_NOT_LOGGED_IN, "the key needs a CKU_CONTEXT_SPECIFIC login");
        }
        Ok(())
    }
}

pub struct Running {
    pub(super) kind: Kind,
    pub(super) mechanism: &'static Mechanism,
    pub(super) key: Option<Key>,
    /// Whether `C_DigestKey` has fed it a private key.
    pub(super) holds_private_key: bool,
    pub(super) clearance: Clearance,
    /// Whether it, or its current message, has been given a part.
    pub(super) in_parts: bool,
    pub(super) work: Work,
    /// What each call of it leaves to wipe.
    pub(super) traces: Traces,
}

pub(super) enum Work {
    /// With the signature of a [`Kind::VerifySignature`].
    Stream(Box<dyn Operation>, Box<[u8]>),
    Cipher(Box<dyn MessageCipher>),
    Signer(MessageSigner),
}

impl Running {
    #[inline]
    pub(super) fn new(
        kind: Kind,
        mechanism: &'static Mechanism,
        key: Option<Key>,
        work: Work,
    ) -> Box<Self> {
        let (clearance, holds_private_key) = (Clearance::of(key.as_ref()), false);
        let traces = match &key {
            Some(key) if key.class() != CKO_PUBLIC_KEY => mechanism.family.traces(key),
            _ => Traces::None,
        };
        Box::new(Self {
            kind,
            mechanism,
            key,
            holds_private_key,
            clearance,
            in_parts: false,
            work,
            traces,
        })
    }

    /// After its end: whether it can restart.
    #[inline]
    pub(super) fn retire(&mut self) -> bool {
        self.kind != Kind::VerifySignature
            && !self.in_parts
            && Clearance::of(self.key.as_ref()) == Clearance::Granted
            && self.stream().0.retire()
    }

    #[inline]
    fn restart<'a>(&mut self, params: impl Parameters<'a>) -> Result<()> {
        // Borrowed in place: `?` would copy them.
        match params.read(self.mechanism.layout) {
            Ok(ref params) => self.stream().0.restart(params),
            Err(error) => Err(error),
        }
    }

    pub(super) fn is_private(&self) -> bool {
        self.holds_private_key || self.key.as_ref().is_some_and(|key| key.is_private())
    }

    #[inline]
    fn stream(&mut self) -> (&mut dyn Operation, &[u8]) {
        match &mut self.work {
            Work::Stream(operation, signature) => (&mut **operation, signature),
            _ => unreachable!("message calls go to message operations"),
        }
    }

    /// A single-part call cannot finish what was begun in parts.
    #[inline]
    pub fn single_part(&mut self) -> Result<&mut Self> {
        ensure!(!self.in_parts, CKR_OPERATION_ACTIVE, "a multi-part operation is running");
        Ok(self)
    }

    #[inline]
    pub fn absorb(&mut self, part: &[u8]) -> Result<()> {
        self.in_parts = true;
        self.stream().0.absorb(part)
    }

    #[inline]
    pub fn transform(&mut self, part: &[u8], output: &mut dyn Output) -> Result<()> {
        self.stream().0.transform(part, output)?;
        self.in_parts = true;
        Ok(())
    }

    #[inline]
    pub fn finish(&mut self, rest: &[u8], output: &mut dyn Output) -> Result<()> {
        self.stream().0.finish(rest, output)
    }

    /// With no `signature`, checks the one given at the start.
    #[inline]
    pub fn verify(&mut self, rest: &[u8], signature: Option<&[u8]>) -> Result<()> {
        let (operation, first_given) = self.stream();
        operation.verify(rest, signature.unwrap_or(first_given))
    }

    /// A dual-function step: `other` gets the plaintext, if and when this cipher gives output.
    pub fn transform_with(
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

impl Session {
    /// Starts any operation. A digest has no `key`, and only [`Kind::VerifySignature`] has a
    /// `signature`.
    #[inline(always)]
    pub fn start<'a>(
        &mut self,
        kind: Kind,
        request: Request<impl Parameters<'a>>,
        key: CK_OBJECT_HANDLE,
        signature: &[u8],
    ) -> Result<()> {
        self.make_way(kind)?;
        let spare = self.recent.as_mut().and_then(|it| it.take_spare(kind, request.id, key));
        let running = match (spare, kind.purpose()) {
            (Some(mut spare), _) => spare.restart(request.params).map(|()| spare)?,
            (None, Some(purpose)) => self.new_operation(kind, purpose, request, key, signature)?,
            (None, None) => self.new_digest(request)?,
        };
        self.running.push(running);
        Ok(())
    }

    #[inline(never)]
    fn new_digest<'a>(&self, request: Request<impl Parameters<'a>>) -> Result<Box<Running>> {
        let mechanism = self.slot.mechanisms.find(request.id, CKF_DIGEST)?;
        request.params.read(mechanism.layout)?;
        let work = Work::Stream(mechanism.family.start_digest()?, Box::default());
        Ok(Running::new(Kind::Digest, mechanism, None, work))
    }

    #[inline(never)]
    fn new_operation<'a>(
        &mut self,
        kind: Kind,
        purpose: Purpose,
        request: Request<impl Parameters<'a>>,
        key: CK_OBJECT_HANDLE,
        signature: &[u8],
    ) -> Result<Box<Running>> {
        let mechanism = self.slot.mechanisms.find(request.id, kind.flag())?;
        let key = self.key(key)?.clone();
        check_use(&key, mechanism, purpose)?;
        let work = match kind {
            Kind::MessageEncrypt | Kind::MessageDecrypt => {
                // Each message brings its own, but some applications show a sample here.
                if !request.params.is_absent() {
                    request.params.read(mechanism.message_layout)?;
                }
                Work::Cipher(mechanism.family.start_messages(purpose, &key)?)
            }
            _ => {
                let params = request.params.read(mechanism.layout)?;
                let operation = mechanism.family.start(purpose, &key, &params)?;
                match kind {
                    Kind::MessageSign | Kind::MessageVerify => {
                        Work::Signer(MessageSigner::new(operation)?)
                    }
                    _ => Work::Stream(operation, copy_signature(signature)?),
                }
            }
        };
        if key.always_authenticates() {
            self.last_to_ask = Some(kind);
        }
        Ok(Running::new(kind, mechanism, Some(key), work))
    }

    /// Runs a call that leaves the operation going, unless it fails.
    #[inline]
    pub fn update(
        &mut self,
        kind: Kind,
        call: impl FnOnce(&mut Running) -> Result<()>,
    ) -> Result<()> {
        let at = self.cleared(kind)?;
        let result = gate::aside(|| call(&mut self.running[at]));
        self.running[at].traces.wipe();
        if is_fatal(&result) {
            self.running.swap_remove(at);
        }
        result
    }

    /// Runs the call that ends the operation, unless it only learns the output's length.
    #[inline(always)]
    pub fn conclude(
        &mut self,
        kind: Kind,
        call: impl FnOnce(&mut Running) -> Result<()>,
    ) -> Result<()> {
        let at = self.cleared(kind)?;
        let running = &mut *self.running[at];
        let result = gate::aside(|| call(running));
        running.traces.wipe();
        match &result {
            Ok(()) => self.recent.get_or_insert_default().keep_spare(self.running.swap_remove(at)),
            Err(error) if error.is_no_room() => {}
            Err(_) => drop(self.running.swap_remove(at)),
        }
        result
    }

    /// Runs a dual-function call; a failure ends both operations.
    pub fn update_both(
        &mut self,
        kinds: [Kind; 2],
        call: impl FnOnce(&mut Running, &mut Running) -> Result<()>,
    ) -> Result<()> {
        let places = [self.cleared(kinds[0])?, self.cleared(kinds[1])?];
        let [first, second] = self.running.get_disjoint_mut(places).expect("the kinds differ");
        let result = gate::aside(|| call(first, second));
        Traces::Deep.wipe();
        if is_fatal(&result) {
            self.running.retain(|running| !kinds.contains(&running.kind));
        }
        result
    }

    pub fn digest_key(&mut self, handle: CK_OBJECT_HANDLE) -> Result<()> {
        let (key, strict) = (self.key(handle).cloned(), self.policy().strict);
        self.update(Kind::Digest, |digest| {
            let key = key?;
            ensure!(
                key.class() == CKO_SECRET_KEY,
                CKR_KEY_INDIGESTIBLE,
                "only a secret key can be digested"
            );
            ensure!(
                !(strict && key.is_protected()),
                CKR_KEY_INDIGESTIBLE,
                "the strict setting forbids digesting a key that cannot be read"
            );
            digest.holds_private_key |= key.is_private();
            digest.traces = Traces::Shallow;
            digest.absorb(key.require_bytes(CKA_VALUE)?)
        })
    }

    /// Ends the operations that have any of the flags.
    pub fn cancel(&mut self, flags: CK_FLAGS) {
        self.running.retain(|running| running.kind.flag() & flags == 0);
        if flags & CKF_FIND_OBJECTS != 0 {
            self.search = None;
        }
    }

    /// The key for a call that uses it once: wrapping, deriving and the like.
    pub(super) fn key_for_one_use(
        &mut self,
        handle: CK_OBJECT_HANDLE,
        mechanism: &Mechanism,
        purpose: Purpose,
    ) -> Result<Key> {
        let key = self.key(handle)?.clone();
        check_use(&key, mechanism, purpose)?;
        if key.always_authenticates() && mechanism.id != CKM_PUB_KEY_FROM_PRIV_KEY {
            let granted = self.single_use.take() == Some((handle, Clearance::Granted));
            if !granted {
                self.last_to_ask = None;
                self.single_use.insert((handle, Clearance::Awaited)).1.check()?;
            }
        }
        Ok(key)
    }

    /// What a context-specific login would be for. An earlier refused call may have been abandoned.
    pub(super) fn awaited_clearance(&mut self) -> Result<&mut Clearance> {
        let running = self.running.iter_mut().map(|it| (Some(it.kind), &mut it.clearance));
        running
            .chain(self.single_use.as_mut().map(|(_, clearance)| (None, clearance)))
            .filter(|(_, clearance)| **clearance != Clearance::Granted)
            .min_by_key(|(asker, _)| *asker != self.last_to_ask)
            .map(|(_, clearance)| clearance)
            .ok_or_else(|| refusal!(CKR_OPERATION_NOT_INITIALIZED, "no operation awaits a login"))
    }

    #[inline]
    pub(super) fn position(&self, kind: Kind) -> Result<usize> {
        let at = self.running.iter().position(|running| running.kind == kind);
        at.ok_or_else(|| refusal!(CKR_OPERATION_NOT_INITIALIZED, "no {kind:?} operation runs"))
    }

    #[inline]
    pub(super) fn cleared(&mut self, kind: Kind) -> Result<usize> {
        let at = self.position(kind)?;
        self.running[at].clearance.check().inspect_err(|_| self.last_to_ask = Some(kind))?;
        Ok(at)
    }

    #[inline(always)]
    fn make_way(&mut self, kind: Kind) -> Result<()> {
        let flag = kind.flag();
        if let Some(at) = self.running.iter().position(|running| running.kind.flag() == flag) {
            ensure!(
                self.running[at].clearance == Clearance::Missed,
                CKR_OPERATION_ACTIVE,
                "a {kind:?} operation is running"
            );
            self.running.swap_remove(at);
        }
        Ok(())
    }
}

#[inline]
pub(super) fn is_fatal(result: &Result<()>) -> bool {
    result.as_ref().is_err_and(|error| !error.is_no_room())
}

#[inline]
fn copy_signature(signature: &[u8]) -> Result<Box<[u8]>> {
    ensure!(
        signature.len() <= crate::limits::SIGNATURE_BYTES,
        CKR_SIGNATURE_LEN_RANGE,
        "no signature has {} bytes",
        signature.len()
    );
    Ok(signature.into())
}
