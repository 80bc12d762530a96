//! The seal on saved state, which binds it to a token and a session state.

use cryptoki_sys::*;

use crate::codec::{Malformed, Reader, Writer};
use crate::crypto::seal::{NONCE_BYTES, SealingKey, TAG_BYTES};
use crate::crypto::{Secret, random};
use crate::error::Result;
use crate::heap;
use crate::mechanism::Output;
use crate::os::{Wipe, fork};
use crate::session::caller::Caller;

const VERSION: u8 = 1;
type Salt = [u8; 16];
/// The version, the salt and a counter.
const HEADER_BYTES: usize = 1 + size_of::<Salt>() + size_of::<u64>();

/// It makes its key when the session first saves.
#[derive(Default)]
pub(super) struct Sealer(Option<Box<SessionKey>>);

/// A key of this session's own, so that a counter can be the nonce and saving needs no entropy.
struct SessionKey {
    salt: Salt,
    key: Box<SealingKey>,
    count: u64,
    /// A child of `fork` must not repeat its parent's counts.
    generation: u64,
}

impl Sealer {
    pub(super) fn seal(
        &mut self,
        caller: &Caller,
        mut content: Writer,
        output: &mut dyn Output,
    ) -> Result<()> {
        let content = content.try_written()?;
        let mut state = output.reserve(HEADER_BYTES + content.len() + TAG_BYTES)?;
        let own = self.own_key(caller)?;
        own.count += 1;
        let count = own.count.to_be_bytes();
        let tag = own.key.seal_in_place(nonce(caller.state(), count), &[], content);
        for part in [&[VERSION][..], &own.salt, &count, content, &tag] {
            state.split_off_mut(..part.len()).expect("it was reserved").copy_from_slice(part);
        }
        Ok(())
    }

    pub(super) fn open(&self, caller: &Caller, state: &[u8]) -> Result<Secret> {
        let mut reader = Reader::new(state);
        if reader.u8()? != VERSION {
            return Err(Malformed("the state is of no format that this release reads").into());
        }
        let (salt, count): (Salt, _) = (reader.array()?, reader.array()?);
        let key = match &self.0 {
            Some(own) if own.salt == salt => &own.key,
            _ => &derive_key(caller, &salt),
        };
        let open_as = |session_state| -> Result<Option<Secret>> {
            let mut content = Secret::from(heap::copy(&state[HEADER_BYTES..])?);
            let opened = key.open_in_place(nonce(session_state, count), &[], &mut content);
            let Some(len) = opened.map(|it| it.len()) else { return Ok(None) };
            content.truncate(len);
            Ok(Some(content))
        };
        if let Some(content) = open_as(caller.state())? {
            return Ok(content);
        }
        let Some(content) = other_access(caller.state()).map_or(Ok(None), open_as)? else {
            refuse!(
                CKR_SAVED_STATE_INVALID,
                "the state has been altered, or is of another token or login"
            );
        };
        let theirs = if caller.is_read_write() { "read-only" } else { "read/write" };
        ensure!(
            caller.slot().config().bind_state_to_login,
            CKR_SAVED_STATE_INVALID,
            "the state is of a {theirs} session; the setting bind_state_to_login would allow that"
        );
        Ok(content)
    }

    fn own_key(&mut self, caller: &Caller) -> Result<&mut SessionKey> {
        let generation = fork::generation();
        let own = match self.0.take() {
            Some(own) if own.generation == generation => own,
            _ => {
                let salt = random::array()?;
                Box::new(SessionKey { salt, key: derive_key(caller, &salt), count: 0, generation })
            }
        };
        Ok(self.0.insert(own))
    }
}

/// This goes further down the stack than sealing does.
fn derive_key(caller: &Caller, salt: &Salt) -> Box<SealingKey> {
    Wipe::Deep.after(|| {
        Box::new(match caller.login() {
            Some(login) => login.keys.state().derive(salt),
            None => caller.token().identity().public_state_key().derive(salt),
        })
    })
}

/// The state with the same login and the other right to write.
fn other_access(state: CK_STATE) -> Option<CK_STATE> {
    match state {
        CKS_RO_PUBLIC_SESSION => Some(CKS_RW_PUBLIC_SESSION),
        CKS_RW_PUBLIC_SESSION => Some(CKS_RO_PUBLIC_SESSION),
        CKS_RO_USER_FUNCTIONS => Some(CKS_RW_USER_FUNCTIONS),
        CKS_RW_USER_FUNCTIONS => Some(CKS_RO_USER_FUNCTIONS),
        _ => None,
    }
}

/// The tag depends on all of the nonce, so this binds the session's state as associated data would.
fn nonce(state: CK_STATE, count: [u8; 8]) -> [u8; NONCE_BYTES] {
    let mut nonce = [0; NONCE_BYTES];
    nonce[..2].copy_from_slice(&[VERSION, state as u8]);
    nonce[NONCE_BYTES - count.len()..].copy_from_slice(&count);
    nonce
}
