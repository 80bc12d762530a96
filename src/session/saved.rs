//! Saved operation state: the session's operations, sealed, and without their keys.

use cryptoki_sys::*;

use super::mechanisms::check_use;
use super::operations::Work;
use super::{Kind, Running, Session};
use crate::codec::{Malformed, Reader, Writer};
use crate::crypto::seal::{NONCE_BYTES, SealingKey, TAG_BYTES};
use crate::crypto::{self, Secret, random};
use crate::error::{Fault, Result};
use crate::mechanism::Output;
use crate::object::Key;
use crate::os::Traces;
use crate::{heap, os};

const VERSION: u8 = 1;
type Salt = [u8; 16];
/// The version, the salt and a counter.
const HEADER_BYTES: usize = 1 + size_of::<Salt>() + size_of::<u64>();
/// GCM takes as long over a last, partial block as over many whole ones.
const BLOCK_BYTES: usize = 16;
/// A kind is saved as its place in this list.
const SAVABLE: [Kind; 6] =
    [Kind::Encrypt, Kind::Decrypt, Kind::Digest, Kind::Sign, Kind::Verify, Kind::VerifySignature];

/// A key of this session's own, so that a counter can be the nonce and saving needs no entropy.
pub(super) struct Sealer {
    salt: Salt,
    key: Box<SealingKey>,
    count: u64,
    /// A child of `fork` must not repeat its parent's counts.
    generation: u64,
}

/// Where a state is unsealed. Most need no allocation.
struct Room {
    short: [u8; 256],
    long: Secret,
}

impl Room {
    fn copy(&mut self, bytes: &[u8]) -> Result<&mut [u8]> {
        if let Some(place) = self.short.get_mut(..bytes.len()) {
            place.copy_from_slice(bytes);
            return Ok(place);
        }
        self.long = heap::copy(bytes)?.into();
        Ok(&mut self.long)
    }
}

impl Drop for Room {
    fn drop(&mut self) {
        crypto::wipe(&mut self.short);
    }
}

/// What `C_DigestKey` has fed a digest.
#[derive(Clone, Copy, PartialEq)]
enum Absorbed {
    Nothing = 0,
    PrivateKey = 1,
    OtherKey = 2,
}

impl Absorbed {
    fn by(running: &Running) -> Self {
        match running.kind {
            Kind::Digest if running.holds_private_key => Self::PrivateKey,
            Kind::Digest if running.traces != Traces::None => Self::OtherKey,
            _ => Self::Nothing,
        }
    }

    fn read(reader: &mut Reader, kind: Kind) -> Result<Self, Malformed> {
        match (reader.u8()?, kind) {
            (0, _) => Ok(Self::Nothing),
            (1, Kind::Digest) => Ok(Self::PrivateKey),
            (2, Kind::Digest) => Ok(Self::OtherKey),
            _ => Err(Malformed("an operation claims a key that it cannot have absorbed")),
        }
    }
}

/// The two key arguments of `C_SetOperationState`.
#[derive(Clone, Copy, PartialEq)]
enum Argument {
    Encryption,
    Authentication,
}

impl Argument {
    fn of(kind: Kind) -> Self {
        match kind {
            Kind::Encrypt | Kind::Decrypt => Self::Encryption,
            _ => Self::Authentication,
        }
    }
}

impl Session {
    pub fn runs_with_a_secret(&self) -> bool {
        self.running.iter().any(|running| running.traces != Traces::None)
    }

    pub fn save_state(&mut self, output: &mut dyn Output) -> Result<()> {
        let mut writer = Writer::default();
        self.encode_operations(&mut writer)?;
        writer.pad(BLOCK_BYTES);
        let content = writer.try_written()?;
        let state = output.reserve(HEADER_BYTES + content.len() + TAG_BYTES)?;
        let session_state = self.state();
        let sealer = self.sealer()?;
        sealer.count += 1;
        let count = sealer.count.to_be_bytes();
        let tag = sealer.key.seal_in_place(nonce(session_state, count), &[], content);
        let mut rest = state;
        let mut put = |part: &[u8]| {
            rest.split_off_mut(..part.len()).expect("it was reserved").copy_from_slice(part);
        };
        put(&[VERSION]);
        put(&sealer.salt);
        put(&count);
        put(content);
        put(&tag);
        Ok(())
    }

    /// `keys` are the encryption key and the authentication key. A failure changes nothing.
    pub fn restore_state(&mut self, state: &[u8], keys: [CK_OBJECT_HANDLE; 2]) -> Result<()> {
        let mut room = Room { short: [0; _], long: Secret::default() };
        let restored = self.unseal_state(state, &mut room).and_then(|content| {
            let mut reader = Reader::new(content);
            let restored = self.decode_operations(&mut reader, keys)?;
            reader.finish_padded(BLOCK_BYTES)?;
            Ok(restored)
        });
        let restored = restored.map_err(|error| match error.fault() {
            Fault::Malformed(cause) => refusal!(CKR_SAVED_STATE_INVALID, "{cause}"),
            // A mechanism checks what it resumes as it checks what it starts with.
            Fault::Crypto(crypto::Error::Invalid(cause)) => {
                refusal!(CKR_SAVED_STATE_INVALID, "{cause}")
            }
            _ => error
                .recode(CKR_MECHANISM_PARAM_INVALID, CKR_SAVED_STATE_INVALID)
                .recode(CKR_DATA_LEN_RANGE, CKR_SAVED_STATE_INVALID),
        })?;
        self.running.clear();
        restored.into_iter().flatten().for_each(|running| self.running.push(running));
        (self.search, self.single_use) = (None, None);
        Ok(())
    }

    fn encode_operations(&self, writer: &mut Writer) -> Result<()> {
        let is_recovery = |kind| matches!(kind, Kind::SignRecover | Kind::VerifyRecover);
        ensure!(
            !self.running.iter().all(|running| is_recovery(running.kind)),
            CKR_OPERATION_NOT_INITIALIZED,
            "the session runs no operation that has a state to save"
        );
        for argument in [Argument::Encryption, Argument::Authentication] {
            let mut needed = None;
            let users =
                self.running.iter().filter(|running| Argument::of(running.kind) == argument);
            for key in users.filter_map(|running| running.key.as_ref()) {
                let fingerprint = key.fingerprint()?;
                ensure!(
                    *needed.get_or_insert(fingerprint) == fingerprint,
                    CKR_STATE_UNSAVEABLE,
                    "restoring would need two keys in one argument"
                );
            }
            writer.bytes(needed.map_or(&[], |fingerprint| fingerprint));
        }
        writer.size(self.running.len());
        for running in &self.running {
            let place = SAVABLE.iter().position(|kind| *kind == running.kind);
            let (Some(place), Work::Stream(operation, signature)) = (place, &running.work) else {
                refuse!(CKR_STATE_UNSAVEABLE, "a {:?} operation cannot be saved", running.kind);
            };
            writer.u8(place as u8);
            writer.u32(running.mechanism.id as u32);
            writer.bool(running.in_parts);
            writer.u8(Absorbed::by(running) as u8);
            writer.bytes(signature);
            operation.save(writer)?;
        }
        Ok(())
    }

    fn decode_operations(
        &mut self,
        reader: &mut Reader,
        handles: [CK_OBJECT_HANDLE; 2],
    ) -> Result<[Option<Box<Running>>; SAVABLE.len()]> {
        let keys = self.match_keys([reader.bytes()?, reader.bytes()?], handles)?;
        let decode = |reader: &mut Reader| -> Result<_> {
            let kind = SAVABLE.get(usize::from(reader.u8()?));
            let kind = *kind.ok_or(Malformed("an operation is of no known kind"))?;
            let mechanism = self.slot.mechanisms.find(reader.u32()?.into(), kind.flag());
            let mechanism = mechanism
                .map_err(|error| error.recode(CKR_MECHANISM_INVALID, CKR_SAVED_STATE_INVALID))?;
            let (in_parts, absorbed) = (reader.bool()?, Absorbed::read(reader, kind)?);
            let signature = reader.bytes()?.into();
            // Reading a long hash's state goes further down the stack than the call wipes.
            let is_secret = kind != Kind::Digest || absorbed != Absorbed::Nothing;
            let (family, traces) =
                (mechanism.family, if is_secret { Traces::Deep } else { Traces::None });
            let (key, operation) = match (kind.purpose(), &keys[Argument::of(kind) as usize]) {
                (None, _) => (None, traces.wiped_after(|| family.resume_digest(reader))?),
                (Some(purpose), Some(key)) => {
                    check_use(key, mechanism, purpose)?;
                    (Some(key.clone()), traces.wiped_after(|| family.resume(purpose, key, reader))?)
                }
                (Some(_), None) => return Err(Malformed("an operation names no key").into()),
            };
            let mut running =
                Running::new(kind, mechanism, key, Work::Stream(operation, signature));
            running.in_parts = in_parts;
            running.holds_private_key = absorbed == Absorbed::PrivateKey;
            if absorbed != Absorbed::Nothing {
                running.traces = Traces::Shallow;
            }
            Ok(running)
        };
        let mut restored = [const { None }; SAVABLE.len()];
        let places = restored.get_mut(..reader.size()?);
        for place in places.ok_or(Malformed("it holds more operations than a session can"))? {
            *place = Some(decode(reader)?);
        }
        Ok(restored)
    }

    /// Finds the keys with these fingerprints. NSS passes a signing key as the encryption key,
    /// and OpenSSL's provider passes it as both.
    fn match_keys(
        &mut self,
        needed: [&[u8]; 2],
        handles: [CK_OBJECT_HANDLE; 2],
    ) -> Result<[Option<Key>; 2]> {
        let uses_keys = needed.iter().any(|fingerprint| !fingerprint.is_empty());
        let (mut keys, mut has_stranger) = ([None, None], false);
        for (argument, handle) in handles.into_iter().enumerate() {
            if handle == CK_INVALID_HANDLE {
                continue;
            }
            ensure!(uses_keys, CKR_KEY_NOT_NEEDED, "the saved operation uses no key");
            let key = self.key(handle)?;
            let fingerprint = key.fingerprint()?.as_slice();
            for place in (0..2).filter(|place| needed[*place] == fingerprint) {
                if place == argument || keys[place].is_none() {
                    keys[place] = Some(key.clone());
                }
            }
            let is_stranger = !needed.contains(&fingerprint);
            ensure!(!is_stranger || needed[argument].is_empty(), CKR_KEY_CHANGED, "{WRONG_KEY}");
            has_stranger |= is_stranger;
        }
        let lacks_key = (0..2).any(|place| !needed[place].is_empty() && keys[place].is_none());
        match (lacks_key, has_stranger) {
            (false, false) => Ok(keys),
            (false, true) => refuse!(CKR_KEY_NOT_NEEDED, "the saved operation uses only one key"),
            (true, false) => refuse!(CKR_KEY_NEEDED, "the saved operation needs its key"),
            (true, true) => refuse!(CKR_KEY_CHANGED, "{WRONG_KEY}"),
        }
    }

    fn unseal_state<'a>(&self, state: &[u8], room: &'a mut Room) -> Result<&'a [u8]> {
        let mut reader = Reader::new(state);
        if reader.u8()? != VERSION {
            return Err(Malformed("the state is of no format that this release reads").into());
        }
        let (salt, count): (Salt, _) = (reader.array()?, reader.array()?);
        let derived;
        let key = match &self.sealer {
            Some(sealer) if sealer.salt == salt => &sealer.key,
            _ => {
                derived = self.sealing_key(&salt);
                &derived
            }
        };
        let content = room.copy(&state[HEADER_BYTES..])?;
        let Some(opened) = key.open_in_place(nonce(self.state(), count), &[], content) else {
            refuse!(
                CKR_SAVED_STATE_INVALID,
                "the state has been altered, or is of another token or session state"
            );
        };
        Ok(opened)
    }

    fn sealer(&mut self) -> Result<&mut Sealer> {
        let generation = os::fork::generation();
        if self.sealer.as_ref().is_none_or(|sealer| sealer.generation != generation) {
            let salt = random::array()?;
            let key = self.sealing_key(&salt);
            self.sealer = Some(Box::new(Sealer { salt, key, count: 0, generation }));
        }
        Ok(self.sealer.as_mut().expect("it has just been made"))
    }

    /// This goes further down the stack than sealing does.
    fn sealing_key(&self, salt: &Salt) -> Box<SealingKey> {
        Traces::Deep.wiped_after(|| {
            Box::new(match &self.login {
                Some(login) => login.keys.state().derive(salt),
                None => self.slot.token.identity().public_state_key().derive(salt),
            })
        })
    }
}

const WRONG_KEY: &str = "the key is not the one that the saved operation used";

/// The tag depends on all of the nonce, so this binds as associated data would, and costs less.
fn nonce(state: CK_STATE, count: [u8; 8]) -> [u8; NONCE_BYTES] {
    let mut nonce = [0; NONCE_BYTES];
    nonce[..2].copy_from_slice(&[VERSION, state as u8]);
    nonce[NONCE_BYTES - count.len()..].copy_from_slice(&count);
    nonce
}
