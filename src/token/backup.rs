//! Backups: a token as one file, which can be restored to any store. Rows stay sealed.

use std::collections::HashSet;
use std::io::{self, Read, Write};

use cryptoki_sys::*;
use ring::digest::{Context, SHA256};

use super::admin::{Progress, Veto, create_in_slot, each_row};
use super::record::Records;
use super::{Identity, Token, WriteTurn};
use crate::codec::{Malformed, Reader, Writer};
use crate::error::{Error, Fault, Result};
use crate::limits;
use crate::store::{
    self, Catalog, Record, Row, RowId, SlotId, Snapshot, Term, Transaction, hash_unique_id,
};

const MAGIC: &[u8; 12] = b"Jeton backup";
const VERSION: u32 = 1;
const LARGEST_FRAME: usize = 2 * limits::OBJECT_BYTES;

/// What a backup holds.
pub struct Summary {
    /// As the file has it. One that is out of range can still be restored to another slot.
    slot: u32,
    pub(crate) identity: Identity,
    pub(crate) objects: usize,
    unique_ids: HashSet<u64>,
}

impl Summary {
    /// The slot that the token was in.
    pub(crate) fn slot(&self) -> Result<SlotId> {
        Ok(SlotId::new(self.slot.into())?)
    }
}

/// The objects that a token has and a backup lacks.
#[derive(Default)]
pub struct Dropped(HashSet<u64>);

impl Dropped {
    pub(crate) fn count(&self) -> usize {
        self.0.len()
    }

    fn find(snapshot: &mut dyn Snapshot, backup: &Summary) -> Result<Self> {
        let (ids, mut dropped) = (snapshot.list(true)?, HashSet::new());
        each_row(snapshot, &ids, &mut |_, _| {}, |_, row| {
            dropped.insert(hash_unique_id(&row.unique_id));
            Ok(())
        })?;
        Ok(Self(&dropped - &backup.unique_ids))
    }
}

/// Writes one consistent state, whatever others write meanwhile. Returns the number of objects.
pub fn write(
    token: &Token,
    slot: SlotId,
    file: &mut dyn Write,
    progress: Progress,
) -> Result<usize> {
    ensure!(
        !token.is_unconverted(),
        CKR_FUNCTION_REJECTED,
        "the token is in SoftHSM's format until its first login, so a backup would lack its keys"
    );
    let (mut snapshot, _) = token.read()?;
    let (records, ids) = (snapshot.records()?, snapshot.list(true)?);
    let mut hash = Context::new(&SHA256);
    let mut put = |bytes: &[u8]| {
        hash.update(bytes);
        file.write_all(bytes).map_err(unwritable)
    };
    put(MAGIC)?;
    put(&VERSION.to_be_bytes())?;
    put(&frame(|writer| {
        writer.u32(slot.get());
        writer.size(ids.len());
        writer.size(records.len());
        for record in &records {
            writer.bytes(record.name.as_bytes());
            writer.bytes(&record.value);
        }
    }))?;
    let mut written = 0;
    each_row(&mut *snapshot, &ids, progress, |_, row| {
        written += 1;
        put(&frame(|writer| encode_row(&row, writer)))
    })?;
    let location = token.store().location();
    ensure!(written == ids.len(), CKR_DEVICE_ERROR, "{location} lists rows that it lacks");
    file.write_all(hash.finish().as_ref()).map_err(unwritable)?;
    Ok(written)
}

/// What [`replace`] would drop now. `None` if damage hides that.
pub(crate) fn would_drop(token: &Token, backup: &Summary) -> Result<Option<Dropped>> {
    unless_damaged(Dropped::find(&mut *token.read()?.0, backup))
}

/// Puts the token back to a backup, and returns what that has dropped. If `agreed` is given, it
/// fails rather than drop an object outside that set. Open sessions end.
pub fn replace(
    token: &Token,
    (file, backup): (&mut dyn Read, &Summary),
    agreed: Option<&Dropped>,
    progress: Progress,
) -> Result<Option<Dropped>> {
    WriteTurn::take(token)?.commit(|transaction| {
        let dropped = unless_damaged(Dropped::find(transaction, backup))?;
        ensure!(
            dropped.as_ref().zip(agreed).is_none_or(|(now, agreed)| now.0.is_subset(&agreed.0)),
            CKR_FUNCTION_REJECTED,
            "objects have been added to the token meanwhile, so nothing was changed"
        );
        fill((file, backup), transaction, progress).map(|()| dropped)
    })
}

/// Reads a whole backup and changes nothing.
pub fn verify(file: &mut dyn Read, progress: Progress) -> Result<Summary> {
    read(file, None, progress)
}

/// Makes a new token from a backup that has been [verified](verify).
pub(crate) fn restore(
    catalog: &dyn Catalog,
    slot: SlotId,
    (file, backup): (&mut dyn Read, &Summary),
    veto: Veto,
    progress: Progress,
) -> Result<()> {
    create_in_slot(catalog, Some(slot), veto, |transaction| {
        fill((file, backup), transaction, progress)
    })
    .map(drop)
}

/// Fails unless the whole file is sound, and is still the backup that was verified.
fn fill(
    (file, verified): (&mut dyn Read, &Summary),
    transaction: &mut dyn Transaction,
    progress: Progress,
) -> Result<()> {
    transaction.clear()?;
    let found = read(file, Some(transaction), progress)?;
    let is_same =
        found.identity.id == verified.identity.id && found.unique_ids == verified.unique_ids;
    ensure!(is_same, CKR_DATA_INVALID, "the backup changed while it was being read");
    Ok(())
}

/// Turns damage into `None`: it must not stop a restore, which is the cure for it.
fn unless_damaged<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if matches!(error.fault(), Fault::Store(store::Error::Damaged(_))) => Ok(None),
        result => result.map(Some),
    }
}

fn read(
    file: &mut dyn Read,
    mut target: Option<&mut (dyn Transaction + '_)>,
    progress: Progress,
) -> Result<Summary> {
    let mut source = Source { file, hash: Context::new(&SHA256) };
    let is_backup = source.take(MAGIC.len()).is_ok_and(|magic| magic == MAGIC);
    ensure!(is_backup, CKR_DATA_INVALID, "the file is not a Jeton backup");
    let version = Reader::new(&source.take(4)?).u32()?;
    ensure!(
        version == VERSION,
        CKR_DATA_INVALID,
        "the backup is of format {version}; this release of Jeton reads format {VERSION}"
    );
    let (slot, objects, records) = source.frame(decode_header)?;
    if let Some(target) = &mut target {
        records.iter().try_for_each(|record| target.put_record(&record.name, &record.value))?;
    }
    let mut unique_ids = HashSet::new();
    for done in 1..=objects {
        let row = source.frame(decode_row)?;
        unique_ids.insert(hash_unique_id(&row.unique_id));
        if let Some(target) = &mut target {
            target.insert(&row)?;
        }
        progress(done, objects);
    }
    let expected = source.hash.clone().finish();
    if source.take(32)? != expected.as_ref() || source.take(1).is_ok() {
        return Err(damaged(Malformed("its checksum is wrong")));
    }
    let identity = Records::new(records, "the backup".into()).identity()?;
    Ok(Summary { slot, identity, objects, unique_ids })
}

fn frame(encode: impl FnOnce(&mut Writer)) -> Vec<u8> {
    let mut writer = Writer::default();
    encode(&mut writer);
    let content = &*writer.written();
    [&(content.len() as u32).to_be_bytes(), content].concat()
}

fn encode_row(row: &Row, writer: &mut Writer) {
    writer.u64(row.id.0.cast_unsigned());
    writer.bool(row.private);
    writer.bytes(&row.unique_id);
    writer.size(row.terms.len());
    row.terms.iter().for_each(|term| writer.u64(term.0.cast_unsigned()));
    writer.bytes(&row.body);
}

fn decode_row(reader: &mut Reader) -> Result<Row, Malformed> {
    let (id, private) = (RowId(reader.u64()?.cast_signed()), reader.bool()?);
    let unique_id = reader.bytes()?.to_vec();
    let terms = (0..reader.size()?).map(|_| reader.u64().map(u64::cast_signed).map(Term));
    let terms = terms.collect::<Result<_, _>>()?;
    Ok(Row { id, private, unique_id, terms, body: reader.bytes()?.to_vec() })
}

fn decode_header(reader: &mut Reader) -> Result<(u32, usize, Vec<Record>), Malformed> {
    let (slot, objects) = (reader.u32()?, reader.size()?);
    let records = (0..reader.size()?).map(|_| {
        let name = str::from_utf8(reader.bytes()?).map_err(|_| Malformed("a name is not text"))?;
        Ok(Record { name: name.into(), value: reader.bytes()?.to_vec() })
    });
    Ok((slot, objects, records.collect::<Result<_, _>>()?))
}

struct Source<'a> {
    file: &'a mut dyn Read,
    hash: Context,
}

impl Source<'_> {
    fn take(&mut self, len: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; len];
        self.file.read_exact(&mut bytes).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => damaged(Malformed("it ends too soon")),
            _ => refusal!(CKR_DEVICE_ERROR, "the backup cannot be read: {error}"),
        })?;
        self.hash.update(&bytes);
        Ok(bytes)
    }

    fn frame<T>(&mut self, decode: fn(&mut Reader) -> Result<T, Malformed>) -> Result<T> {
        let len = Reader::new(&self.take(4)?).size()?;
        if len > LARGEST_FRAME {
            return Err(damaged(Malformed("an entry is too long")));
        }
        let bytes = self.take(len)?;
        let mut reader = Reader::new(&bytes);
        decode(&mut reader).and_then(|value| reader.finish().map(|()| value)).map_err(damaged)
    }
}

fn damaged(Malformed(cause): Malformed) -> Error {
    refusal!(CKR_DATA_INVALID, "the backup is damaged: {cause}")
}

fn unwritable(error: io::Error) -> Error {
    refusal!(CKR_DEVICE_ERROR, "the backup cannot be written: {error}")
}
