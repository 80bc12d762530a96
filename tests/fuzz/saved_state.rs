//! Saved operation state. The input is what lies under the seal: this seals it as a public
//! session would, with the secret in the token's file, and hands it to `C_SetOperationState`.

use std::collections::HashMap;

use jeton::codec::{Reader, Writer};
use jeton::crypto::seal::SealingKey;
use jeton::mechanism::table;
use jeton::token::StateKey;

use crate::Target;
use crate::input::Input;
use crate::keys::Keys;
use crate::layouts::Purpose;
use crate::parameters::signs_slowly;
use crate::stored::open_token;
use crate::support::*;

/// The version, the salt and the counter.
const HEADER: [u8; 25] = {
    let mut header = [0; 25];
    header[0] = 1;
    header
};

const REFUSALS: [CK_RV; 7] = [
    CKR_SAVED_STATE_INVALID,
    CKR_KEY_NEEDED,
    CKR_KEY_NOT_NEEDED,
    CKR_KEY_CHANGED,
    // The key is checked as at the operation's start.
    CKR_KEY_TYPE_INCONSISTENT,
    CKR_KEY_FUNCTION_NOT_PERMITTED,
    CKR_KEY_SIZE_RANGE,
];

pub struct SavedState {
    keys: Keys,
    /// No key, and then each key.
    handles: Vec<Handle>,
    fingerprints: HashMap<Handle, Vec<u8>>,
    sealing_key: SealingKey,
    seeds: Vec<Vec<u8>>,
}

impl Target for SavedState {
    fn new() -> Self {
        let keys = Keys::new();
        let secret = open_token(keys.slot).identity().public_state_key();
        let mut target = Self {
            handles: [vec![CK_INVALID_HANDLE], keys.handles()].concat(),
            fingerprints: HashMap::new(),
            sealing_key: secret.derive(&[0; 16]),
            seeds: Vec::new(),
            keys,
        };
        for row in table::all() {
            let functions = [CKF_DIGEST, CKF_ENCRYPT, CKF_DECRYPT, CKF_SIGN, CKF_VERIFY];
            for function in functions.into_iter().filter(|flag| row.flags & flag != 0) {
                for key in target.keys.suiting(row) {
                    let session = target.keys.slot.open_ro().unwrap();
                    target
                        .add_seeds(Purpose { session, row, key, function, data_len: 32 }, &secret);
                    session.close().unwrap();
                }
            }
        }
        target
    }

    fn seeds(&self) -> Vec<Vec<u8>> {
        self.seeds.clone()
    }

    /// The input names two keys and the lengths of two parts. The rest is the operations.
    fn run(&mut self, input: &[u8]) -> bool {
        let input = &mut Input(input);
        let keys = [input.pick(&self.handles), input.pick(&self.handles)];
        let [part, last] = input.array().map(|length| vec![1; length.into()]);
        let mut content = Writer::default();
        for key in keys {
            content.bytes(self.fingerprints.get(&key).map_or(&[], Vec::as_slice));
        }
        content.raw(input.0);
        let tag = self.sealing_key.seal_in_place(nonce(&[0; 8]), &[], content.written());
        let state = [&HEADER[..], content.written(), &tag].concat();

        let session = self.keys.slot.open_ro().unwrap();
        let restore = |state: &[u8]| session.restore_state(state, keys[0], keys[1]);
        let restored = restore(&state);
        if restored.is_err() {
            restored.fails_with_any(&REFUSALS);
        } else {
            let is_slow = |key: &_| signs_slowly(*key) && key.halves.private == keys[1];
            let may_sign = !self.keys.all.iter().any(is_slow);
            finish_at_once(session, &last, may_sign);
            restore(&state).unwrap();
            update(session, &part);
            let _ = session.save_state().and_then(|again| restore(&again));
            finish(session, &last, may_sign);
        }
        session.close().unwrap();
        restored.is_ok()
    }
}

impl SavedState {
    /// The operation's state at its start, and after a part if it takes parts.
    fn add_seeds(&mut self, purpose: Purpose, secret: &StateKey) {
        let (session, halves) = (purpose.session, purpose.key.halves);
        let mechanism = purpose.mechanism(&mut Input(&[]));
        let (keys, started) = match purpose.function {
            CKF_ENCRYPT => ([halves.public, 0], session.encrypt_init(mechanism, halves.public)),
            CKF_DECRYPT => ([halves.private, 0], session.decrypt_init(mechanism, halves.private)),
            CKF_SIGN => ([0, halves.private], session.sign_init(mechanism, halves.private)),
            CKF_VERIFY => ([0, halves.public], session.verify_init(mechanism, halves.public)),
            _ => ([0, 0], session.digest_init(mechanism)),
        };
        started.unwrap_or_else(|code| panic!("{}: {}", purpose.row.name, rv_name(code)));
        let fresh = session.save_state().unwrap();
        update(session, &[1; 21]);
        for state in [fresh].into_iter().chain(session.save_state()) {
            let content = unseal(state, secret);
            let mut reader = Reader::new(&content);
            let mut operations = &content[..];
            for key in keys {
                let fingerprint = reader.bytes().unwrap();
                operations = &operations[4 + fingerprint.len()..];
                self.fingerprints.insert(key, fingerprint.into());
            }
            let places =
                keys.map(|key| self.handles.iter().position(|it| *it == key).unwrap() as u8);
            self.seeds.push([&places, &[11, 32], operations].concat());
        }
    }

    #[cfg(test)]
    fn first_seed_of(&self, mechanism: CK_MECHANISM_TYPE) -> Vec<u8> {
        let id = (mechanism as u32).to_be_bytes();
        self.seeds.iter().find(|seed| seed[9..13] == id).unwrap().clone()
    }
}

fn nonce(count: &[u8]) -> [u8; 12] {
    [&[HEADER[0], CKS_RO_PUBLIC_SESSION as u8, 0, 0], count].concat().try_into().unwrap()
}

fn unseal(mut state: Vec<u8>, secret: &StateKey) -> Vec<u8> {
    let (header, sealed) = state.split_at_mut(HEADER.len());
    let (salt, count) = header[1..].split_first_chunk::<16>().unwrap();
    secret.derive(salt).open_in_place(nonce(count), &[], sealed).expect("the same seal").to_vec()
}

fn update(session: Session, part: &[u8]) {
    let _ = (session.encrypt_update(part), session.decrypt_update(part));
    let _ = (session.digest_update(part), session.sign_update(part), session.verify_update(part));
    let _ = session.verify_signature_update(part);
}

fn finish(session: Session, signature: &[u8], may_sign: bool) {
    let _ = (session.encrypt_final(), session.decrypt_final(), session.digest_final());
    let _ = (session.verify_final(signature), session.verify_signature_final());
    let _ = may_sign.then(|| session.sign_final());
}

fn finish_at_once(session: Session, data: &[u8], may_sign: bool) {
    let _ = (session.encrypt_once(data), session.decrypt_once(data), session.digest_once(data));
    let _ = (session.verify_once(data, data), session.verify_signature_once(data));
    let _ = may_sign.then(|| session.sign_once(data));
}

#[test]
fn states_that_no_operation_reaches_are_refused() {
    Setup::new().setting(crate::cases::LEGACY).on_files().isolated(|| {
        let mut target = SavedState::new();
        for id in [CKM_AES_GMAC, CKM_AES_GCM, CKM_AES_CCM, CKM_CHACHA20, CKM_CHACHA20_POLY1305] {
            let seed = target.first_seed_of(id);
            assert!(target.run(&seed));
            let nonce = seed.windows(5).position(|start| start == [0, 0, 0, 12, 1]).unwrap();
            let without_nonce = [&seed[..nonce], &[0; 4], &seed[nonce + 16..]].concat();
            assert!(!target.run(&without_nonce));
            if matches!(id, CKM_AES_GCM | CKM_CHACHA20_POLY1305) {
                let holding_input = [&seed[..seed.len() - 1], &[1, 0]].concat();
                assert!(!target.run(&holding_input));
            }
        }
        Ok(())
    });
}

#[test]
fn a_state_that_awaits_an_overlong_digest_is_refused() {
    Setup::new().setting(crate::cases::LEGACY).on_files().isolated(|| {
        let mut target = SavedState::new();
        let mut seed = target.first_seed_of(CKM_HASH_ML_DSA);
        // Only zeros follow the digest's length: the empty input and the padding.
        let digest_len = seed.iter().rposition(|byte| *byte != 0).unwrap();
        seed[digest_len] = 64;
        assert!(target.run(&seed));
        seed[digest_len] = 65;
        assert!(!target.run(&seed));
        Ok(())
    });
}
