//! Sequences of calls on one token, in any order. What one call gives, later ones can take.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;

use jeton::mechanism::{Mechanism as Row, table};

use crate::Target;
use crate::attributes::{any_type, edited, inspect, other_classes};
use crate::input::Input;
use crate::keys::{Key, Keys};
use crate::layouts::{Purpose, new_secret};
use crate::parameters::make_key;
use crate::support::*;

const MOST_STEPS: usize = 40;

pub struct Calls {
    keys: Keys,
    /// Of the objects that can be created.
    templates: Vec<Template>,
    /// The token's files as each sequence finds them.
    files: BTreeMap<PathBuf, Vec<u8>>,
}

impl Target for Calls {
    fn new() -> Self {
        let keys = Keys::of_types(|key_type| key_type != CKK_SLH_DSA);
        let materials = keys.handles().into_iter().map(|key| keys.material(key));
        let templates = other_classes().into_iter().chain(materials).collect();
        finalize().unwrap();
        let paths = fs::read_dir(token_folder()).unwrap().map(|entry| entry.unwrap().path());
        let files = paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect();
        let mut calls = Self { keys, templates, files };
        calls.start();
        calls
    }

    /// Each step alone, and each step after each way to start an operation.
    fn seeds(&self) -> Vec<Vec<u8>> {
        let step = |index: usize| [&[index as u8][..], &[0; STEP_BYTES - 1]].concat();
        let alone = (0..STEPS.len()).map(step);
        let starts = (0..STARTS.len()).map(|start| {
            let mut seed = step(0);
            seed[2] = start as u8;
            seed
        });
        let after = starts.flat_map(|start| OPERATING.map(move |next| [start.clone(), step(next)]));
        alone.chain(after.map(|steps| steps.concat())).collect()
    }

    fn run(&mut self, input: &[u8]) -> bool {
        let mut sequence = Sequence {
            calls: self,
            sessions: vec![self.keys.slot.open_rw().unwrap()],
            objects: Vec::new(),
            outputs: vec![Vec::new()],
            purposes: Vec::new(),
            may_have_written: false,
        };
        for step in input.chunks(STEP_BYTES).take(MOST_STEPS) {
            let input = &mut Input(step);
            let (step, session) = (input.pick(&STEPS), input.pick(&sequence.sessions));
            let _ = step(&mut sequence, session, input);
        }
        if sequence.may_have_written {
            finalize().unwrap();
            self.start();
        } else {
            self.keys.slot.close_all_sessions().unwrap();
        }
        true
    }
}

impl Calls {
    fn start(&mut self) {
        fs::remove_dir_all(token_folder()).unwrap();
        fs::create_dir(token_folder()).unwrap();
        self.files.iter().for_each(|(path, content)| fs::write(path, content).unwrap());
        initialize().unwrap();
        self.keys.find_again();
    }
}

struct Sequence<'a> {
    calls: &'a Calls,
    /// These three have the newest first, and keep what has been closed or destroyed.
    sessions: Vec<Session>,
    objects: Vec<Handle>,
    outputs: Vec<Vec<u8>>,
    purposes: Vec<Purpose>,
    may_have_written: bool,
}

/// A fixed size, so that a change to one step leaves the others as they were.
const STEP_BYTES: usize = 24;

type Step = fn(&mut Sequence, Session, &mut Input) -> Rv;

const STEPS: [Step; 14] = [
    |it, session, input| it.start(session, input),
    |it, session, input| it.transform(session, input),
    |it, session, input| it.consume(session, input),
    |it, session, input| it.finish(session, input),
    |it, session, input| it.message(session, input),
    |it, session, input| it.save_or_restore(session, input),
    |it, session, input| it.manage_sessions(session, input),
    |it, session, input| it.log_in(session, input),
    |it, session, input| it.create(session, input),
    |it, session, input| it.manage_object(session, input),
    |it, session, input| it.search(session, input),
    |it, session, input| it.make_key(session, input),
    |it, session, input| it.move_key(session, input),
    |it, session, input| it.administer(session, input),
];
/// The steps that go on with an operation.
const OPERATING: [usize; 5] = [1, 2, 3, 4, 5];

type Start = fn(Session, Mechanism, Handle) -> Rv;

/// With the mechanism flag that each needs, and whether it takes a public key.
const STARTS: [(Start, CK_FLAGS, bool); 12] = [
    (|session, mechanism, _| session.digest_init(mechanism), CKF_DIGEST, true),
    (Session::encrypt_init, CKF_ENCRYPT, true),
    (Session::decrypt_init, CKF_DECRYPT, false),
    (Session::sign_init, CKF_SIGN, false),
    (Session::verify_init, CKF_VERIFY, true),
    (Session::sign_recover_init, CKF_SIGN_RECOVER, false),
    (Session::verify_recover_init, CKF_VERIFY_RECOVER, true),
    (|session, it, key| session.message_encrypt_init(it.type_, key), CKF_MESSAGE_ENCRYPT, true),
    (|session, it, key| session.message_decrypt_init(it.type_, key), CKF_MESSAGE_DECRYPT, false),
    (Session::message_sign_init, CKF_MESSAGE_SIGN, false),
    (Session::message_verify_init, CKF_MESSAGE_VERIFY, true),
    (|session, it, key| session.verify_signature_init(it, key, &[1; 32]), CKF_VERIFY, true),
];

impl Sequence<'_> {
    fn object(&self, input: &mut Input) -> Handle {
        match input.flag() || self.objects.is_empty() {
            true => input.number(&self.calls.keys.handles()),
            false => input.pick(&self.objects),
        }
    }

    fn data(&self, input: &mut Input) -> Vec<u8> {
        if input.flag() {
            let earlier = input.pick(&self.outputs);
            return input.spoil(earlier);
        }
        input.bytes(&[32, 0, 1, 16, 17, 128])
    }

    fn purpose(&self, session: Session, function: CK_FLAGS, input: &mut Input) -> Purpose {
        let keys = &self.calls.keys;
        let fits = |row: &&Row| row.flags & function != 0 && row.key_types != [CKK_SLH_DSA];
        let rows = Vec::from_iter(table::all().iter().copied().filter(fits));
        let row = input.pick(&rows);
        let mut key: Key = keys.pick(row, input);
        if input.flag() {
            let object = self.object(input);
            key.halves = KeyPair { public: object, private: object };
        }
        Purpose { session, row, key, function, data_len: 32 }
    }

    fn keep_object(&mut self, session: Session, object: Handle) {
        self.may_have_written |= session.get_bool(object, CKA_TOKEN) != Ok(false);
        self.objects.insert(0, object);
    }

    /// One call with a buffer of any size, or with none.
    fn produce(
        &mut self,
        input: &mut Input,
        call: impl FnOnce(*mut u8, *mut CK_ULONG) -> Rv,
    ) -> Rv {
        let room = match input.byte() {
            ..0x80 => Some(8192),
            0x80..0xa0 => None,
            _ => Some(input.byte().into()),
        };
        let Attempt { code, length, value } = attempt(room, call);
        assert!(code != CKR_BUFFER_TOO_SMALL || room.is_some_and(|room| length > room));
        self.outputs.insert(0, value);
        Ok(())
    }

    fn start(&mut self, session: Session, input: &mut Input) -> Rv {
        let (start, function, is_public) = input.pick(&STARTS);
        let purpose = self.purpose(session, function, input);
        let KeyPair { public, private } = purpose.key.halves;
        start(session, purpose.mechanism(input), if is_public { public } else { private })?;
        self.purposes.insert(0, purpose);
        Ok(())
    }

    fn transform(&mut self, session: Session, input: &mut Input) -> Rv {
        let it = table();
        let function = input.pick(&[
            it.C_Digest,
            it.C_Encrypt,
            it.C_Decrypt,
            it.C_Sign,
            it.C_SignRecover,
            it.C_VerifyRecover,
            it.C_EncryptUpdate,
            it.C_DecryptUpdate,
            it.C_DigestEncryptUpdate,
            it.C_DecryptDigestUpdate,
            it.C_SignEncryptUpdate,
            it.C_DecryptVerifyUpdate,
        ]);
        let (data, is_in_place) = (self.data(input), input.rarely());
        self.produce(input, |out, room| unsafe {
            let mut source = ptr(&data);
            if is_in_place && !out.is_null() && *room >= len(&data) {
                out.copy_from(source, data.len());
                source = out;
            }
            outcome("a transformation", function.unwrap()(session.0, source, len(&data), out, room))
        })
    }

    fn consume(&mut self, session: Session, input: &mut Input) -> Rv {
        let (choice, data) = (input.byte(), self.data(input));
        match choice % 8 {
            0 => session.digest_update(&data),
            1 => session.sign_update(&data),
            2 => session.verify_update(&data),
            3 => session.verify_final(&data),
            4 => session.verify_signature_once(&data),
            5 => session.verify_signature_update(&data),
            6 => session.verify_once(&data, &self.data(input)),
            _ => session.digest_key(self.object(input)),
        }
    }

    fn finish(&mut self, session: Session, input: &mut Input) -> Rv {
        let it = table();
        let finals = [it.C_DigestFinal, it.C_EncryptFinal, it.C_DecryptFinal, it.C_SignFinal];
        match input.byte() % 10 {
            4 => session.verify_signature_final(),
            5 => session.message_encrypt_final(),
            6 => session.message_decrypt_final(),
            7 => session.message_sign_final(),
            8 => session.message_verify_final(),
            9 => session.cancel(input.number(&STARTS.map(|(_, flag, _)| flag))),
            choice => self.produce(input, |out, room| unsafe {
                outcome("a final call", finals[usize::from(choice)].unwrap()(session.0, out, room))
            }),
        }
    }

    /// The parameters are those of this session's operation of that kind, or else none.
    fn message(&mut self, session: Session, input: &mut Input) -> Rv {
        let (choice, data) = (input.byte() % 14, self.data(input));
        let function = match choice {
            0..3 => CKF_MESSAGE_ENCRYPT,
            3..6 => CKF_MESSAGE_DECRYPT,
            6..10 => CKF_MESSAGE_SIGN,
            _ => CKF_MESSAGE_VERIFY,
        };
        let is_running = |it: &&Purpose| it.session == session && it.function == function;
        let running = self.purposes.iter().find(is_running);
        let params = running.map(|it| it.message_params(input)).unwrap_or_default();
        let nothing = |()| Vec::new();
        let output = match choice {
            0 => session.encrypt_message(&params, b"", &data),
            1 => session.encrypt_message_begin(&params, &data).map(nothing),
            2 => session.encrypt_message_next(&params, &data, input.flag()),
            3 => session.decrypt_message(&params, b"", &data),
            4 => session.decrypt_message_begin(&params, &data).map(nothing),
            5 => session.decrypt_message_next(&params, &data, input.flag()),
            6 => session.sign_message(&params, &data),
            7 => session.sign_message_begin(&params).map(nothing),
            8 => session.sign_message_next(&params, &data).map(nothing),
            9 => session.sign_message_last(&params, &data),
            10 => session.verify_message(&params, &data, &self.data(input)).map(nothing),
            11 => session.verify_message_begin(&params).map(nothing),
            12 => session.verify_message_next(&params, &data).map(nothing),
            _ => session.verify_message_last(&params, &data, &self.data(input)).map(nothing),
        };
        output.map(|output| self.outputs.insert(0, output))
    }

    fn save_or_restore(&mut self, session: Session, input: &mut Input) -> Rv {
        if !input.flag() {
            return self.produce(input, |out, room| unsafe {
                call!(C_GetOperationState(session.0, out, room))
            });
        }
        let used = self.purposes.iter().map(|it| it.key.halves);
        let keys =
            Vec::from_iter([0].into_iter().chain(used.flat_map(|it| [it.public, it.private])));
        session.restore_state(&input.pick(&self.outputs), input.pick(&keys), input.pick(&keys))
    }

    fn manage_sessions(&mut self, session: Session, input: &mut Input) -> Rv {
        let slot = self.calls.keys.slot;
        match input.byte() % 8 {
            0..4 => {
                let flags =
                    input.number(&[CKF_SERIAL_SESSION | CKF_RW_SESSION, CKF_SERIAL_SESSION]);
                // A background thread would make a finding hard to repeat.
                slot.open(flags & !CKF_ASYNC_SESSION).map(|new| self.sessions.insert(0, new))
            }
            4 => session.close(),
            5 => slot.close_all_sessions(),
            6 => session.info().and(slot.token_info()).map(drop),
            _ => session.seed_random(&self.data(input)).and(session.random(33)).map(drop),
        }
    }

    fn log_in(&mut self, session: Session, input: &mut Input) -> Rv {
        let user = input.number(&[CKU_USER, CKU_SO, CKU_CONTEXT_SPECIFIC]);
        let pin = input.spoil(if user == CKU_SO { SO_PIN } else { USER_PIN }.into());
        let result = match input.byte() % 4 {
            0 | 1 => session.login(user, &pin),
            2 => session.login_user(user, &pin, input.pick(&["", "name"])),
            _ => session.logout(),
        };
        self.may_have_written |= result == Err(CKR_PIN_INCORRECT);
        result
    }

    fn administer(&mut self, session: Session, input: &mut Input) -> Rv {
        let pin = input.spoil(USER_PIN.into());
        let result = match input.byte() % 4 {
            0 => session.set_pin(input.pick(&[USER_PIN, SO_PIN]), &pin),
            1 => session.init_pin(&pin),
            2 => self.calls.keys.slot.init_token(SO_PIN, LABEL),
            _ => finalize().and_then(|()| initialize()),
        };
        self.may_have_written |= matches!(result, Ok(()) | Err(CKR_PIN_INCORRECT));
        result
    }

    fn create(&mut self, session: Session, input: &mut Input) -> Rv {
        let valid = input.pick(&self.calls.templates).with(CKA_PRIVATE, input.flag());
        let valid = valid.with(CKA_TOKEN, input.rarely());
        session.create(&edited(valid, input)).map(|new| self.keep_object(session, new))
    }

    fn manage_object(&mut self, session: Session, input: &mut Input) -> Rv {
        let object = self.object(input);
        match input.byte() % 6 {
            0 | 1 => inspect(session, object, any_type(input)),
            2 => session.set(object, &edited(template![], input)),
            3 => {
                let copy = session.copy(object, &edited(template![CKA_TOKEN => false], input))?;
                self.keep_object(session, copy);
                Ok(())
            }
            4 => session.size(object).map(drop),
            _ => session.destroy(object).map(|()| assert!(session.size(object).is_err())),
        }
    }

    fn search(&mut self, session: Session, input: &mut Input) -> Rv {
        match input.byte() % 4 {
            0 => session.find_init(&edited(template![CKA_CLASS => CKO_DATA], input)),
            1 | 2 => session.find_next(input.byte().into()).map(|found| self.objects.extend(found)),
            _ => session.find_final(),
        }
    }

    fn make_key(&mut self, session: Session, input: &mut Input) -> Rv {
        let function = input.pick(&[CKF_DERIVE, CKF_GENERATE, CKF_GENERATE_KEY_PAIR]);
        let purpose = self.purpose(session, function, input);
        let made = make_key(purpose, input)?;
        // The further keys of such a derivation could be on the token.
        self.may_have_written |=
            purpose.row.name.contains("SP800_108") || purpose.row.name.contains("TLS12_KEY_");
        made.into_iter().for_each(|key| self.keep_object(session, key));
        Ok(())
    }

    fn move_key(&mut self, session: Session, input: &mut Input) -> Rv {
        let function = input.pick(&[CKF_WRAP, CKF_UNWRAP, CKF_ENCAPSULATE, CKF_DECAPSULATE]);
        let purpose = self.purpose(session, function, input);
        let (key, data) = (self.object(input), self.data(input));
        let (keys, mechanism) = (purpose.key.halves, purpose.mechanism(input));
        let private_key = template![CKA_CLASS => CKO_PRIVATE_KEY, CKA_PRIVATE => false];
        let template = edited(if input.flag() { private_key } else { new_secret() }, input);
        let (output, new) = match function {
            CKF_WRAP => (session.wrap(mechanism, keys.public, key)?, None),
            CKF_UNWRAP => {
                (vec![], Some(session.unwrap_key(mechanism, keys.private, &data, &template)?))
            }
            CKF_ENCAPSULATE => {
                let (ciphertext, new) = session.encapsulate(mechanism, keys.public, &template)?;
                (ciphertext, Some(new))
            }
            _ => (vec![], Some(session.decapsulate(mechanism, keys.private, &data, &template)?)),
        };
        self.outputs.insert(0, output);
        new.inspect(|new| self.keep_object(session, *new));
        Ok(())
    }
}
