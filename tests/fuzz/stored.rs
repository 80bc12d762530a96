//! What a store can hold: one encoded object, or a backup file with its records and rows.
//! Checksums are put right, as in a file edited by hand, and the result is used through the C API.

use jeton::codec::{Malformed, Reader, Writer};
use jeton::mechanism::table;
use jeton::object::Object;
use jeton::store::sqlite::Folder;
use jeton::store::{Catalog, SlotId, Store};
use jeton::token::{self, backup};
use ring::digest::{SHA256, digest};

use crate::Target;
use crate::attributes::{edited, inspect_all, other_classes};
use crate::input::Input;
use crate::keys::{Keys, object, suits};
use crate::layouts::new_secret;
use crate::parameters::exercise;
use crate::support::*;

/// An object follows this many bytes that say how to use it.
const CHOICES: usize = 12;
const MAGIC: &[u8] = b"Jeton backup";
const CHECKSUM_BYTES: usize = 16;

pub struct Stored {
    keys: Keys,
    /// The keys' token, as another process would write to it.
    writer: token::Token,
    restored_slot: Slot,
    backup: Vec<u8>,
}

impl Target for Stored {
    fn new() -> Self {
        let keys = Keys::new();
        let small = Token::make("small");
        for private in [false, true] {
            let key = secret_key(CKK_AES, &[7; 16]);
            small.create(&key.with(CKA_TOKEN, true).with(CKA_PRIVATE, private)).unwrap();
        }
        small.close().unwrap();
        let mut backup = Vec::new();
        backup::write(&open_token(small.slot), SlotId::default(), &mut backup, &mut |_, _| ())
            .unwrap();
        expect_damage();
        Self { writer: open_token(keys.slot), keys, restored_slot: small.slot, backup }
    }

    fn seeds(&self) -> Vec<Vec<u8>> {
        let others = other_classes().map(|template| object(&template));
        let encode = |object: Object| {
            let mut writer = Writer::default();
            writer.raw(&[0; CHOICES]);
            object.encode_with_secrets(&mut writer);
            writer.finish().to_vec()
        };
        let objects = self
            .keys
            .templates()
            .into_iter()
            .map(|template| object(&template))
            .chain(others)
            .map(encode);
        objects.chain([self.backup.clone()]).collect()
    }

    fn run(&mut self, input: &[u8]) -> bool {
        if input.starts_with(MAGIC) {
            return self.restore(input);
        }
        let Some((choices, encoded)) = input.split_at_checked(CHOICES) else { return false };
        let Ok(object) = Object::decode(encoded) else { return false };
        let mut writer = Writer::default();
        object.encode_with_secrets(&mut writer);
        assert!(writer.written() == encoded, "an object has two encodings");
        assert_eq!(object.size(), encoded.len());

        let Ok(stored) = token::TokenObjects::of(&self.writer, None).commit(
            token::WriteTurn::take(&self.writer).unwrap(),
            &[],
            [&object],
        ) else {
            return false;
        };
        let session = self.keys.slot.open_rw().unwrap();
        let found = session.find(&template![CKA_UNIQUE_ID => object.unique_id()]).unwrap();
        for handle in &found {
            self.use_object(session, *handle, &object, &mut Input(choices));
        }
        session.close().unwrap();
        // Past the token, since the object may be one that cannot be destroyed.
        let mut transaction = self.writer.store().write().unwrap();
        transaction.remove(stored[0].row).and_then(|()| transaction.commit()).unwrap();
        !found.is_empty()
    }
}

impl Stored {
    fn use_object(&self, session: Session, handle: Handle, object: &Object, input: &mut Input) {
        let same_type = self.keys.all.iter().find(|key| Some(key.key_type) == object.key_type());
        let rows = same_type.map_or(Vec::new(), |key| {
            table::all().iter().copied().filter(|row| suits(row, key.key_type)).collect()
        });
        match (input.byte() % 8, same_type.copied()) {
            (1, _) | (_, None) => inspect_all(session, handle),
            (2, _) => {
                let changes = edited(template![], input).with(CKA_TOKEN, false);
                let _ = session.copy(handle, &changes).and_then(|copy| session.size(copy));
            }
            (3, _) => {
                let aes = secret_key(CKK_AES, &[7; 16]).allowing(&[CKA_WRAP]);
                let aes = session.create(&new_secret().and(&aes)).unwrap();
                let _ = session.wrap(CKM_AES_KEY_WRAP_KWP, aes, handle);
                let _ = session.digest_init(CKM_SHA256).and_then(|()| session.digest_key(handle));
            }
            (_, Some(mut key)) => {
                if object.class() != CKO_PRIVATE_KEY {
                    key.halves.public = handle;
                }
                if object.class() != CKO_PUBLIC_KEY {
                    key.halves.private = handle;
                }
                let row = input.pick(&rows);
                // A generator reads no key, and its template could ask for a token object.
                if row.flags & (CKF_GENERATE | CKF_GENERATE_KEY_PAIR) == 0 {
                    let reader = self.keys.slot.open_ro().unwrap();
                    let _ = exercise(reader, row, key, input);
                    reader.close().unwrap();
                }
            }
        }
    }

    fn restore(&self, input: &[u8]) -> bool {
        let mut file = input.to_vec();
        let _ = correct_checksums(input, &mut file);
        if let Some((content, checksum)) = file.split_last_chunk_mut::<32>() {
            checksum.copy_from_slice(digest(&SHA256, content).as_ref());
        }
        let Ok(verified) = backup::verify(&mut &file[..], &mut |_, _| ()) else { return false };
        let replaced = open_token(self.restored_slot);
        if backup::replace(&replaced, (&mut &file[..], &verified), None, &mut |_, _| ()).is_err() {
            return false;
        }
        slots().unwrap();
        self.restored_slot.token_info().unwrap();
        let session = self.restored_slot.open_rw().unwrap();
        let _ = session.login(CKU_USER, USER_PIN);
        for handle in session.find(&template![CKA_TOKEN => true]).unwrap() {
            let _ = session.encrypt(CKM_AES_ECB, handle, &[0; 16]);
            let _ = session.set(handle, &template![CKA_LABEL => "changed"]);
        }
        let _ = session.create(&data_object("new").with(CKA_TOKEN, true));
        session.close().unwrap();
        true
    }
}

fn open_store(slot: Slot) -> Box<dyn Store> {
    Folder::new(token_folder(), 0o600).open(SlotId::new(slot.0).unwrap()).unwrap()
}

pub fn open_token(slot: Slot) -> token::Token {
    let config = jeton::config::Config::load(None).unwrap();
    token::Token::open(open_store(slot).into(), &config).unwrap()
}

/// Gives the records and public rows in `copy` the checksums of `docs/format.md`.
fn correct_checksums(backup: &[u8], copy: &mut [u8]) -> Result<(), Malformed> {
    let mut correct = |context: &[u8], value: &[u8]| {
        if let Some((content, old)) = value.split_last_chunk::<CHECKSUM_BYTES>() {
            let hashed = [&(context.len() as u64).to_be_bytes(), context, content].concat();
            let at = old.as_ptr().addr() - backup.as_ptr().addr();
            copy[at..][..CHECKSUM_BYTES]
                .copy_from_slice(&digest(&SHA256, &hashed).as_ref()[..CHECKSUM_BYTES]);
        }
    };
    let mut file = Reader::new(backup);
    file.raw(MAGIC.len() + 4)?;
    let mut header = Reader::new(file.bytes()?);
    let (_slot, rows, mut token_id) = (header.u32()?, header.size()?, &[][..]);
    for _ in 0..header.size()? {
        let (name, value) = (header.bytes()?, header.bytes()?);
        if name == b"token" {
            token_id = value.get(1..17).unwrap_or_default();
        } else if is_slow_credential(value)? {
            continue;
        }
        correct(name, value);
    }
    for _ in 0..rows {
        let mut row = Reader::new(file.bytes()?);
        let (id_and_privacy, unique_id, terms) = (row.raw(9)?, row.bytes()?, row.size()?);
        row.raw(8 * terms)?;
        if id_and_privacy[8] == 0 {
            correct(&[token_id, id_and_privacy, unique_id].concat(), row.bytes()?);
        }
    }
    Ok(())
}

/// Whether it asks for an Argon2 cost that is allowed, but would stall the fuzzer.
fn is_slow_credential(value: &[u8]) -> Result<bool, Malformed> {
    Ok((65..=jeton::limits::KDF_MEMORY_KIB).contains(&Reader::new(value).u32()?))
}
