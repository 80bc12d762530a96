//! However an operation is cut into parts, it gives the single-part result.

use fastrand::Rng;

use super::cases::{Case, for_each_case};
use crate::support::*;

#[test]
fn any_split_with_length_queries_short_and_shared_buffers_gives_the_single_part_result() {
    for_each_case(|case| run_all(case, false));
}

#[test]
fn an_operation_moved_to_another_session_at_any_point_gives_the_single_part_result() {
    for_each_case(|case| run_all(case, true));
}

fn run_all(case: &Case, moves: bool) -> Rv {
    let sessions = [case.token.slot.open_ro()?, case.token.slot.open_ro()?];
    let mut run = Run { case, sessions, moves, rng: Rng::with_seed(case.row.id as _) };
    let is_slow = case.keys.public != case.keys.private;
    let mut lengths = vec![run.rng.usize(150..400)];
    if !is_slow {
        lengths.extend([0, 15, 16, 17, 32, 64]);
        lengths.extend(std::iter::repeat_with(|| run.rng.usize(..300)).take(6));
    }
    for wanted in lengths {
        let data = case.input(wanted);
        if case.has(CKF_DIGEST) {
            run.digest(&data)?;
        }
        if case.has(CKF_ENCRYPT) {
            run.cipher(&data)?;
        }
        if case.has(CKF_SIGN) {
            run.signature(&data)?;
        }
    }
    sessions.into_iter().try_for_each(Session::close)
}

struct Run<'a> {
    case: &'a Case,
    /// The operation is in the first.
    sessions: [Session; 2],
    moves: bool,
    rng: Rng,
}

/// Calls a function that ends with an output buffer, with or without input before it.
macro_rules! produce {
    ($run:ident, $function:ident) => {{
        let session = $run.session().0;
        $run.produce(&[], |_, out, size| unsafe { call!($function(session, out, size)) })
    }};
    ($run:ident, $function:ident, $input:expr) => {{
        let (session, count) = ($run.session().0, len($input));
        $run.produce($input, |input, out, size| unsafe {
            call!($function(session, input, count, out, size))
        })
    }};
}

impl Run<'_> {
    fn session(&self) -> Session {
        self.sessions[0]
    }

    fn digest(&mut self, data: &[u8]) -> Rv {
        let mechanism = self.case.mechanism(0);
        let expected = self.session().digest(&mechanism, data)?;
        self.session().digest_init(&mechanism)?;
        self.move_on(0, 0)?;
        assert_eq!(produce!(self, C_Digest, data)?, expected);

        self.session().digest_init(&mechanism)?;
        self.absorb(data, 0, Session::digest_update)?;
        assert_eq!(produce!(self, C_DigestFinal)?, expected);
        Ok(())
    }

    fn cipher(&mut self, data: &[u8]) -> Rv {
        let (mechanism, KeyPair { public, private }) =
            (self.case.mechanism(data.len()), self.case.keys);
        self.session().encrypt_init(&mechanism, public)?;
        self.move_on(public, 0)?;
        let ciphertext = produce!(self, C_Encrypt, data)?;
        self.session().decrypt_init(&mechanism, private)?;
        self.move_on(private, 0)?;
        assert_eq!(produce!(self, C_Decrypt, &ciphertext)?, data);
        if self.case.key_type == CKK_RSA || self.case.row.name.contains("KEY_WRAP") {
            // The standard makes these single-part.
            return Ok(());
        }

        let streams_under_a_tag = matches!(self.case.row.id, CKM_AES_GCM | CKM_CHACHA20_POLY1305);
        let mut encrypted = Vec::new();
        self.session().encrypt_init(&mechanism, public)?;
        for part in self.split(data) {
            encrypted.extend(produce!(self, C_EncryptUpdate, part)?);
            if streams_under_a_tag && !encrypted.is_empty() {
                self.session().save_state().fails(CKR_STATE_UNSAVEABLE);
            } else {
                self.move_on(public, 0)?;
            }
        }
        encrypted.extend(produce!(self, C_EncryptFinal)?);
        assert_eq!(encrypted, ciphertext);

        let mut decrypted = Vec::new();
        self.session().decrypt_init(&mechanism, private)?;
        for part in self.split(&ciphertext) {
            decrypted.extend(produce!(self, C_DecryptUpdate, part)?);
            self.move_on(private, 0)?;
        }
        assert!(decrypted.is_empty() || !self.case.has(CKF_MESSAGE_DECRYPT), "before the tag");
        decrypted.extend(produce!(self, C_DecryptFinal)?);
        assert_eq!(decrypted, data);
        Ok(())
    }

    /// Many signatures are random, so each way of making one is checked by the other.
    fn signature(&mut self, data: &[u8]) -> Rv {
        let (mechanism, KeyPair { public, private }) = (self.case.mechanism(0), self.case.keys);
        self.session().sign_init(&mechanism, private)?;
        self.move_on(0, private)?;
        let signature = produce!(self, C_Sign, data)?;
        self.session().verify_init(&mechanism, public)?;
        self.absorb(data, public, Session::verify_update)?;
        self.session().verify_final(&signature)?;

        self.session().sign_init(&mechanism, private)?;
        self.absorb(data, private, Session::sign_update)?;
        let signature = produce!(self, C_SignFinal)?;
        self.session().verify(&mechanism, public, data, &signature)?;
        self.session().verify_signature_init(&mechanism, public, &signature)?;
        self.absorb(data, public, Session::verify_signature_update)?;
        self.session().verify_signature_final()
    }

    fn absorb(&mut self, data: &[u8], key: Handle, update: fn(Session, &[u8]) -> Rv) -> Rv {
        for part in self.split(data) {
            update(self.session(), part)?;
            self.move_on(0, key)?;
        }
        Ok(())
    }

    /// At least one part. Some are empty, some within a block and some across several.
    fn split<'d>(&mut self, mut data: &'d [u8]) -> Vec<&'d [u8]> {
        let mut parts = Vec::new();
        while parts.is_empty() || !data.is_empty() {
            let most = self.rng.choice([3, 17, 40, 200]).unwrap();
            parts.push(data.split_off(..self.rng.usize(..=most.min(data.len()))).unwrap());
        }
        parts
    }

    /// Carries the operation into the other session, if this run does that.
    fn move_on(&mut self, cipher_key: Handle, signing_key: Handle) -> Rv {
        if self.moves {
            let state = self.session().save_state()?;
            self.session()
                .cancel(CKF_DIGEST | CKF_ENCRYPT | CKF_DECRYPT | CKF_SIGN | CKF_VERIFY)?;
            self.sessions.reverse();
            self.session().restore_state(&state, cipher_key, signing_key)?;
        }
        Ok(())
    }

    /// Gets a call's output after a length query and short buffers, and maybe over its input.
    fn produce(
        &mut self,
        input: &[u8],
        call: impl Fn(*mut u8, *mut u8, *mut CK_ULONG) -> Rv,
    ) -> Rv<Vec<u8>> {
        let apart = |room| attempt(room, |out, size| call(ptr(input), out, size));
        let query = apart(None);
        assert_eq!(rv_name(query.code), "CKR_OK");
        let empty = apart(Some(0));
        if empty.code == CKR_OK {
            return Ok(Vec::new());
        }
        empty.fails(CKR_BUFFER_TOO_SMALL);
        let needed = empty.length;
        assert!(needed <= query.length, "the length query promised too little");

        let shared = self.rng.bool();
        let mut buffer = if shared { input.to_vec() } else { Vec::new() };
        buffer.resize(buffer.len().max(needed), 0);
        let out = buffer.as_mut_ptr();
        let input = if shared { out } else { ptr(input) };
        let mut size = needed as CK_ULONG - 1;
        call(input, out, &mut size).fails(CKR_BUFFER_TOO_SMALL);
        assert_eq!(size as usize, needed);
        call(input, out, &mut size)?;
        buffer.truncate(size as usize);
        Ok(buffer)
    }
}
